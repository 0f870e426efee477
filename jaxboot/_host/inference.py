"""`bootstrap`, `interval` and `jackknife` for NumPy users."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, overload

import jax
import numpy as np

from jaxboot._base.components import host_flatten
from jaxboot._base.types import Data, Devices, Level, Seed, Value
from jaxboot._host.call import run, scope
from jaxboot._host.face import deliver, numpy_face
from jaxboot._host.groups.intervals import grouped_intervals, read_groups
from jaxboot._host.groups.labels import By
from jaxboot._host.groups.result import GroupedIntervals
from jaxboot._host.inputs.arrays import to_numpy
from jaxboot._host.inputs.data import Calling, HostTask
from jaxboot._host.masks import real_rows
from jaxboot._host.padding import without_padding
from jaxboot._host.python.trial import as_seen
from jaxboot._inference import bootstrap as core_bootstrap
from jaxboot._inference import jackknife as core_jackknife
from jaxboot._inference.arguments import ManyMethods, as_asked
from jaxboot._inference.interval import IntervalOptions, interval_settings, intervals
from jaxboot._inference.masks import Where
from jaxboot._inference.results import Interval
from jaxboot._inference.task import Task
from jaxboot.methods._method import MethodLike
from jaxboot.plans._plan import PlanLike
from jaxboot.stats._statistic import StatisticLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")


class Bootstrap(core_bootstrap.Bootstrap):
    """The replicates of a statistic, drawn once and summarised any number of ways.

    `replicates` has the statistic's structure after a first axis of resamples. `standard_error`, `bias` and
    `bias_corrected` come from the finite ones, and `n_failed` counts the rest. `key` repeats the run.

    >>> x = jb.datasets.manly()
    >>> fit = jb.bootstrap(x, "mean", key=0)
    >>> bool(np.isclose(fit.replicates[7], fit.resample(7).mean()))
    True
    >>> fit.extend(1).replicates.shape
    (10000,)
    """

    _calling: Calling = Calling()
    _omitted: int = 0

    def __setstate__(self, fields: dict[str, Any]) -> None:
        kinds = fields.pop("_kinds", ())  # as release 0.1.0 pickled it
        vars(self).update({"_calling": Calling(frames=kinds)} | fields)

    def _run(self, compute: Callable[..., T], task: Task, *settings: object) -> T:
        with numpy_face("bootstrap", self._data):
            found = run(compute, HostTask(**task._fields(), calling=self._calling), *settings)
            return deliver(found, self.key, self._omitted)

    def p_value(self, null: Value = 0.0, *, method: MethodLike = "bca", alternative: str = "two-sided") -> Value:
        """The least error rate at which the method's interval excludes `null`. It is never 0."""
        if np.isnan(host_flatten(core_bootstrap.as_null(null))).any():
            raise ValueError("null is NaN. Pass the value of the statistic under the null hypothesis.")
        return super().p_value(null, method=method, alternative=alternative)

    def resample(self, b: int | jax.Array) -> Value:
        """The data set whose statistic is `replicates[b]`. A plan that yields weights gives those."""
        with numpy_face("bootstrap", self._data):
            resample = to_numpy(super().resample(b))
            task = HostTask(**self._task()._fields(), calling=self._calling)
            return as_seen(resample, task)

    def plot(self, kind: str = "histogram", **options: Any) -> "Axes":
        """Draw the replicates. See `jaxboot.plot.bootstrap` for the kinds and options."""
        from jaxboot import plot  # which imports the ready-made problems

        return plot.bootstrap(self, kind, **options)


class Jackknife(core_jackknife.Jackknife):
    __doc__ = core_jackknife.Jackknife.__doc__

    def interval(self, level: Level = 0.95, *, side: str = "two-sided") -> Interval:
        """The bias-corrected estimate ± Student's quantile times the standard error."""
        with numpy_face("jackknife", self.values):
            return deliver(super().interval(level, side=side))


