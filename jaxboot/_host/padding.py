"""Sample sizes rounded up to a few classes, so that a new size seldom needs a new program."""

from typing import TypeVar

import jax
import numpy as np

from jaxboot._base.record import Record, is_array
from jaxboot._base.types import Arrays, Numeric, Value
from jaxboot._hypotheses.permutation import Scheme
from jaxboot._inference.task import Task
from jaxboot._resamples import n_rows
from jaxboot.plans import Iid, Independent, Paired, Plan
from jaxboot.plans._rows import Padded, PaddedApart
from jaxboot.stats import Statistic
from jaxboot.stats._means import OfMeans
from jaxboot.stats._statistic import Structured

AnyTask = TypeVar("AnyTask", bound=Task)


def capacity(n: int) -> int:
    """The size class of n rows. Powers of two never straddle a class of the index stream."""
    whole = 1 << (max(n, 16) - 1).bit_length()
    return whole * 3 // 4 if 128 < n <= whole * 3 // 4 else whole


def can_pad(statistic: Statistic, plan: Plan, settings: object = ()) -> bool:
    """Whether padding stays hidden: no function of the user's may see the rows."""
    own = isinstance(statistic, Structured) and type(statistic).__module__.startswith("jaxboot.")
    return own and not isinstance(statistic, OfMeans) and type(plan) in (Iid, Paired, Independent) and _plain(settings)


def _plain(value: object) -> bool:
    if isinstance(value, Record):
        return type(value).__module__.startswith("jaxboot.") and _plain(list(value._fields().values()))
    if isinstance(value, list | tuple):
        return all(map(_plain, value))
    return is_array(value) or not callable(value)


def padded(task: Task, settings: object = ()) -> Task:
    """The same task at its size class, where that is possible. It draws the same resamples."""
    if not can_pad(task.statistic, task.plan, settings):
        return task
    samples = task.plan.samples(task.data)
    sizes = tuple(np.int32(n_rows(sample)) for sample in samples)
    return with_sizes(task, tuple(jax.tree.map(_repeated, sample) for sample in samples), sizes)


def padded_to_permute(task: AnyTask, scheme: Scheme) -> tuple[AnyTask, Scheme]:
    """The same for a permutation test, unless it is exact: then the number of arrangements shapes its program."""
    sizes = tuple(map(capacity, scheme.sizes))
    if task.key is None or not (can_pad(task.statistic, task.plan) and scheme.can_pad(sizes)):
        return task, scheme
    real = tuple(map(np.int32, scheme.sizes))
    return task._replace(data=jax.tree.map(_repeated, task.data)), scheme._replace(sizes=sizes, real=real)


def without_padding(by_unit: Value, task: Task) -> Value:
    """Figures with a first axis of the padded task's rows, for the real ones alone."""
    if not can_pad(task.statistic, task.plan):
        return by_unit
    real = np.concatenate([np.arange(capacity(n)) < n for n in map(n_rows, task.plan.samples(task.data))])
    return jax.tree.map(lambda column: column[real], by_unit)


def with_sizes(task: Task, samples: tuple[Arrays, ...], sizes: tuple[Numeric, ...]) -> Task:
    """The task on these samples, of which only the leading rows are real."""
    if task.plan.separate:
        return task._replace(data=samples, plan=PaddedApart(sizes))
    return task._replace(data=samples[0], plan=Padded(sizes))


def _repeated(column: np.ndarray) -> np.ndarray:
    """Repeats keep the column's range, from which the statistics take their scale."""
    return np.resize(column, (capacity(len(column)), *column.shape[1:]))
