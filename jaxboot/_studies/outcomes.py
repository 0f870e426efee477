"""What a procedure's result on one data set means for each row of a study's table."""

import functools
import math
import numbers
from collections.abc import Hashable, Iterator, Mapping
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.components import Structure, flatten
from jaxboot._base.record import Record, is_array
from jaxboot._base.status import Status
from jaxboot._base.table import Table
from jaxboot._base.types import AnyArray, Value
from jaxboot._inference.results import ByMethod, Interval, Intervals, TestResult, spread_over

VALUES = ("estimate", "low", "high", "p_value")
TARGETS = ("level", "truth", "null")  # for a test: its alpha, and whether it belongs to the family
EVENTS = ("coverage", "miss_low", "miss_high", "rejection_rate", "failed", "unbounded", "flagged")

Kind: TypeAlias = Literal["interval", "test", "estimate"]
Path: TypeAlias = tuple[Hashable, ...]  # the names that lead to a result through nested dicts


class Row(NamedTuple):
    """One row of a cell. `place` numbers the levels of its method."""

    statistic: str
    method: str
    component: str
    place: int
    kind: Kind


class ByStatistic(ByMethod):
    """The intervals of each statistic."""

    def _table(self) -> Table:
        named = ((f"{name}/{method}", ci) for name, intervals in self.items() for method, ci in intervals.items())
        return Intervals(named)._table()


class Outcomes(Record):
    """One data set's results, or those of many along a first axis. The last axis follows `rows`."""

    rows: tuple[Row, ...]
    has_estimates: bool
    values: AnyArray  # by VALUES, with NaN for those that a row lacks
    targets: AnyArray  # by TARGETS
    events: AnyArray  # booleans, by EVENTS
    status: AnyArray


class Criteria(Record):
    """What the results of one cell are judged by. `truth`, `null` and `family` may be dicts by the results' names."""

    truth: Value
    null: Value
    alpha: AnyArray
    family: Value
    tests_only: bool

    def judge(self, result: object, wanted: tuple[Row, ...] | None = None) -> Outcomes:
        """The outcomes of a procedure's result, for all its rows or for the methods of the `wanted` ones."""
        results = list(results_in(result))
        parts = []
        for path, entry in results:
            statistic, names = (str(path[0]), path[1:]) if isinstance(result, ByStatistic) else ("", path)
            parts += self._parts(statistic, "/".join(map(str, names)), path, entry)
        rows = [row for part in parts for row in part.rows]
        if len(set(rows)) < len(rows):
            raise ValueError("The procedure gives two results whose names read the same. Rename one.")
        for argument in ("truth", "null", "family"):
            _check_names(argument, getattr(self, argument), results)
        parts = [part for part in parts if wanted is None or part.rows[0] in wanted]
        fields = zip(*((part.values, part.targets, part.events, part.status) for part in parts), strict=True)
        return Outcomes(
            tuple(row for part in parts for row in part.rows),
            any(part.has_estimates for part in parts),
            *(jnp.concatenate(pieces, axis=-1) for pieces in fields),
        )

    def _parts(self, statistic: str, method: str, path: Path, result: object) -> list[Outcomes]:
        row = functools.partial(Row, statistic, method, "", 0)
        if isinstance(result, TestResult):
            parts = [self._test(row("test"), path, result, result.p_value)]
            if flatten(result.p_value).size > 1 and result.adjusted_p_value is not None:
                adjusted = row("test")._replace(method=f"{method} adjusted")
                parts.append(self._test(adjusted, path, result, result.adjusted_p_value))
            return parts
        if self.tests_only:
            raise TypeError(
                "test must return a jaxboot.TestResult(statistic, p_value) or a dict of them, "
                f"not {'a bare number' if is_array(result) else type(result).__name__}."
            )
        if isinstance(result, Interval):
            return [self._interval(row("interval"), path, result)]
        if is_array(result) or isinstance(result, numbers.Real):
            return [self._estimate(row("estimate"), path, result)]
        raise TypeError(
            "The procedure must return a jaxboot.Interval, a TestResult, an estimate or a dict of those, not "
            f"{type(result).__name__}. For a pair of limits, return jaxboot.Interval(low, high)."
        )

    def _interval(self, row: Row, path: Path, ci: Interval) -> Outcomes:
        levels = jnp.asarray(ci.level, float)
        low, high = (flatten(limit, levels.ndim).reshape(levels.size, -1) for limit in ci)
        structure = Structure.of(ci.low).without_leading(levels.ndim)
        status = flatten(ci.status, min(levels.ndim, int(flatten(ci.status).size > 1))).astype(np.int32)
        status = jnp.broadcast_to(status, low.shape)
        failed = jnp.isnan(low) | jnp.isnan(high) | (low > high) | _is_invalid(status)
        estimated = has_estimate(ci) and flatten(ci.estimate).size in (low.shape[1], low.size)
        estimate = flatten(ci.estimate).reshape(-1, low.shape[1]) if estimated else None

        def misses(value: Array) -> tuple[Array, Array]:
            value = value.astype(low.dtype)[None]
            # A discrete statistic puts limits exactly on the truth, and rounding must not decide those.
            # The distance from the estimate gives the scale of that rounding where the truth is near 0.
            distance = 0 if estimate is None else jnp.where(jnp.isfinite(estimate), jnp.abs(estimate - value), 0)
            slack = jnp.finfo(low.dtype).eps * (2 * jnp.abs(value) + 16 * distance)
            return (value + slack < low) & ~failed, (value - slack > high) & ~failed

        truth = _for_result("truth", self.truth, path, structure)
        below, above = misses(truth)
        found = {"low": low, "high": high, "level": levels.reshape(-1, 1), "truth": truth, "failed": failed}
        found |= {"coverage": ~(below | above | failed), "miss_low": below, "miss_high": above}
        found["unbounded"] = (jnp.isinf(low) | jnp.isinf(high)) & ~failed
        if self.null is not None:
            found["null"] = _for_result("null", self.null, path, structure)
            found["rejection_rate"] = jnp.logical_or(*misses(found["null"]))
        if estimate is not None:
            found["estimate"] = estimate
        return _outcomes(row, structure.names(), status, found)

    def _estimate(self, row: Row, path: Path, value: Value) -> Outcomes:
        structure, estimate = Structure.of(value), flatten(value)[None]
        truth = _for_result("truth", self.truth, path, structure)
        found = {"estimate": estimate, "truth": truth, "failed": ~jnp.isfinite(estimate)}
        return _outcomes(row, structure.names(), jnp.zeros(estimate.shape, np.int32), found)

    def _test(self, row: Row, path: Path, test: TestResult, p_value: Value) -> Outcomes:
        structure, p = Structure.of(p_value), flatten(p_value)[None]
        alpha, names = jnp.asarray(self.alpha, float).reshape(-1, 1), structure.names()
        status = jnp.broadcast_to(flatten(test.status).astype(np.int32), p.shape)
        failed = ~((p >= 0) & (p <= 1)) | _is_invalid(status)
        # A p-value such as 50/1000 equals its alpha, and rounding must not decide that.
        rejected = (p.astype(alpha.dtype) <= alpha * (1 + 2 * float(jnp.finfo(p.dtype).eps))) & ~failed
        family = jnp.ones(p.shape)
        if p.size > 1:
            family = _for_result("family", self.family, path, structure)[None]
            members, names = family != 0, [*names, "any"]
            p = jnp.append(p, jnp.where(members & ~failed, p, 1).min(keepdims=True), axis=1)
            rejected, failed = (jnp.append(e, (e & members).any(1, keepdims=True), axis=1) for e in (rejected, failed))
            status = jnp.append(
                status, jnp.bitwise_or.reduce(jnp.where(members, status, 0), axis=1, keepdims=True), axis=1
            )
            family = jnp.append(family, jnp.ones((1, 1)), axis=1)
        found = {"p_value": p, "level": alpha, "truth": family, "rejection_rate": rejected, "failed": failed}
        return _outcomes(row, names, jnp.broadcast_to(status, rejected.shape), found)


