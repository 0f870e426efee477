"""A study's totals and outcomes as columns, in JAX or in NumPy."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.status import Status
from jaxboot._base.table import Table, Tabular
from jaxboot._base.types import AnyArray, T
from jaxboot._inference.tidy import as_frame
from jaxboot._studies import measures
from jaxboot._studies.grid import Cell, column
from jaxboot._studies.measures import MEASURES, OF_ESTIMATES, TROUBLES, Figures
from jaxboot._studies.outcomes import EVENTS, VALUES, Outcomes, Row
from jaxboot._studies.totals import FLAGS, Pair, Totals, ordered, rivals

if TYPE_CHECKING:
    import pandas

_TITLES = {"coverage": "Coverage", "rejection_rate": "Rejection rate", "bias": "Estimates"}
_SHARES = ("coverage", "miss_", "rejection", *TROUBLES, *FLAGS)
_DETAILS = ("mean_width_se", "width_sd", "bias_se", "empirical_se", "empirical_se_se", "rmse_se")


class Columns(Tabular, dict[str, AnyArray]):
    """A dict of columns that prints as a table."""

    def __init__(self, columns: Mapping[str, AnyArray], title: str, notes: Sequence[str] = ()) -> None:
        super().__init__(columns)
        self.title, self.notes = title, tuple(notes)

    def __missing__(self, name: object) -> AnyArray:
        if isinstance(name, Status) and name.name in self:
            return self[str(name.name)]
        raise KeyError(name)

    def to_frame(self) -> "pandas.DataFrame":
        """The columns as a pandas data frame."""
        return as_frame({name: np.asarray(values) for name, values in self.items()})

    def _table(self) -> Table:
        columns, title = {name: np.asarray(values) for name, values in self.items()}, self.title
        names = list(columns)
        figures = names[names.index("n_datasets") + 1 :] if "n_datasets" in names else []
        level = names[-len(figures) - 2] if figures else ""
        if level in ("level", "alpha") and len(np.unique(columns[level])) == 1:
            value = columns.pop(level)[0]
            title += "" if np.isnan(value) else f" at {level} {value:.6g}"
        if figures and len(np.unique(columns["n_datasets"])) == 1:
            title += f", {columns.pop('n_datasets')[0]:,} data sets"
        for name in figures:
            if name in (*TROUBLES, *FLAGS) and not (columns[name] > 0).any():
                del columns[name]
            elif name.startswith(_SHARES):
                columns[name] = np.array([f"{v:.1e}" if 0 < abs(v) < 5e-5 else f"{v:.4f}" for v in columns[name]])
        return Table(columns, title, self.notes, max_rows=120)


class Report(NamedTuple):
    """The totals of every cell, and the library in which to compute from them."""

    cells: list[Cell]
    totals: list[Totals]
    xp: ModuleType

    def table(self) -> Figures:
        """The columns of a study, with a row for each cell, statistic, method, level and component."""
        parts = [self._computed(measures.of_rows, totals) for totals in self.totals]
        names = [name for name in MEASURES if any(name in part for part in parts)]
        sizes = [len(totals.rows) for totals in self.totals]
        filled = [
            {name: part[name] if name in part else self.xp.full(size, np.nan) for name in names}
            for part, size in zip(parts, sizes, strict=True)
        ]
        return self._labelled([range(size) for size in sizes], filled)

    def flags(self, notes: Sequence[str] = ()) -> Columns:
        """The share of the data sets with each bit of `Status`."""
        parts = [self._computed(_flag_shares, totals) for totals in self.totals]
        places = [range(len(totals.rows)) for totals in self.totals]
        shares = self._labelled(places, [{name: part[name] for name in FLAGS} for part in parts])
        return Columns(shares, "Flags", [*notes, "A flag that no data set has is not shown."])

    def pairs(self, a: str, b: str) -> tuple[str, list[list[Pair]]]:
        """Whether these are two of "method" or of "statistic", and in each cell the rows of a beside those of b."""
        rows = [row for totals in self.totals for row in totals.rows]
        methods, statistics = (
            [*dict.fromkeys(names)] for names in ([r.method for r in rows], [r.statistic for r in rows])
        )
        field = "statistic" if a in statistics and not (a in methods and b in methods) and a else "method"
        names = methods if field == "method" else statistics
        a, b = (name if name in names else checks.choice(at, name, names) for at, name in (("a", a), ("b", b)))
        if a == b:
            raise ValueError(f"a and b are both {a!r}. Name two different ones among {', '.join(map(repr, names))}.")
        found = []
        for totals in self.totals:
            groups = ({getattr(row, field): row for row in group} for group in rivals(totals.rows, field))
            found.append([(group[a], group[b]) for group in groups if a in group and b in group])
        if not any(found):
            raise ValueError(f"{a!r} and {b!r} have no cell and component in common, so they cannot be compared.")
        return field, found

    def compare(self, a: str, b: str, notes: Sequence[str] = ()) -> Columns:
        """The paired differences a − b. The totals must have all their pairs."""
        field, wanted = self.pairs(a, b)
        kinds = {(one.kind, other.kind) for pairs in wanted for one, other in pairs}
        estimated = any(totals.has_estimates for totals in self.totals) and any("test" not in kind for kind in kinds)
        shown = [
            ("coverage", "rate", ("interval", "interval")),
            ("rejection", "rate", ("test", "test")),
            ("width", "width", ("interval", "interval")),
            ("mse", "squared_error", None),
        ]
        shown = [entry for entry in shown if entry[2] in kinds or (entry[2] is None and estimated)]
        if not shown:
            raise ValueError(f"{a!r} and {b!r} are results of different kinds, with no measure in common.")
        parts, places, others = [], [], []
        for totals, pairs in zip(self.totals, wanted, strict=True):
            places.append([totals.rows.index(one) for one, _ in pairs])
            others.append([totals.rows.index(other) for _, other in pairs])
            if not pairs:
                continue
            found = self._computed(measures.of_pairs, totals.by_pair)
            part: Figures = {}
            at = np.array([totals.pairs.index(ordered(pair)) for pair in pairs])
            signs = np.array([1.0 if one < other else -1.0 for one, other in pairs], totals.levels.dtype)
            for name, variable, kind in shown:
                applies = np.array([kind in (None, (one.kind, other.kind)) for one, other in pairs])
                mean, error = (self.xp.where(applies, figure[at], np.nan) for figure in found[variable])
                part |= {f"{name}_difference": signs * mean + 0, f"{name}_difference_se": error}
            parts.append(part)
        notes = [*notes, *self._level_notes(places, others)]
        return Columns(self._labelled(places, parts, without=field), f"{a} − {b}", notes)

    def _level_notes(self, places: list[list[int]], others: list[list[int]]) -> list[str]:
        if is_traced(self.totals):
            return []
        levels = (np.asarray(totals.levels) for totals in self.totals)
        differ = any(
            (np.abs(v[at] - v[other]) > 1e-6).any() for v, at, other in zip(levels, places, others, strict=True)
        )
        return ["The two have different levels, which are paired in their order. The first's are shown."] * differ

    def _computed(self, function: Callable[..., T], totals: object) -> T:
        if self.xp is not np:
            return jax.jit(function, static_argnums=1)(totals, self.xp)
        with np.errstate(invalid="ignore", over="ignore"):
            return function(totals, np)

    def _labelled(self, places: Sequence[Sequence[int]], figures: list[Figures], without: str = "") -> Figures:
        """The figures of some rows of each cell, after the columns that say which rows they are."""
        chosen = [(totals, np.array(at, int)) for totals, at in zip(self.totals, places, strict=True)]
        rows = [totals.rows[place] for totals, at in chosen for place in at]
        cells = [cell for cell, at in zip(self.cells, places, strict=True) for _ in at]
        table: Figures = {name: column([cell[name] for cell in cells]) for name in self.cells[0]}
        own = _labels(rows, self.xp.concatenate([totals.levels[at] for totals, at in chosen]), self.xp)
        own.pop(without, None)
        counts = self.xp.concatenate([totals.count("n_datasets")[at] for totals, at in chosen])
        own["n_datasets"] = counts.astype(np.int64) if self.xp is np else counts.astype(np.int32)
        own |= {name: self.xp.concatenate([part[name] for part in figures]) for name in figures[0]}
        return table | {checks.unused(name, table): values for name, values in own.items()}


def _flag_shares(totals: Totals, xp: ModuleType) -> Figures:
    shares = xp.asarray(totals.by_row.counts, float)
    return dict(zip(FLAGS, shares[-len(FLAGS) :] / shares[:1], strict=True))


def _labels(rows: Sequence[Row], levels: AnyArray, xp: ModuleType) -> Figures:
    """Beside intervals, a test's level is 1 − alpha."""
    names = {field: np.array([getattr(row, field) for row in rows]) for field in ("statistic", "method", "component")}
    labels: Figures = {field: values for field, values in names.items() if field == "method" or any(values)}
    kinds = np.array([row.kind for row in rows])
    if "interval" in kinds:
        labels["level"] = xp.where(kinds == "test", 1 - levels, levels) if "test" in kinds else levels
    elif "test" in kinds:
        labels["alpha"] = levels
    return labels


