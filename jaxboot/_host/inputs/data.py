"""A user's data, statistic and plan, checked and made into a task."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np

from jaxboot._base import checks
from jaxboot._base.types import Arrays, Data, Key, Tree
from jaxboot._host.face import warn
from jaxboot._host.inputs.arrays import as_columns, columns_of, is_frame, map_columns, map_in_order, take_rows
from jaxboot._host.inputs.columns import GAP, Column
from jaxboot._host.inputs.names import Columns, with_named_columns
from jaxboot._host.inputs.pairing import reordered, taken_apart
from jaxboot._host.inputs.tables import Given, advice, tabulated, with_spare_rows
from jaxboot._inference.arguments import as_plan, as_statistic, prepare
from jaxboot._inference.task import Task
from jaxboot._resamples import n_rows
from jaxboot.plans import Bayesian, Block, Counts, Poisson, Subsample
from jaxboot.plans._labels import Labelled
from jaxboot.plans._plan import Plan, PlanLike
from jaxboot.stats._means import OfMeans
from jaxboot.stats._statistic import Statistic, StatisticLike, Structured


@dataclasses.dataclass(frozen=True, eq=False)
class Calling:
    """How to call a user's function."""

    columns: Tree[Column] | None = None  # shaped like the data. None stands for floats throughout
    frames: tuple[type | None, ...] = ()  # the class of each argument that was a pandas or polars object
    skip_errors: bool = False  # an exception on a resample makes it a failed one
    batched: bool = False  # the function also takes a first axis of resamples
    quiet: bool = False  # running in Python needs no warning
    given: Given | None = None  # what the task's table of counts was made from


def frames_of(data: object) -> tuple[type | None, ...]:
    parts = data if type(data) is tuple else (data,)
    return tuple(type(part) if is_frame(part) or hasattr(part, "to_frame") else None for part in parts)


class HostTask(Task):
    """A task on finite float64 data, with what that conversion has left behind."""

    calling: Calling = Calling()
    omitted: int = 0  # rows with missing values

    @classmethod
    def read(
        cls, data: Data, statistic: StatisticLike, plan: PlanLike | None, nan_policy: str, errors: str = "raise"
    ) -> Self:
        task = cls.with_missing_rows(data, statistic, plan, nan_policy, errors)
        if nan_policy_of(nan_policy) == "omit":
            task = task._complete()
        if all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(task.data)):
            task.statistic._check(task.data)
        return task.tabulated()

    @classmethod
    def with_missing_rows(
        cls,
        data: Data,
        statistic: StatisticLike,
        plan: PlanLike | None,
        nan_policy: str,
        errors: str = "raise",
        removed: Columns | None = None,
    ) -> Self:
        """The task before any rows are omitted. The plan may also name columns that were `removed` from the data."""
        policy, skip = nan_policy_of(nan_policy), checks.choice("errors", errors, ("raise", "skip")) == "skip"
        plan = None if plan is None else as_plan(plan)
        frames, given, is_default = frames_of(data), data, plan is None
        of_labels = () if plan is None else plan._indexes
        data, plan, unlabelled = with_named_columns(data, plan, policy == "omit", removed or {})
        named = columns_of(data)
        if named and len(named) == 1 and getattr(statistic, "__module__", None) in ("numpy", "jax.numpy"):
            (data,) = named.values()  # np.mean and its like, which take no dict
            frames = frames_of(data)
        floats, columns = converted(data, as_statistic(statistic, np.zeros(2)), plan is None or plan.has_rows)
        if plan is not None and not plan.has_rows:
            has_missing(floats, "data", False, "This plan cannot omit them: drop them")
        missing = has_missing(floats, "data", policy != "raise")

        arranged, statistic, plan = prepare(floats, statistic, plan)
        if plan.has_rows and not plan.separate:
            warn(reordered(given, of_labels))
        elif plan.separate and is_default:
            warn(taken_apart(given, "plan='paired'"))
        if columns is not None and not same_structure(arranged, floats):
            as_columns(data)  # refuses text, whose place is lost
            columns = None
        if missing and policy == "propagate" and not isinstance(statistic, Structured):
            arranged, columns = _with_gaps(arranged, columns, plan)
        if isinstance(plan, Counts) and plan.counts is not None:
            plan._known(arranged)  # refuses a wrong number of counts, which dropping rows would hide
        if any(rows.any() for rows in unlabelled):
            blanked = tuple(map(_blanked, plan.samples(arranged), unlabelled))
            arranged = plan._joined(blanked)
        return cls(arranged, statistic, plan, calling=Calling(columns, frames, skip))

    def tabulated(self) -> Self:
        """Under `Counts`, the task with what NumPy finds faster than XLA: the distinct rows, and their order."""
        if not isinstance(self.plan, Counts):
            return self
        data, plan = tabulated(self.data, self.plan)
        calling = dataclasses.replace(self.calling, given=Given(self.data, self.plan.counts is None))
        return self._replace(data=data, plan=plan, calling=calling)._with_spare_rows()

    def drawing(self, n_resamples: int, key: Key, batch_size: int | None) -> Self:
        return super().drawing(n_resamples, key, batch_size)._with_spare_rows()

    def _with_spare_rows(self) -> Self:
        """A jackknife, which has no resamples, would report them, and a user's function would see them."""
        hidden = self.n_resamples and isinstance(self.statistic, Structured) and not isinstance(self.statistic, OfMeans)
        if not (isinstance(self.plan, Counts) and self.calling.given and hidden):
            return self
        data, plan = with_spare_rows(self.data, self.plan)
        return self._replace(data=data, plan=plan)

    def advice(self, settings: tuple[object, ...]) -> list[str]:
        """A note if these settings will spend many seconds on resamples that `Counts` would draw at once."""
        if not self.plan.iid or self.replicates is not None:
            return []
        return advice(self.plan.samples(self.data), self.statistic, self.n_resamples, settings)

    def subset_plan(self, rows: Sequence[np.ndarray]) -> Plan:
        """The plan for these rows of each sample."""
        if not self.plan.separate:
            return self.plan.subset(rows[0])
        return self.plan.subset(tuple(rows)) if isinstance(self.plan, Counts) else self.plan

    def _complete(self) -> Self:
        samples = self.plan.samples(self.data) if self.plan.has_rows else ()
        kept = [complete_rows(sample) for sample in samples]
        if all(rows.all() for rows in kept):
            return self
        parts = tuple(map(take_rows, samples, kept))
        data, plan = self.plan._joined(parts), self.subset_plan(kept)
        omitted = sum(map(n_rows, samples)) - sum(map(n_rows, parts))
        return self._replace(data=prepare(data, self.statistic, plan)[0], plan=plan, omitted=omitted)

    def bare(self) -> Task:
        """What the pure functions take."""
        return Task(**{name: getattr(self, name) for name in Task.__dataclass_fields__})  # type: ignore[attr-defined]


