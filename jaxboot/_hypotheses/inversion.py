"""Tests that invert an interval, so that the two always agree."""

from typing import ClassVar, TypedDict, Unpack, overload

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.table import Table
from jaxboot._base.types import AnyArray, Arrays, Data, Key, Level, Value
from jaxboot._compile.staging import staged
from jaxboot._engine.resampling import Resampling
from jaxboot._hypotheses.null_draws import toward
from jaxboot._hypotheses.step_down import step_down
from jaxboot._inference.arguments import ManyMethods, Methods, as_asked, as_methods
from jaxboot._inference.bootstrap import as_null
from jaxboot._inference.limits import inverted
from jaxboot._inference.results import ByMethod, TestResult, spread_over
from jaxboot._inference.task import Options, Task
from jaxboot.methods import Method, Studentized
from jaxboot.methods._method import MethodLike, as_method
from jaxboot.plans._plan import PlanLike
from jaxboot.stats._means import Finish, FromMeans
from jaxboot.stats._moments import central_square, standardized
from jaxboot.stats._shapes import two_samples
from jaxboot.stats._statistic import StatisticLike


class TestResults(ByMethod[TestResult]):
    """A `TestResult` for each method."""

    __test__ = False

    def _table(self) -> Table:
        columns: dict[str, list[object]] = {"method": []}
        notes = []
        for label, result in self.items():
            table = result._table()
            columns["method"] += [label] * len(table.columns["p_value"])
            for name, values in table.columns.items():
                columns.setdefault(name, []).extend(values)
            notes += [f"({label}) {note}" for note in table.notes]
        return Table(columns, f"Bootstrap tests, {next(iter(self.values())).alternative}", notes)


class _TestOptions(Options, total=False):
    null: Value
    alternative: str


class _RatioOptions(TypedDict, total=False):
    ratio: Level
    alternative: str
    n_resamples: int
    batch_size: int | None


@overload
def bootstrap_test(  # type: ignore[overload-overlap]  # a str is a sequence too
    data: Data, statistic: StatisticLike, *, method: MethodLike = ..., key: Key, **options: Unpack[_TestOptions]
) -> TestResult: ...
@overload
def bootstrap_test(
    data: Data, statistic: StatisticLike, *, method: ManyMethods, key: Key, **options: Unpack[_TestOptions]
) -> dict[str, TestResult]: ...
def bootstrap_test(
    data: Data,
    statistic: StatisticLike,
    *,
    null: Value = 0.0,
    method: MethodLike | ManyMethods = "studentized",
    alternative: str = "two-sided",
    plan: PlanLike | None = None,
    n_resamples: int = 9999,
    key: Key,
    batch_size: int | None = None,
) -> TestResult | dict[str, TestResult]:
    """A test by inverting an interval, as a pure function of the data, `null` and the key.

    The arguments are those of `jaxboot.bootstrap_test`.

    >>> result = jb.core.bootstrap_test(jnp.arange(20.0), "mean", null=-5.0, key=jax.random.key(0))
    >>> bool(result.p_value < 0.001)
    True
    """
    task = Task.of(data, statistic, plan).drawing(n_resamples, key, batch_size)
    return as_asked(staged(inverted_tests, task, *inversion_settings(null, method, alternative)), method)


def inversion_settings(null: Value, method: MethodLike | ManyMethods, alternative: str) -> tuple[Value, Methods, str]:
    """The checked arguments of `inverted_tests`."""
    return as_null(null), tuple(as_methods(method).items()), checks.alternative(alternative)


def inverted_tests(task: Task, null: Value, methods: Methods, alternative: str) -> TestResults:
    """Each method's test, from the same replicates."""
    fit, found = task.resampling(summarized=True), TestResults()
    null, restore = spread_over(null, fit.structure, "null").astype(fit.estimate.dtype), fit.structure.restore
    for label, method in methods:
        chosen = method.resolve(fit)
        p, quality = inverted(chosen, fit, null, alternative)
        found[label] = TestResult(
            statistic=restore(fit.estimate),
            p_value=restore(p),
            mc_error=restore(quality.mc_error),
            status=restore(quality.status),
            adjusted_p_value=restore(p if p.size == 1 else _adjusted(chosen, fit, null, alternative, p)),
            alternative=alternative,
            method=label if chosen is method else chosen.label,
            n_failed=restore(quality.dropped),
        )
    return found


