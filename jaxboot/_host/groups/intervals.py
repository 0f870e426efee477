"""An interval for each group of a long table."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.status import Status
from jaxboot._base.types import AnyArray, Arrays, Data
from jaxboot._compile.staging import specialize
from jaxboot._host.call import run
from jaxboot._host.face import warn
from jaxboot._host.groups.labels import By, Groups, find_groups, label_words, split_off
from jaxboot._host.groups.result import GroupedIntervals, GroupsByMethod
from jaxboot._host.inputs.arrays import take_rows
from jaxboot._host.inputs.data import HostTask, complete_rows, frames_of, nan_policy_of
from jaxboot._host.padding import can_pad, capacity, with_sizes
from jaxboot._inference.arguments import Methods
from jaxboot._inference.interval import intervals
from jaxboot._inference.results import Interval
from jaxboot._inference.task import Task
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import n_rows
from jaxboot.plans import Block, Counts, Plan
from jaxboot.plans._labels import Labelled
from jaxboot.plans._plan import PlanLike
from jaxboot.random._cipher import as_key, threefry
from jaxboot.stats._statistic import StatisticLike

# One call draws about this many rows. It does not depend on the number of groups, so neither does the program.
_DRAWS = 2**20

_Settings = tuple[Methods, AnyArray, str]  # the methods, the level and the side
_Piece = tuple[np.ndarray, dict[str, Interval]]  # some groups, and their intervals stacked on a first axis


class _Sample:
    """One sample's rows, group by group."""

    def __init__(self, columns: Arrays, codes: np.ndarray, count: int) -> None:
        kept = np.flatnonzero(codes >= 0)
        self.columns = columns
        self.order = kept[np.argsort(codes[kept], kind="stable")]
        self.sizes = np.bincount(codes[kept], minlength=count).astype(np.int32)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def rows(self, group: int) -> np.ndarray:
        return self.order[self.starts[group] :][: self.sizes[group]]

    def padded(self, groups: np.ndarray, length: int) -> Arrays:
        """These groups side by side, each with its rows repeated up to one length."""
        return take_rows(
            self.columns, self.order[self.starts[groups, None] + np.arange(length) % self.sizes[groups, None]]
        )


class _Work(NamedTuple):
    """The task on all the rows, its samples, the groups in them that are large enough, and every group's key."""

    task: HostTask
    samples: list[_Sample]
    usable: np.ndarray
    keys: np.ndarray


def read_groups(
    data: Data, statistic: StatisticLike, plan: PlanLike | None, by: By, nan_policy: str, errors: str
) -> tuple[HostTask, Groups]:
    """The task without the columns that `by` names, and the group of each of its rows."""
    columns, labels = split_off(data, by)
    removed = labels if isinstance(labels, dict) else None
    task = HostTask.with_missing_rows(columns, statistic, plan, nan_policy, errors, removed)
    task, plan = task._replace(calling=dataclasses.replace(task.calling, frames=frames_of(data))), task.plan
    if not plan.has_rows:
        raise ValueError(f"by needs data with rows, and plan {type(plan).__name__} has none. Loop over the groups.")
    if isinstance(plan, Labelled):
        plan._codes(task.data)  # refuses a wrong number of labels, which the groups' shares of them would hide
    samples, omit = plan.samples(task.data), nan_policy_of(nan_policy) == "omit"
    groups = find_groups(labels, list(map(n_rows, samples)), omit)
    kept = list(map(complete_rows, samples))
    complete = tuple(map(take_rows, samples, kept))
    task.statistic._check(plan._joined(complete))  # labels must mean the same in every group
    if not omit:
        return task, groups
    if isinstance(plan, Block):
        _refuse_gaps(plan, kept[0], groups.codes[0])
    codes = [np.where(rows, own, -1) for rows, own in zip(kept, groups.codes, strict=True)]
    return task._replace(omitted=sum(int((own < 0).sum()) for own in codes)), groups._replace(codes=codes)


def grouped_intervals(task: HostTask, groups: Groups, methods: Methods, level: AnyArray, side: str) -> GroupsByMethod:
    """`interval` with `by`, for every method."""
    assert task.key is not None
    labels = groups.labels
    parts = zip(task.plan.samples(task.data), groups.codes, strict=True)
    samples = [_Sample(part, codes, len(labels)) for part, codes in parts]
    sizes = np.array([sample.sizes for sample in samples])
    usable = np.flatnonzero(sizes.min(axis=0) >= 2)
    if not usable.size:
        raise ValueError("by leaves no group with the 2 rows that resampling needs. Use coarser groups.")
    keys = np.stack(threefry(*np.asarray(jax.random.key_data(task.key)), *label_words(labels).T), axis=-1)
    route = _side_by_side if can_pad(task.statistic, task.plan, methods) else _one_by_one
    pieces = list(route(_Work(task, samples, usable, keys), (methods, level, side)))
    if isinstance(task.plan, Counts) and task.plan.counts is not None:
        tables = zip(groups.codes, jax.tree.leaves(task.plan.counts), strict=True)
        sizes = np.array([np.bincount(codes + 1, counts, len(labels) + 1)[1:] for codes, counts in tables], np.int64)
    result = GroupsByMethod()
    for name, _ in methods:
        stacked, used = _assemble(pieces, name, len(labels), level, side)
        result[name] = GroupedIntervals(groups.columns, labels, sizes.sum(axis=0), stacked, used, keys, task.key)
    warn(result.notes)
    for part in result.values():
        part._omitted = task.omitted
    return result