def nan_policy_of(nan_policy: object) -> str:
    return checks.choice("nan_policy", nan_policy, ("raise", "omit", "propagate"))


def converted(
    data: object, statistic: Statistic, has_rows: bool = True, argument: str = "data"
) -> tuple[Arrays, Tree[Column] | None]:
    """The data as float64 and, where a user's function will see it, what each column was."""
    if type(statistic)._encode is not Statistic._encode:
        data = statistic._encode(map_columns(_as_given, data, argument, has_rows))
    if isinstance(statistic, Structured) and not isinstance(statistic, OfMeans):
        return as_columns(data, argument, has_rows), None
    found: dict[int, Column] = {}

    def read(value: object, name: str) -> np.ndarray:
        floats, column = Column.read(value, name)
        found[id(floats)] = column
        return floats

    floats = map_columns(read, data, argument, has_rows)
    return floats, map_in_order(lambda leaf: found[id(leaf)], floats)


def _as_given(value: object, argument: str) -> np.ndarray:
    floats, column = Column.read(value, argument)
    if column.labels is None:
        return column.in_numpy(floats, "all")
    return dataclasses.replace(column, has_gaps=bool(np.isnan(floats).any())).in_numpy(_filled(floats), "all")


def _filled(floats: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(floats), GAP, floats)


def _blanked(sample: Arrays, rows: np.ndarray) -> Arrays:
    """The sample with these rows missing, so that they are omitted with the other incomplete ones."""
    return map_in_order(lambda leaf: np.where(rows.reshape(-1, *[1] * (leaf.ndim - 1)), np.nan, leaf), sample)


def _with_gaps(data: Arrays, columns: Tree[Column] | None, plan: Plan) -> tuple[Arrays, Tree[Column]]:
    by_number = plan.iid or isinstance(plan, Labelled | Counts | Poisson | Bayesian | Subsample)
    if not (by_number or (isinstance(plan, Block) and plan.length is not None)):
        raise ValueError(
            f"plan {type(plan).__name__} reads the data's values, so missing ones cannot pass through it. "
            "Fill them in, or pass nan_policy='omit'."
        )

    def marked(leaf: np.ndarray, column: Column) -> Column:
        return dataclasses.replace(column, has_gaps=bool(np.isnan(leaf).any()))

    return map_in_order(_filled, data), map_in_order(marked, data, columns or map_in_order(lambda _: Column(), data))


def has_missing(
    data: Arrays, argument: str, allowed: bool, cure: str = "Pass nan_policy='omit' to drop their rows"
) -> bool:
    """Whether there are missing values. An infinity is an error, and so are they unless `allowed`."""
    if all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(data)):
        return False

    def places(test: np.ufunc) -> dict[str, int]:
        found: dict[str, int] = {}
        for path, leaf in jax.tree.leaves_with_path(data):
            name, marks = argument + jax.tree_util.keystr(path), test(leaf)
            counts = enumerate(marks.sum(axis=0)) if marks.ndim == 2 else [(None, marks.sum())]
            found |= {name if j is None else f"{name}[:, {j}]": int(count) for j, count in counts if count}
        return found

    if infinite := places(np.isinf):
        raise ValueError(f"{next(iter(infinite))} holds an infinity. Drop or correct those rows.")
    if not allowed:
        (name, count), *others = places(np.isnan).items()
        more = "".join(f", {other} has {n:,}" for other, n in others[:4]) + ", and so on" * (len(others) > 4)
        raise ValueError(f"{name} has {count:,} missing value(s) (NaN){more}. {cure}.")
    return True


def same_structure(one: Arrays, other: Arrays) -> bool:
    return len({jax.tree.structure(one), jax.tree.structure(other)}) == 1


def complete_rows(sample: Arrays) -> np.ndarray:
    """Which rows have no missing value in any column."""
    return ~np.any([np.isnan(leaf).reshape(len(leaf), -1).any(axis=1) for leaf in jax.tree.leaves(sample)], axis=0)
