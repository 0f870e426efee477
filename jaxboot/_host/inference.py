"""`bootstrap`, `interval` and `jackknife` for NumPy users."""

from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np

from jaxboot import plot
from jaxboot._base.components import host_flatten
from jaxboot._base.status import describe
from jaxboot._host.devices import spread
from jaxboot._host.face import as_key, deliver, numpy_face, warn
from jaxboot._host.groups.intervals import grouped_intervals
from jaxboot._host.inputs.arrays import to_numpy
from jaxboot._host.inputs.data import clean
from jaxboot._host.padding import capacity, padded
from jaxboot._host.python.fallback import kinds_of, with_fallback
from jaxboot._inference import bootstrap as core_bootstrap
from jaxboot._inference import jackknife as core_jackknife
from jaxboot._inference.arguments import as_asked, as_methods
from jaxboot._inference.interval import Source, loop_sizes, summarize
from jaxboot._inference.results import Interval
from jaxboot._resamples import n_rows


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

    _kinds: tuple[Any, ...] = ()

    def _run(self, run: Callable[[Source, Any], Any], method: Any) -> Any:
        """`run(source, methods)` on these replicates."""
        data, statistic, plan, *rest = self._drawn()

        def on_source(statistic: Any, methods: Any) -> Any:
            return run((*padded(data, statistic, plan, list(methods.values())), *rest), methods)  # type: ignore[arg-type]

        return with_fallback(on_source, data, statistic, plan, as_methods(method), kinds=self._kinds)

    def _inherited(self, run: Callable[[Any], Any]) -> Any:
        """`run(fit)`, for a method of the base class."""
        problem = self._data, self._statistic, self._plan
        return with_fallback(lambda statistic, _: run(self._replace(_statistic=statistic)), *problem, kinds=self._kinds)

    def interval(self, method: Any = "bca", *, level: Any = 0.95, side: str = "two-sided") -> Any:
        """An `Interval` from these replicates, or a dict of them for a list of methods."""
        with numpy_face("bootstrap", self._data):
            found = self._run(lambda source, methods: summarize(source, methods, level, side), method)
            return deliver(as_asked(found, method), self.key)

    def p_value(self, null: Any = 0.0, *, method: Any = "bca", alternative: str = "two-sided") -> Any:
        """The least error rate at which the method's interval excludes `null`. It is never 0."""
        with numpy_face("bootstrap", self._data):
            null = core_bootstrap.as_null(null)
            if np.isnan(host_flatten(null)).any():
                raise ValueError("null is NaN. Pass the value of the statistic under the null hypothesis.")

            def run(source: Source, methods: Any) -> Any:
                return core_bootstrap.p_value_of(source, null, as_asked(methods, method), alternative)

            p, status = to_numpy(self._run(run, method))
        warn(describe(status))
        return p

    def resample(self, b: int) -> Any:
        """The data set whose statistic is `replicates[b]`. A plan that yields weights gives those."""
        with numpy_face("bootstrap", self._data):
            resample = to_numpy(self._inherited(lambda fit: core_bootstrap.Bootstrap.resample(fit, b)))
        return {name: resample[name] for name in self._data} if type(resample) is dict else resample

    def extend(self, n_more: int) -> Self:
        """A new `Bootstrap` with more resamples: the one that a longer run would have given."""
        with numpy_face("bootstrap", self._data):
            longer = self._inherited(lambda fit: core_bootstrap.Bootstrap.extend(fit, n_more))
            return deliver(longer._replace(_statistic=self._statistic))

    def plot(self, kind: str = "histogram", **options: Any) -> Any:
        """Draw the replicates. See `jaxboot.plot.bootstrap` for the kinds and options."""
        return plot.bootstrap(self, kind, **options)


class Jackknife(core_jackknife.Jackknife):
    __doc__ = core_jackknife.Jackknife.__doc__

    def interval(self, level: Any = 0.95, *, side: str = "two-sided") -> Interval:
        """The bias-corrected estimate ± Student's quantile times the standard error."""
        with numpy_face("jackknife", self.values):
            return deliver(super().interval(level, side=side))


def bootstrap(
    data: Any,
    statistic: Any,
    *,
    plan: Any = None,
    n_resamples: int = 9999,
    key: Any = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
    devices: Any = None,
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
        nan_policy: "raise", or "omit" to drop every row that has a missing value.
        devices: Those that share the resamples: "all", "local", a number or a list. The default is one.

    >>> fit = jb.bootstrap(jb.datasets.manly(), "mean", key=0)
    >>> print(f"{fit.estimate:.4f} {fit.standard_error:.2f}")
    1.0445 0.23
    """
    with spread(devices, key) as key, numpy_face("bootstrap", data):
        sizes, kinds = loop_sizes(n_resamples, batch_size), kinds_of(data)
        (data, statistic, plan), key = clean(data, statistic, plan, nan_policy), as_key(key)

        def run(statistic: Any, _: Any) -> Any:
            return core_bootstrap.from_source((*padded(data, statistic, plan), key, *sizes, None))

        fit = with_fallback(run, data, statistic, plan, kinds=kinds)
        fields = to_numpy(fit)._fields() | {"_data": data, "_statistic": statistic, "_plan": plan, "_kinds": kinds}
    result = Bootstrap(**fields)
    warn(result.notes)
    return result


def interval(
    data: Any,
    statistic: Any,
    *,
    method: Any = "bca",
    level: Any = 0.95,
    side: str = "two-sided",
    plan: Any = None,
    n_resamples: int = 9999,
    key: Any = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
    by: Any = None,
    devices: Any = None,
) -> Any:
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
    with spread(devices, key) as key, numpy_face("interval", data):
        sizes, methods, kinds = loop_sizes(n_resamples, batch_size), as_methods(method), kinds_of(data)
        if by is not None:
            found = grouped_intervals(data, statistic, plan, by, methods, level, side, sizes, as_key(key), nan_policy)
            return as_asked(found, method)
        (data, statistic, plan), key = clean(data, statistic, plan, nan_policy), as_key(key)

        def run(statistic: Any, methods: Any) -> Any:
            problem = padded(data, statistic, plan, list(methods.values()))
            return summarize((*problem, key, *sizes, None), methods, level, side)

        return deliver(as_asked(with_fallback(run, data, statistic, plan, methods, kinds=kinds), method), key)


def jackknife(data: Any, statistic: Any, *, plan: Any = None, nan_policy: str = "raise") -> Jackknife:
    """Leave out each unit in turn: a row, or whatever `plan` treats as one. See `bootstrap` for the arguments.

    >>> result = jb.jackknife(jb.datasets.manly(), np.std)
    >>> print(f"{result.bias_corrected:.5f} {result.standard_error:.3f}")
    1.09616 0.273
    """
    with numpy_face("jackknife", data):
        kinds = kinds_of(data)
        data, statistic, plan = clean(data, statistic, plan, nan_policy)
        grown, _, grown_plan = padded(data, statistic, plan)

        def run(statistic: Any, _: Any) -> Any:
            return core_jackknife.jackknife(grown, statistic, plan=grown_plan)

        fields = to_numpy(with_fallback(run, data, statistic, plan, kinds=kinds))._fields()
        if grown_plan is not plan:
            sizes = [n_rows(sample) for sample in plan.samples(data)]
            real = np.concatenate([np.arange(capacity(n)) < n for n in sizes])
            for name in ("values", "pseudovalues", "influence"):
                fields[name] = jax.tree.map(lambda column: column[real], fields[name])
        return deliver(Jackknife(**fields))