def records(outcomes: Outcomes, xp: ModuleType) -> Columns:
    """A row for each data set and each row of its cell."""
    count, kinds = len(outcomes.status), {row.kind for row in outcomes.rows}
    labels = _labels(outcomes.rows, outcomes.targets[0, 0], xp)
    table: Figures = {"dataset": np.repeat(np.arange(count), len(outcomes.rows))}
    table |= {name: (np if v.dtype.kind == "U" else xp).tile(v, count) for name, v in labels.items()}
    table |= {name: outcomes.values[:, i].ravel() for i, name in enumerate(VALUES) if i < 3 or "test" in kinds}
    table["status"] = outcomes.status.ravel()
    if kinds != {"test"}:
        is_test = np.array([[row.kind == "test" for row in outcomes.rows]])
        table["truth"] = xp.where(is_test, np.nan, outcomes.targets[:, 1]).ravel()
    if "interval" in kinds:
        table["covered"] = outcomes.events[:, EVENTS.index("coverage")].ravel()
    return Columns(table, f"The first {count:,} data sets")


def printed(table: Mapping[str, AnyArray], notes: Sequence[str] = ()) -> Table:
    """A study's table for reading, without the columns that few need at first sight."""
    names = list(table)
    figures = {name.rstrip("'"): name for name in names[names.index("n_datasets") + 1 :]}
    title = next((text for name, text in _TITLES.items() if name in figures), "")
    details = ["empirical_se_se"] if title == "Estimates" else _DETAILS
    unknown = [name for name in OF_ESTIMATES if name in figures and np.isnan(table[figures[name]]).all()]
    hidden = [own for name, own in figures.items() if name in details or name in unknown]
    notes = [
        f"{own} is the study's {name}, a name that the grid has taken." for name, own in figures.items() if own != name
    ] + [*notes]
    if hidden:
        notes.append(f"table and to_frame() also have {', '.join(hidden)}.")
    return Columns({name: values for name, values in table.items() if name not in hidden}, title, notes)._table()
