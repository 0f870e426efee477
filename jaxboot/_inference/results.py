"""The results of intervals and of tests."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot._base.components import Structure, host_flatten
from jaxboot._base.record import Record, register_ordered
from jaxboot._base.status import Status, describe
from jaxboot._base.table import Table, Tabular, cell, digits_for
from jaxboot._base.types import Key, Value
from jaxboot._inference.tidy import as_frame, tidy

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T")

_NAMED = 5  # components in a note


class Flagged:
    """Gives a result with a `status` its notes."""

    status: Value

    @property
    def notes(self) -> tuple[str, ...]:
        """The status in words, each with its remedy. It needs concrete values, so read it outside `jit`."""
        needed = int(host_flatten(getattr(self, "resamples_needed", 0)).max(initial=0))
        found = int(np.bitwise_or.reduce(host_flatten(self.status).astype(np.int64), initial=0))
        troubles = [describe(bit, needed)[0] + self._where(bit) for bit in (Status if found else ()) if found & bit]
        return (*troubles, *omission(getattr(self, "_omitted", 0)))

    def _where(self, bit: Status) -> str:
        """Which components have a flag, if there are several."""
        structure = Structure.of(getattr(self, "estimate", getattr(self, "statistic", 0)))
        names, leading = structure.names(), np.ndim(getattr(self, "level", 0))
        if len(names) < 2 or Structure.of(self.status).without_leading(leading) != structure:
            return ""
        marked = (host_flatten(self.status, leading) & bit).reshape(-1, len(names)).any(axis=0)
        flagged = list(itertools.compress(names, marked))
        more = f" and {len(flagged) - _NAMED:,} more" if len(flagged) > _NAMED else ""
        return f" This concerns the component{'s' * (len(flagged) > 1)} {', '.join(flagged[:_NAMED])}{more}."


def omission(count: int) -> tuple[str, ...]:
    """The note on rows that `nan_policy` dropped. They were asked for, so it brings no warning."""
    return (f"{count:,} row{'s' * (count > 1)} with missing values {'were' if count > 1 else 'was'} omitted.",) * bool(
        count
    )


def labelled_rows(value: Value, columns: dict[str, Any]) -> dict[str, Any]:
    """`columns`, after one that names the components of `value` if it has several."""
    names = Structure.of(value).names()
    repeats = len(next(iter(columns.values()))) // len(names)
    return columns if names == [""] else {"component": names * repeats, **columns}


class Interval(Flagged, Tabular, Record):
    """Confidence limits. It unpacks as `low, high`.

    `low`, `high` and `status` have the statistic's structure, after a first axis if `level` is a list.
    `status` is 0 when all is well, and `notes` spells it out. `mc_error` is a pair: the standard deviation
    of each limit over keys. `n_failed` counts the resamples left out. `resamples_needed` is 0 unless there
    were too few. The NumPy face records its `key`, which repeats the result.

    >>> ci = jb.interval(jb.datasets.manly(), "mean", key=0)
    >>> low, high = ci
    >>> ci.method, ci.status, bool(low < ci.estimate < high)
    ('bca', 0, True)
    """

    low: Value
    high: Value
    estimate: Value = np.nan
    level: Value = np.nan
    method: str = "custom"
    status: Value = 0
    mc_error: tuple[Value, Value] = (np.nan, np.nan)
    n_failed: Value = 0
    resamples_needed: Value = 0
    side: str = "two-sided"
    key: Key | None = None
    _omitted: int = 0

    def __iter__(self) -> Iterator[Value]:
        return iter((self.low, self.high))

    @property
    def width(self) -> Value:
        """`high − low`."""
        return jax.tree.map(lambda low, high: high - low, self.low, self.high)

    def to_frame(self) -> "DataFrame":
        """A pandas data frame with a row for each level and component."""
        return as_frame(tidy({self.method: self}))

    def _table(self) -> Table:
        levels = np.atleast_1d(self.level)
        leading = np.ndim(self.level)
        low, high = host_flatten(self.low, leading).ravel(), host_flatten(self.high, leading).ravel()
        estimate = np.tile(host_flatten(self.estimate), len(levels))
        with np.errstate(invalid="ignore"):
            scales = np.fmin(high - low, 2 * np.fmax(np.fmin(high - estimate, estimate - low), 0))

        def figures(values: np.ndarray) -> list[str]:
            return [cell(float(v), digits_for(v, scale)) for v, scale in zip(values, scales, strict=True)]

        columns = {"estimate": figures(estimate), "low": figures(low), "high": figures(high)}
        errors = np.fmax(*(host_flatten(error, min(leading, np.ndim(error) + 1)).ravel() for error in self._errors()))
        if (errors > 0).any():
            columns["mc_error"] = [cell(float(error), 2) for error in errors]
        percents = [f"{100 * level:.6g}%" for level in levels]
        if leading:
            columns = {"level": list(np.repeat(percents, len(low) // len(levels))), **columns}
        kind = "interval" if self.side == "two-sided" else f"{self.side} limit"
        title = f"{self.method} {kind}s" if leading or np.isnan(levels[0]) else f"{percents[0]} {self.method} {kind}"
        return Table(labelled_rows(self.estimate, columns), title, self.notes)

    def _errors(self) -> list[Value]:
        """Both Monte Carlo errors in the structure of the limits, even where they were left at their default."""
        lone = (np.ndim(e) == 0 if jax.tree_util.all_leaves([e]) else False for e in self.mc_error)
        return [
            jax.tree.map(lambda low, e=e: np.full(np.shape(low), e), self.low) if single else e
            for e, single in zip(self.mc_error, lone, strict=True)
        ]


class ByMethod(Tabular, dict[str, T]):
    """A dict of results by method, which prints as one table and keeps its order under `jit`."""

    def __init_subclass__(cls) -> None:
        register_ordered(cls)


class Intervals(ByMethod[Interval]):
    """An `Interval` for each method."""

    def to_frame(self) -> "DataFrame":
        """A pandas data frame with a row for each method, level and component."""
        return as_frame(tidy(self))

    def _table(self) -> Table:
        tables = {label: interval._table() for label, interval in self.items()}
        names = dict.fromkeys(name for table in tables.values() for name in table.columns)
        columns: dict[str, list[Any]] = {name: [] for name in ("method", *names)}
        notes: dict[str, list[str]] = {}
        for label, table in tables.items():
            count = len(table.columns["low"])
            columns["method"] += [label] * count
            for name in names:
                columns[name] += list(table.columns.get(name, [""] * count))
            for note in table.notes:
                notes.setdefault(note, []).append(label)
        first = next(iter(self))
        title = tables[first].title.replace(f"{self[first].method} ", "").removesuffix("s") + "s"
        return Table(columns, title, [f"({', '.join(labels)}) {note}" for note, labels in notes.items()])


class TestResult(Flagged, Tabular, Record):
    """The outcome of a test.

    `mc_error` is the standard deviation of `p_value` over keys. For a vector statistic, `adjusted_p_value`
    controls the family-wise error; for a scalar it equals `p_value`.

    >>> result = jb.bootstrap_test(jb.datasets.manly(), "mean", null=0.5, key=0)
    >>> bool(result.p_value < 0.05)
    True
    """

    __test__ = False  # not a test case, whatever pytest makes of the name

    statistic: Value
    p_value: Value
    mc_error: Value = np.nan
    status: Value = 0
    adjusted_p_value: Value = None
    alternative: str = "two-sided"
    method: str = "custom"
    n_failed: Value = 0
    key: Key | None = None
    _omitted: int = 0

    def _table(self) -> Table:
        columns = {"statistic": host_flatten(self.statistic), "p_value": host_flatten(self.p_value)}
        if len(columns["p_value"]) > 1 and self.adjusted_p_value is not None:
            columns["adjusted_p_value"] = host_flatten(self.adjusted_p_value)
        errors = np.broadcast_to(host_flatten(self.mc_error), columns["p_value"].shape)
        shown = {**columns, "mc_error": [cell(float(error), 2) for error in errors]}
        return Table(labelled_rows(self.p_value, shown), f"{self.method} test, {self.alternative}", self.notes)


def spread_over(value: Value, structure: Structure, argument: str) -> jax.Array:
    """`value`, given once or for each of a statistic's components, as a flat vector."""
    size = len(structure.names())
    if isinstance(value, list) and structure.tree.num_leaves == 1:
        value = jnp.asarray(value)
    leaves, tree = jax.tree.flatten(value)
    if tree == structure.tree:
        try:
            parts = [jnp.broadcast_to(v, shape).ravel() for v, shape in zip(leaves, structure.shapes, strict=True)]
            return jnp.concatenate(parts).astype(float)
        except ValueError:
            pass
    flat = jnp.concatenate([jnp.ravel(jnp.asarray(leaf, float)) for leaf in leaves] or [jnp.zeros(0)])
    if flat.size not in (1, size) or (isinstance(value, dict) and tree != structure.tree):
        raise ValueError(
            f"{argument} must be one number, or have the structure of the statistic with its {size} component(s)."
        )
    return jnp.broadcast_to(flat, size)