def _adjusted(method: Method, fit: Resampling, null: Array, alternative: str, p: Array) -> Array:
    """Max-T over the method's own pivots, or else over the replicates in units of their standard error."""
    if isinstance(method, Studentized):
        pivot = method._pivot(fit)
        observed, draws = pivot.of_value(null), pivot.draws
    else:
        unit = fit.distribution.finite().moments(fit.estimate)[1]
        observed, draws = (fit.estimate - null) / unit, (fit.replicates - fit.estimate) / unit
    # With no spread, or a null outside the transform's domain, only the direction is known.
    direction = jnp.where(fit.estimate == null, 0, jnp.sign(fit.estimate - null) * jnp.inf)
    observed = jnp.where(jnp.isnan(p), jnp.nan, jnp.where(jnp.isnan(observed), direction, observed))
    draws = jnp.where(jnp.isfinite(draws) | jnp.isinf(fit.replicates), draws, jnp.nan)
    tolerance = jnp.finfo(p.dtype).eps * 64 * jnp.sqrt(fit.problem.size + 1.0).astype(p.dtype)
    return jnp.maximum(p, step_down(toward(observed, alternative), toward(draws, alternative), tolerance))


class VarianceRatio(FromMeans):
    """The variance of the first sample over that of the second, each with divisor n − 1."""

    default_plan: ClassVar[str] = "independent"

    def arrange(self, data: Arrays) -> Arrays:
        x, y = two_samples(data, "variance ratio")
        if x.shape[1:] != y.shape[1:]:
            raise ValueError(f"x and y must have the same columns, not the shapes {x.shape} and {y.shape}.")
        return x, y

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        (x, x_scale), (y, y_scale) = (standardized(jnp.asarray(sample)) for sample in data)

        def finish(means: list[list[Array]], sizes: tuple[Array, ...]) -> Array:
            above, below = (central_square(m[0], m[1], n) * n / (n - 1) for m, n in zip(means, sizes, strict=True))
            return above / below * (x_scale / y_scale) ** 2

        return ((x, x**2), (y, y**2)), finish


def on_log_scale(method: MethodLike | ManyMethods) -> MethodLike | ManyMethods:
    """The methods, with the logarithm as the scale of a bootstrap-t that is given by its name."""
    if isinstance(method, dict):
        return {label: _logged(entry) for label, entry in method.items()}
    return [_logged(entry) for entry in method] if isinstance(method, list | tuple) else _logged(method)


def _logged(method: object) -> Method:
    chosen = as_method(method)
    return chosen._replace(transform="log") if isinstance(method, str) and isinstance(chosen, Studentized) else chosen


def as_ratio(ratio: Level) -> AnyArray:
    """A null ratio, which must be positive. A traced one that is not becomes NaN."""
    if is_traced(ratio):
        return jnp.where(jnp.asarray(ratio) > 0, jnp.asarray(ratio), jnp.nan)
    if np.asarray(ratio).dtype.kind not in "iuf":
        raise TypeError(f"ratio must be a positive number, not {ratio!r}.")
    if not (np.isfinite(ratio) & (np.asarray(ratio) > 0)).all():
        raise ValueError(f"ratio must be positive and finite, not {ratio!r}. For equal variances pass ratio=1.")
    return np.asarray(ratio, float)


@overload
def variance_ratio_test(  # type: ignore[overload-overlap]  # a str is a sequence too
    x: Data, y: Data, *, method: MethodLike = ..., key: Key, **options: Unpack[_RatioOptions]
) -> TestResult: ...
@overload
def variance_ratio_test(
    x: Data, y: Data, *, method: ManyMethods, key: Key, **options: Unpack[_RatioOptions]
) -> dict[str, TestResult]: ...
def variance_ratio_test(
    x: Data,
    y: Data,
    *,
    ratio: Level = 1.0,
    method: MethodLike | ManyMethods = "studentized",
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    key: Key,
    batch_size: int | None = None,
) -> TestResult | dict[str, TestResult]:
    """A test of var(x)/var(y) = `ratio`, as a pure function. See `jaxboot.variance_ratio_test`.

    >>> x = jnp.arange(30.0)
    >>> float(jb.core.variance_ratio_test(2 * x, x, key=jax.random.key(0)).statistic)
    4.0
    """
    options: _TestOptions = {"alternative": alternative, "n_resamples": n_resamples, "batch_size": batch_size}
    options["null"] = as_ratio(ratio)
    return bootstrap_test((x, y), VarianceRatio(), method=on_log_scale(method), key=key, **options)
