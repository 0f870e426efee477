"""The result of a check, and its verdict."""

import contextlib
import dataclasses
import html
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot import plot
from jaxboot._base.table import Table
from jaxboot._runner.check.populations import DATA
from jaxboot._runner.program import CellProgram
from jaxboot._runner.result import Study
from jaxboot._studies.grid import Cell
from jaxboot.plot._check import TOLERANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OFTEN = 0.01  # a share of failed or unbounded intervals that is worth a sentence


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Check(Study):
    """How intervals cover in populations that the data cannot rule out. Printing it gives the `verdict`.

    `table` is that of a study with the grid names `population` and `n`, and has each population's `truth` as its
    last column. `n` is the data's own size.

    >>> result = jb.check(jb.datasets.manly(), "mean", methods="percentile", key=0)
    >>> result.n, bool(result.worst["percentile"] < 0.92), result.recommended
    (20, True, None)
    """

    n: int
    _unit: str
    _side: str
    _constant: tuple[str, ...]  # components that are the same in every data set, and that no interval is needed for
    _remarks: tuple[str, ...]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_settings": None}  # they hold the user's functions and the long tables

    def _rows(self, **wanted: object) -> np.ndarray:
        """The numbers of the rows that count and have these labels."""
        keep = ~np.isin(self.table.get("component", ""), self._constant)
        return np.flatnonzero(np.all([(self.table[name] == v) & keep for name, v in wanted.items()], axis=0))

    def _labels(self, name: str) -> list[Any]:
        return list(dict.fromkeys(self.table[name].tolist()))

    def _lowest(self, **wanted: object) -> int:
        rows = self._rows(**wanted)
        return int(rows[np.argmin(self.table["coverage"][rows])])

    @property
    def _level(self) -> float:
        return float(self.table["level"][0])

    def _holding(self, n: int) -> list[str]:
        """The methods that stay within the tolerance at this size, with the best first."""

        def faults(method: str) -> tuple[float, float, float]:
            rows = self._rows(n=n, method=method)
            shortfall = max(self._level - self.table["coverage"][rows].min(), 0)
            unbounded = self.table["unbounded"][rows].max() if self._side == "two-sided" else 0
            return unbounded > _OFTEN, shortfall, np.nan_to_num(self.table["mean_width"][rows]).mean()

        found = {method: faults(method) for method in self._labels("method")}
        return sorted((method for method in found if found[method][1] <= TOLERANCE + 1e-9), key=found.__getitem__)

    @property
    def worst(self) -> dict[str, float]:
        """Each method's lowest coverage at the data's own size, over the populations and a vector's components."""
        return {m: float(self.table["coverage"][self._lowest(n=self.n, method=m)]) for m in self._labels("method")}

    @property
    def recommended(self) -> str | None:
        """The method whose `worst` falls least short of the level, or None if all fall more than 3 points short.

        Among equals it is the narrowest.
        """
        return next(iter(self._holding(self.n)), None)

    @property
    def verdict(self) -> str:
        """What the check found, in words."""
        worst, holding, level = self.worst, self._holding(self.n), f"{100 * self._level:.6g}%"
        alone = self._labels("population") == [DATA]
        best = holding[0] if holding else max(worst, key=worst.__getitem__)
        if holding:
            where = "with the data as the population" if alone else "or more in the populations tried"
            said = [f"Use {best}: its {level} interval covered {worst[best]:.1%} {where}."]
            said += [f"{_listed(holding[1:], 'is', 'are')} also within 3 points of the level."] * (len(holding) > 1)
            if failing := [f"{method} ({worst[method]:.1%})" for method in worst if method not in holding]:
                said.append(f"{_listed(failing, 'falls', 'fall')} more than 3 points short.")
        else:
            row = self._lowest(n=self.n, method=best)
            part = f" for {self.table['component'][row]}" if "component" in self.table else ""
            whom, which = ("any of these methods", f"The best is {best}, which") if len(worst) > 1 else (best, "It")
            said = [
                f"Do not rely on {whom} for {level} with these {self.n:,} {self._unit}.",
                f"{which} may cover as little as {worst[best]:.1%}{part}.",
            ]
            if larger := [n for n in self._labels("n") if n > self.n]:
                enough = next((n for n in larger if self._holding(n)), None)
                said.append(
                    f"With {enough:,} {self._unit}, {self._holding(enough)[0]} comes within 3 points of the level."
                    if enough
                    else f"Even {larger[-1]:,} {self._unit} may be too few."
                )
        rows = self._rows(n=self.n, method=best)
        if (failed := self.table["failed"][rows].max()) > _OFTEN:
            said.append(f"It gives no interval for up to {failed:.0%} of the data sets, which count as misses.")
        if self._side == "two-sided" and (unbounded := self.table["unbounded"][rows].max()) > _OFTEN:
            said.append(f"Up to {unbounded:.0%} of its intervals have an infinite limit.")
        if alone:
            said.append("Only the data itself could serve as a population, so these figures are optimistic.")
        elif holding:
            said.append("No check can see a tail that the sample never reached.")
        return " ".join(said)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the check, and why."""
        constant = [f"{_listed(self._constant, 'is', 'are')} the same in every data set, and left out of the verdict."]
        return (*self._remarks, *(constant if self._constant else ()))

    def _program(self, cell: Cell, devices: int | None = 1) -> contextlib.AbstractContextManager[CellProgram]:  # type: ignore[override]
        if self._settings is None:
            raise ValueError(
                "This check cannot compute its data sets again, because it was pickled or its statistic runs in "
                "Python. For those, repeat the call with a statistic that JAX can compile."
            )
        return super()._program(cell, devices)

    def plot(self, x: str | None = None, *, kind: str | None = None, **options: Any) -> "Axes":
        """Draw the coverage in each population, as `jaxboot.plot.check`, or with other arguments as a study."""
        if x is None and kind is None and options.keys() <= {"ax", "component"}:
            return plot.check(self, **options)
        return plot.study(self, x, kind=kind, **options)

    def _table(self) -> Table:
        table, populations = self.table, self._labels("population")
        keys = [name for name in ("n", "component") if name in table and len(self._labels(name)) > 1] + ["method"]
        lines = []
        for first in self._rows(population=DATA):
            labels = {name: table[name][first] for name in keys}
            rows = self._rows(**labels)
            found = dict(zip(table["population"][rows], table["coverage"][rows], strict=True))
            found["worst"] = min(found.values())
            line = labels | {name: f"{found[name]:.1%}" for name in (*populations, "worst")}
            lines.append(line | ({"width": table["mean_width"][first]} if self._side == "two-sided" else {}))
        kind = "intervals" if self._side == "two-sided" else f"{self._side} limits"
        size = "" if "n" in keys else f" of {self.n:,} {self._unit}"
        error = 100 * table["coverage_se"][self._rows(n=self.n)].max()
        title = (
            f"Coverage of {100 * self._level:.6g}% {kind}, in {table['n_datasets'][0]:,} data sets{size} from each "
            f"population (standard errors up to {error:.1f} points)"
        )
        return Table({name: [line[name] for line in lines] for name in lines[0]}, title, self.notes, max_rows=120)

    def __repr__(self) -> str:
        return f"{self._table()!r}\n{textwrap.fill(self.verdict, 100)}"

    def _repr_html_(self) -> str:
        return f"{self._table()._repr_html_()}<p>{html.escape(self.verdict)}</p>"


def _listed(names: list[str] | tuple[str, ...], one: str, many: str) -> str:
    """The names as the subject of a sentence, and its verb."""
    return f"{', '.join(names[:-1])} and {names[-1]} {many}" if len(names) > 1 else f"{''.join(names)} {one}"