def results_in(result: object, path: Path = ()) -> Iterator[tuple[Path, object]]:
    """Each result in nested dicts, after the names that lead to it. A lone result goes by its method's name."""
    if not isinstance(result, Mapping):
        yield path or (result.method if isinstance(result, Interval | TestResult) else "estimate",), result
    elif not result:
        raise TypeError("The procedure must return a jaxboot.Interval or another result, not an empty dict.")
    else:
        for name, entry in result.items():
            yield from results_in(entry, (*path, name))


def has_estimate(ci: Interval) -> bool:
    """Whether an interval was given an estimate."""
    return ci.estimate is not None and not (type(ci.estimate) is float and math.isnan(ci.estimate))


def _is_invalid(status: Array) -> Array:
    return status & np.int32(Status.INVALID) != 0


def _outcomes(row: Row, components: list[str], status: Array, found: dict[str, Array]) -> Outcomes:
    """From arrays that broadcast to `status`, which has an axis for the levels and one for the components."""
    found = found | {"flagged": status != 0}

    def stacked(names: tuple[str, ...], absent: float | bool) -> Array:
        arrays = (jnp.asarray(found.get(name, absent), type(absent)) for name in names)
        return jnp.stack([jnp.broadcast_to(array, status.shape) for array in arrays]).reshape(len(names), -1)

    rows = tuple(row._replace(component=name, place=place) for place in range(len(status)) for name in components)
    arrays = stacked(VALUES, math.nan), stacked(TARGETS, math.nan), stacked(EVENTS, False)
    return Outcomes(rows, "estimate" in found, *arrays, status.ravel())


def _for_result(argument: str, value: Value, path: Path, structure: Structure) -> Array:
    """`value` for each component of the result at `path`. A dict names components, or else results."""
    if value is None:
        raise ValueError(f"{argument} must be finite, but is None.")
    for name in path:
        if isinstance(value, dict) and name in value and jax.tree.structure(value) != structure.tree:
            value = value[name]
    if isinstance(value, dict) and jax.tree_util.treedef_is_leaf(structure.tree):
        raise ValueError(
            f"{argument} has the names {list(value)}, and none for the result {'/'.join(map(str, path))!r}. "
            "Give one value for all the results, or a dict with their names."
        )
    return spread_over(value, structure, argument)


def _check_names(argument: str, value: Value, results: list[tuple[Path, object]]) -> None:
    """Refuse a dict by the results' names that also has others."""
    names = {name for path, _ in results for name in path}
    parts = (entry.low if isinstance(entry, Interval) else getattr(entry, "p_value", None) for _, entry in results)
    components = {name for part in parts if isinstance(part, dict) for name in part}
    if isinstance(value, dict) and (unknown := [name for name in value if name not in names | components]):
        raise ValueError(f"{argument} names {unknown[0]!r}, but no result has that name. Remove it, or mend its name.")