def _refuse_gaps(plan: Block, complete: np.ndarray, codes: np.ndarray) -> None:
    """Series may be interleaved in the table, but none may lose rows from its middle."""
    for group in np.unique(codes[~complete & (codes >= 0)]):
        plan.subset(complete[codes == group])


def _one_by_one(work: _Work, settings: _Settings) -> Iterator[_Piece]:
    """Each group at its own size, for a function or a plan that must not see padding."""
    task, samples, usable, keys = work
    plan, refusals = task.plan, []
    for group in usable[np.lexsort([sample.sizes[usable] for sample in samples])]:
        parts, own_plan = tuple(take_rows(sample.columns, sample.rows(group)) for sample in samples), None
        data = plan._joined(parts)
        try:
            own_plan = plan if isinstance(plan, Block) else task.subset_plan([s.rows(group) for s in samples])
            own = task._replace(data=data, plan=own_plan, key=as_key(keys[group]))
            found = run(intervals, own.tabulated(), *settings)
        except ValueError as error:
            if own_plan is not None and _accepts(own_plan, data):
                raise
            refusals.append(error)  # such as fewer rows than a block, or one cluster
        else:
            yield np.array([group]), jax.tree.map(lambda leaf: np.asarray(leaf)[None], found)
    if len(refusals) == len(usable):
        raise refusals[-1]


def _accepts(plan: Plan, data: Arrays) -> bool:
    try:
        jax.eval_shape(lambda data: (plan.sampler(data), None)[1], data)
    except ValueError:
        return False
    return True


def _side_by_side(work: _Work, settings: _Settings) -> Iterator[_Piece]:
    """The groups of each size class through one program, a batch at a time."""
    task, samples, usable, keys = work
    classes = np.array([[capacity(int(n)) for n in sample.sizes[usable]] for sample in samples]).T
    for lengths in np.unique(classes, axis=0):
        members = usable[(classes == lengths).all(axis=1)]
        width = max(1, _DRAWS // (task.n_resamples * int(lengths.sum())))
        width, program = min(1 << (width.bit_length() - 1), 64), None
        for start in range(0, len(members), width):
            groups = members[start : start + width]
            full = np.resize(groups, width)
            parts = tuple(sample.padded(full, length) for sample, length in zip(samples, lengths, strict=True))
            batch = _Batch(parts, tuple(sample.sizes[full] for sample in samples), keys[full])
            program = program or specialize(
                _of_batch, (task.bare()._replace(data=(), key=None), settings), batch, repeats=lambda _: 1000
            )
            yield groups, program(batch)


class _Batch(NamedTuple):
    """Groups along a first axis: their padded samples, the real sizes of those, and their keys' words."""

    samples: tuple[Arrays, ...]
    sizes: tuple[AnyArray, ...]
    words: AnyArray


def _of_batch(task: Task, settings: _Settings, batch: _Batch) -> dict[str, Interval]:
    def one(number: Array) -> dict[str, Interval]:
        samples, sizes, words = jax.tree.map(lambda leaf: jnp.asarray(leaf)[number], batch)
        return intervals(with_sizes(task, samples, sizes)._replace(key=as_key(words)), *settings)

    return tiled_map(one, len(batch.words))


def _assemble(pieces: list[_Piece], name: str, count: int, level: AnyArray, side: str) -> tuple[Interval, np.ndarray]:
    """One method's intervals for all the groups, and the method's name in each. It is empty where there is none."""
    done = np.concatenate([groups for groups, _ in pieces])

    def joined(field: str, absent: float = 0) -> Any:
        def join(*parts: AnyArray) -> np.ndarray:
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
        low=joined("low", np.nan),
        high=joined("high", np.nan),
        estimate=joined("estimate", np.nan),
        mc_error=joined("mc_error", np.nan),
        status=joined("status", Status.INVALID | Status.SMALL_SAMPLE),
        n_failed=joined("n_failed"),
        resamples_needed=joined("resamples_needed"),
        level=level[()],
        method=used[done[0]] if len(set(used[done])) == 1 else name,
        side=side,
    )
    return stacked, used