def bootstrap(
    data: Data,
    statistic: StatisticLike,
    *,
    plan: PlanLike | None = None,
    n_resamples: int = 9999,
    key: Seed = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
    devices: Devices = None,
    errors: str = "raise",
    where: Where = None,
) -> Bootstrap:
    """Draw the replicates of a statistic.

    Args:
        data: An array whose rows are observations, a dict or frame of columns, or a tuple of arrays, which
            the statistic gets as separate arguments.
        statistic: A name such as "mean", an object from `jaxboot.stats`, or a function of the data that
            returns a number, an array or a pytree. One that JAX cannot trace runs in Python, more slowly.
        plan: How to resample: a name such as "paired" or "independent", or an object from `jaxboot.plans`.
            The default draws rows with replacement.
        n_resamples: The number of resamples.
        key: An int, a JAX key or a NumPy `Generator`. With None the result records the fresh key that it got.
        batch_size: How many resamples run side by side. It changes no result, and the default bounds memory.
        nan_policy: "raise", "omit" to drop every row that has a missing value, or "propagate" to let such values
            reach a statistic like `np.nanmean`.
        devices: Those that share the resamples: "all", "local", a number or a list. The default is one.
        errors: "raise", or "skip" to count a resample as failed if a statistic that runs in Python raises on it.
        where: A boolean for each row, or a tuple of such for independent samples. The other rows may hold anything,
            and the result is that of the real ones alone.

    >>> fit = jb.bootstrap(jb.datasets.manly(), "mean", key=0)
    >>> print(f"{fit.estimate:.4f} {fit.standard_error:.2f}")
    1.0445 0.23
    """
    data, plan, _ = real_rows(data, statistic, plan, where)
    with scope("bootstrap", data, key, devices) as key:
        task = HostTask.read(data, statistic, plan, nan_policy, errors).drawing(n_resamples, key, batch_size)
        found = deliver(run(core_bootstrap.figures, task, task.n_resamples))
    return Bootstrap._of(found, task, _calling=task.calling, _omitted=task.omitted)


class _Options(IntervalOptions, total=False):
    key: Seed
    nan_policy: str
    devices: Devices
    errors: str


@overload
def interval(  # type: ignore[overload-overlap]  # a str is a sequence too
    data: Data, statistic: StatisticLike, *, method: MethodLike = ..., by: None = ..., **options: Unpack[_Options]
) -> Interval: ...
@overload
def interval(
    data: Data, statistic: StatisticLike, *, method: ManyMethods, by: None = ..., **options: Unpack[_Options]
) -> dict[str, Interval]: ...
@overload
def interval(  # type: ignore[overload-overlap]
    data: Data, statistic: StatisticLike, *, method: MethodLike = ..., by: By, **options: Unpack[_Options]
) -> GroupedIntervals: ...
@overload
def interval(
    data: Data, statistic: StatisticLike, *, method: ManyMethods, by: By, **options: Unpack[_Options]
) -> dict[str, GroupedIntervals]: ...
def interval(
    data: Data,
    statistic: StatisticLike,
    *,
    method: MethodLike | ManyMethods = "bca",
    level: Level = 0.95,
    side: str = "two-sided",
    plan: PlanLike | None = None,
    n_resamples: int = 9999,
    key: Seed = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
    by: By | None = None,
    devices: Devices = None,
    errors: str = "raise",
    where: Where = None,
) -> Interval | GroupedIntervals | dict[str, Interval] | dict[str, GroupedIntervals]:
    """A confidence interval for a statistic.

    Args:
        method: A name such as "percentile" or an object from `jaxboot.methods`. A list gives a dict of
            intervals from the same replicates, and a dict of methods gives them its labels.
        level: The confidence level, or a list of levels, which adds a first axis to the limits.
        side: "two-sided", "lower" (`high` is infinite) or "upper".
        by: A label for each row, the name of a column of `data`, or a list of either. The result is then a
            `GroupedIntervals`, and the statistic sees one group's rows without the named columns.

    The other arguments are those of `bootstrap`.

    >>> low, high = jb.interval(jb.datasets.manly(), "mean", key=0)
    >>> print(f"{low:.1f} {high:.0f}")
    0.7 2
    """
    data, plan, by = real_rows(data, statistic, plan, where, by)
    with scope("interval", data, key, devices) as key:
        settings = interval_settings(method, level, side)
        if by is not None:
            task, groups = read_groups(data, statistic, plan, by, nan_policy, errors)
            return as_asked(grouped_intervals(task.drawing(n_resamples, key, batch_size), groups, *settings), method)
        task = HostTask.read(data, statistic, plan, nan_policy, errors).drawing(n_resamples, key, batch_size)
        found = run(intervals, task, *settings)
        return as_asked(deliver(found, key, task.omitted), method)


def jackknife(
    data: Data,
    statistic: StatisticLike,
    *,
    plan: PlanLike | None = None,
    nan_policy: str = "raise",
    where: Where = None,
) -> Jackknife:
    """Leave out each unit in turn: a row, or whatever `plan` treats as one. See `bootstrap` for the arguments.

    >>> result = jb.jackknife(jb.datasets.manly(), np.std)
    >>> print(f"{result.bias_corrected:.5f} {result.standard_error:.3f}")
    1.09616 0.273
    """
    data, plan, _ = real_rows(data, statistic, plan, where)
    with numpy_face("jackknife", data):
        task = HostTask.read(data, statistic, plan, nan_policy)
        fields = deliver(run(core_jackknife.leave_one_out, task), omitted=task.omitted)._fields()
    for name in ("values", "pseudovalues", "influence"):
        fields[name] = without_padding(fields[name], task)
    return Jackknife(**fields)
