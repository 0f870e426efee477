"""An interval for each group of a long table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status
from jaxboot._compile.staging import specialize
from jaxboot._host.face import warn
from jaxboot._host.groups.labels import find_groups, label_words, split_off
from jaxboot._host.groups.result import GroupedIntervals, GroupsByMethod
from jaxboot._host.inputs.data import checked, complete_rows
from jaxboot._host.padding import can_pad, capacity
from jaxboot._host.python.fallback import kinds_of, with_fallback
from jaxboot._inference.arguments import as_level
from jaxboot._inference.interval import _intervals, summarize
from jaxboot._inference.results import Interval
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import n_rows
from jaxboot.methods import Method
from jaxboot.plans import Block, Plan
from jaxboot.plans._labels import Labelled
from jaxboot.plans._rows import Padded, PaddedApart
from jaxboot.random._cipher import as_key, threefry
from jaxboot.stats import Statistic

# One call draws about this many rows. It does not depend on the number of groups, so neither does the program.
_DRAWS = 2**20

_Piece = tuple[np.ndarray, dict[str, Interval]]  # some groups, and their intervals stacked on a first axis


class _Request(NamedTuple):
    level: Any
    side: str
    n_resamples: int
    batch_size: int | None


class _Sample:
    """One sample's complete rows, group by group."""

    def __init__(self, columns: Any, codes: np.ndarray, count: int) -> None:
        kept = np.flatnonzero((codes >= 0) & complete_rows(columns))
        self.columns = columns
        self.order = kept[np.argsort(codes[kept], kind="stable")]
        self.sizes = np.bincount(codes[kept], minlength=count).astype(np.int32)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def rows(self, group: int) -> np.ndarray:
        return self.order[self.starts[group] :][: self.sizes[group]]

    def take(self, rows: np.ndarray) -> Any:
        if isinstance(self.columns, dict):  # in their own order
            return {name: jax.tree.map(lambda v: v[rows], column) for name, column in self.columns.items()}
        return jax.tree.map(lambda column: column[rows], self.columns)

    def padded(self, groups: np.ndarray, length: int) -> Any:
        """These groups side by side, each with its rows repeated up to one length."""
        return self.take(self.order[self.starts[groups, None] + np.arange(length) % self.sizes[groups, None]])


class _Work(NamedTuple):
    """The samples, the groups in them that are large enough, and every group's key."""

    samples: list[_Sample]
    plan: Plan
    usable: np.ndarray
    keys: np.ndarray


def grouped_intervals(
    data: Any,
    statistic: Any,
    plan: Any,
    by: Any,
    methods: dict[str, Method],
    level: Any,
    side: str,
    sizes: tuple[int, int | None],
    key: Array,
    nan_policy: str,
) -> GroupsByMethod:
    """`interval` with `by`, for every method."""
    request, kinds = _Request(as_level(level), checks.side(side), *sizes), kinds_of(data)
    data, by = split_off(data, by)
    data, statistic, plan = checked(data, statistic, plan, nan_policy)
    if not plan.has_rows:
        raise ValueError(f"by needs data with rows, and plan {type(plan).__name__} has none. Loop over the groups.")
    parts = plan.samples(data)
    if isinstance(plan, Labelled):
        plan._codes(data)  # refuses a wrong number of labels, which the groups' shares of them would hide
    groups = find_groups(by, list(map(n_rows, parts)), checks.omits(nan_policy))
    labels = groups.labels
    if isinstance(plan, Block):
        _refuse_gaps(plan, complete_rows(data), groups.codes[0])
    samples = [_Sample(part, codes, len(labels)) for part, codes in zip(parts, groups.codes, strict=True)]
    usable = np.flatnonzero(np.min([sample.sizes for sample in samples], axis=0) >= 2)
    if not usable.size:
        raise ValueError("by leaves no group with the 2 rows that resampling needs. Use coarser groups.")
    keys = np.stack(threefry(*np.asarray(jax.random.key_data(key)), *label_words(labels).T), axis=-1)

    def run(statistic: Statistic, methods: dict[str, Method]) -> list[_Piece]:
        route = _side_by_side if can_pad(statistic, plan, list(methods.values())) else _one_by_one
        return list(route(_Work(samples, plan, usable, keys), statistic, methods, request))

    counts = np.sum([sample.sizes for sample in samples], axis=0)
    largest = _data_of(samples, usable[np.argmax(counts[usable])], plan)
    pieces = with_fallback(run, largest, statistic, plan, methods, kinds=kinds)
    result = GroupsByMethod(
        (
            name,
            GroupedIntervals(groups.columns, labels, counts, *_assemble(pieces, name, len(labels), request), keys, key),
        )
        for name in methods
    )
    warn(result.notes)
    return result


