"""Confidence intervals in one call."""

from typing import Unpack, overload

from jaxboot._base import checks
from jaxboot._base.types import AnyArray, Data, Key, Level
from jaxboot._compile.staging import staged
from jaxboot._inference.arguments import ManyMethods, Methods, as_asked, as_level, as_methods
from jaxboot._inference.limits import make_interval, method_bounds
from jaxboot._inference.masks import Where
from jaxboot._inference.results import Interval, Intervals
from jaxboot._inference.task import Options, Task
from jaxboot.methods._method import MethodLike
from jaxboot.plans._plan import PlanLike
from jaxboot.stats._statistic import StatisticLike


class IntervalOptions(Options, total=False):
    level: Level
    side: str
    where: Where


@overload
def interval(  # type: ignore[overload-overlap]  # a str is a sequence too
    data: Data, statistic: StatisticLike, *, method: MethodLike = ..., key: Key, **options: Unpack[IntervalOptions]
) -> Interval: ...
@overload
def interval(
    data: Data, statistic: StatisticLike, *, method: ManyMethods, key: Key, **options: Unpack[IntervalOptions]
) -> dict[str, Interval]: ...
def interval(
    data: Data,
    statistic: StatisticLike,
    *,
    method: MethodLike | ManyMethods = "bca",
    level: Level = 0.95,
    side: str = "two-sided",
    plan: PlanLike | None = None,
    n_resamples: int = 9999,
    key: Key,
    batch_size: int | None = None,
    where: Where = None,
) -> Interval | dict[str, Interval]:
    """A confidence interval for a statistic, as a pure function of the data and the key.

    The arguments are those of `jaxboot.interval`. The data, the key, `level` and `where` may be traced.

    >>> batch = jax.random.normal(jax.random.key(0), (3, 40))
    >>> keys = jb.random.split(jax.random.key(1), 3)
    >>> jax.vmap(lambda x, key: jb.core.interval(x, "median", key=key))(batch, keys).low.shape
    (3,)
    """
    task = Task.of(data, statistic, plan, where).drawing(n_resamples, key, batch_size)
    return as_asked(staged(intervals, task, *interval_settings(method, level, side)), method)


def interval_settings(method: MethodLike | ManyMethods, level: Level, side: str) -> tuple[Methods, AnyArray, str]:
    """The checked arguments of `intervals`."""
    return tuple(as_methods(method).items()), as_level(level), checks.side(side)


def intervals(task: Task, methods: Methods, level: AnyArray, side: str) -> Intervals:
    """Each method's interval, from the same replicates."""
    fit, found = task.resampling(summarized=True), Intervals()
    for label, method in methods:
        chosen = method.resolve(fit)
        name = label if chosen is method else chosen.label
        try:
            bounds = method_bounds(chosen, fit, side)
        except ValueError as refusal:
            if len(methods) > 1:
                refusal.add_note(f"The method in question is {label!r}.")
            raise
        found[label] = make_interval(bounds, fit.estimate, level, side, name, fit.structure)
    return found