def _refuse_gaps(plan: Block, complete: np.ndarray, codes: np.ndarray) -> None:
    """Series may be interleaved in the table, but none may lose rows from its middle."""
    for group in np.unique(codes[~complete & (codes >= 0)]):
        plan.subset(complete[codes == group])


def _data_of(samples: list[_Sample], group: int, plan: Plan) -> Any:
    parts = tuple(sample.take(sample.rows(group)) for sample in samples)
    return parts if plan.separate else parts[0]


def _one_by_one(work: _Work, statistic: Statistic, methods: dict[str, Method], request: _Request) -> Iterator[_Piece]:
    """Each group at its own size, for a function or a plan that must not see padding."""
    samples, plan, usable, keys = work
    refusals = []
    for group in usable[np.lexsort([sample.sizes[usable] for sample in samples])]:
        data, own_plan = _data_of(samples, group, plan), None
        try:
            own_plan = plan if plan.separate or isinstance(plan, Block) else plan.subset(samples[0].rows(group))
            source = (data, statistic, own_plan, as_key(keys[group]), request.n_resamples, request.batch_size, None)
            found = summarize(source, methods, request.level, request.side)
        except ValueError as error:
            if own_plan is not None and _accepts(own_plan, data):
                raise
            refusals.append(error)  # such as fewer rows than a block, or one cluster
        else:
            yield np.array([group]), jax.tree.map(lambda leaf: np.asarray(leaf)[None], found)
    if len(refusals) == len(usable):
        raise refusals[-1]


def _accepts(plan: Plan, data: Any) -> bool:
    try:
        jax.eval_shape(lambda data: (plan.sampler(data), None)[1], data)
    except ValueError:
        return False
    return True


def _side_by_side(work: _Work, statistic: Statistic, methods: dict[str, Method], request: _Request) -> Iterator[_Piece]:
    """The groups of each size class through one program, a batch at a time."""
    samples, plan, usable, keys = work
    classes = np.array([[capacity(int(n)) for n in sample.sizes[usable]] for sample in samples]).T
    for lengths in np.unique(classes, axis=0):
        members = usable[(classes == lengths).all(axis=1)]
        width = max(1, _DRAWS // (request.n_resamples * int(lengths.sum())))
        width, program = min(1 << (width.bit_length() - 1), 64), None
        for start in range(0, len(members), width):
            groups = members[start : start + width]
            full = np.resize(groups, width)
            parts = tuple(sample.padded(full, length) for sample, length in zip(samples, lengths, strict=True))
            batch = parts, tuple(sample.sizes[full] for sample in samples), keys[full]
            program = program or specialize(_batch, (statistic, plan.separate, tuple(methods.items()), *request), batch)
            yield groups, program(batch)


def _batch(
    statistic: Statistic,
    separate: bool,
    methods: Any,
    level: Array,
    side: str,
    count: int,
    tile: int | None,
    batch: Any,
) -> dict[str, Interval]:
    def one(number: Array) -> dict[str, Interval]:
        parts, sizes, words = jax.tree.map(lambda leaf: jnp.asarray(leaf)[number], batch)
        data, plan = (parts, PaddedApart(sizes)) if separate else (parts[0], Padded(sizes))
        return _intervals((data, statistic, plan, as_key(words), count, tile, None), methods, level, side)

    return tiled_map(one, len(batch[-1]))


def _assemble(pieces: list[_Piece], name: str, count: int, request: _Request) -> tuple[Interval, np.ndarray]:
    """One method's intervals for all the groups, and the method's name in each. It is empty where there is none."""
    done = np.concatenate([groups for groups, _ in pieces])

    def joined(field: str, absent: Any = 0) -> Any:
        def join(*parts: Any) -> np.ndarray:
            values = np.concatenate([np.asarray(p)[: len(g)] for p, (g, _) in zip(parts, pieces, strict=True)])
            whole = np.full((count, *values.shape[1:]), absent, float if values.dtype.kind == "f" else values.dtype)
            whole[done] = values
            return whole

        fields = [getattr(found[name], field) for _, found in pieces]
        if len({(jax.tree.structure(f), *(v.shape[1:] for v in jax.tree.leaves(f))) for f in fields}) > 1:
            raise ValueError("statistic must have the same shape for every group, whatever its size.")
        return jax.tree.map(join, *fields)

    used = np.full(count, "", object)
    for groups, found in pieces:
        used[groups] = found[name].method
    stacked = Interval(
        **{field: joined(field, np.nan) for field in ("low", "high", "estimate", "mc_error")},
        status=joined("status", Status.INVALID | Status.SMALL_SAMPLE),
        n_failed=joined("n_failed"),
        resamples_needed=joined("resamples_needed"),
        level=request.level[()],
        method=used[done[0]] if len(set(used[done])) == 1 else name,
        side=request.side,
    )
    return stacked, used
