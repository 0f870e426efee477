"""Hypothesis tests for NumPy users."""

from collections.abc import Hashable
from typing import Any, TypedDict, Unpack, overload

import jax
import numpy as np

from jaxboot._base import checks
from jaxboot._base.components import host_flatten
from jaxboot._base.types import Arrays, Data, Seed, Value
from jaxboot._compile.staging import staged
from jaxboot._host.call import run, scope
from jaxboot._host.face import deliver, numpy_face, warn
from jaxboot._host.inputs.arrays import as_columns, columns_of, take_rows
from jaxboot._host.inputs.data import (
    Calling,
    HostTask,
    complete_rows,
    converted,
    frames_of,
    has_missing,
)
from jaxboot._host.inputs.pairing import reordered, taken_apart
from jaxboot._host.padding import padded, padded_to_permute
from jaxboot._hypotheses import anova, permutation
from jaxboot._hypotheses.inversion import (
    VarianceRatio,
    as_ratio,
    inversion_settings,
    inverted_tests,
    on_log_scale,
)
from jaxboot._hypotheses.null_draws import listed
from jaxboot._inference.arguments import ManyMethods, as_asked
from jaxboot._inference.results import TestResult
from jaxboot.methods._method import MethodLike
from jaxboot.plans import Independent, Paired
from jaxboot.plans._plan import PlanLike
from jaxboot.stats._statistic import Function, StatisticLike


class _Options(TypedDict, total=False):
    alternative: str
    n_resamples: int
    key: Seed
    batch_size: int | None
    nan_policy: str


class _TestOptions(_Options, total=False):
    null: Value
    plan: PlanLike | None


class _RatioOptions(_Options, total=False):
    ratio: Value


@overload
def bootstrap_test(  # type: ignore[overload-overlap]  # a str is a sequence too
    data: Data, statistic: StatisticLike, *, method: MethodLike = ..., **options: Unpack[_TestOptions]
) -> TestResult: ...
@overload
def bootstrap_test(
    data: Data, statistic: StatisticLike, *, method: ManyMethods, **options: Unpack[_TestOptions]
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
    key: Seed = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
) -> TestResult | dict[str, TestResult]:
    """Test the value of a statistic. The p-value is the least error rate at which its interval excludes `null`.

    With one key, the test rejects at α exactly when `interval` at level 1 − α excludes `null`.

    Args:
        null: The value under the null hypothesis: one number, or one for each component.
        method: Any method of `interval`. A list gives a dict of results from the same replicates.
        alternative: "two-sided", "greater" (the true value exceeds `null`) or "less".

    The other arguments are those of `bootstrap`.

    >>> result = jb.bootstrap_test(jb.datasets.manly(), "mean", null=0.5, alternative="greater", key=0)
    >>> bool(result.p_value < 0.01)
    True
    """
    with scope("bootstrap_test", data, key) as key:
        null, *settings = inversion_settings(null, method, alternative)
        if not jax.tree.leaves(null) or not np.isfinite(host_flatten(null)).all():
            raise ValueError("null must be finite. Pass the value of the statistic under the null hypothesis.")
        task = HostTask.read(data, statistic, plan, nan_policy).drawing(n_resamples, key, batch_size)
        found = run(inverted_tests, task, null, *settings)
        return as_asked(deliver(found, key, task.omitted), method)


@overload
def variance_ratio_test(  # type: ignore[overload-overlap]  # a str is a sequence too
    x: Data, y: Data, *, method: MethodLike = ..., **options: Unpack[_RatioOptions]
) -> TestResult: ...
@overload
def variance_ratio_test(
    x: Data, y: Data, *, method: ManyMethods, **options: Unpack[_RatioOptions]
) -> dict[str, TestResult]: ...
def variance_ratio_test(
    x: Data,
    y: Data,
    *,
    ratio: Value = 1.0,
    method: MethodLike | ManyMethods = "studentized",
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    key: Seed = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
) -> TestResult | dict[str, TestResult]:
    """Test var(x)/var(y) = `ratio` for two independent samples, without assuming that they are normal.

    Each sample is resampled on its own, and the replicates are centred on the observed ratio. The names
    "studentized" and "symmetric" work on the log scale, where the ratio is nearer to pivotal. The other
    arguments are those of `bootstrap_test`.

    >>> x = np.arange(30)
    >>> result = jb.variance_ratio_test(2 * x, x, key=0)
    >>> print(f"{result.statistic:.1f}", result.p_value < 0.01)
    4.0 True
    """
    with numpy_face("variance_ratio_test", x, y):
        data, ratio = (as_columns(x, "x"), as_columns(y, "y")), as_ratio(ratio)
    options: dict[str, Any] = {"n_resamples": n_resamples, "batch_size": batch_size, "nan_policy": nan_policy}
    return bootstrap_test(
        data, VarianceRatio(), null=ratio, method=on_log_scale(method), alternative=alternative, key=key, **options
    )


def permutation_test(
    samples: Data,
    statistic: StatisticLike,
    *,
    paired: bool = False,
    association: bool = False,
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    key: Seed = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
) -> TestResult:
    """Test that samples are exchangeable, by comparing a statistic with its values over their rearrangements.

    If there are at most `n_resamples` arrangements, all are used and the p-value is exact. Otherwise it is
    (k + 1)/(n_resamples + 1), where k random ones are at least as extreme. Two-sided is twice the smaller side.

    Args:
        samples: A tuple, list, dict or frame of two or more samples, whose rows are observations.
        statistic: A name such as "mean_difference", or a function with an argument for each sample. For
            independent samples it must not depend on the order of a sample's rows.
        paired: Exchange values only within a row. A single sample of differences has its signs flipped.
        association: Test that paired variables are independent, by shuffling the rows of all but the first.
            The statistic "correlation" implies it.
        alternative: "two-sided", "greater" (the statistic is larger than under the null) or "less".

    The other arguments are those of `bootstrap`.

    >>> result = jb.permutation_test(([2, 5, 3, 6, 7, 2, 5], [20, 5, 13, 12, 7, 2, 2]), "mean_difference")
    >>> result.method, round(result.p_value * 3432)
    ('exact permutation', 460)
    """
    with scope("permutation_test", samples, key) as key:
        named = _named(samples)
        floats, statistic, scheme = permutation.prepare_samples(_floats(named), statistic, paired, association)
        apart = isinstance(scheme, permutation.Pooled)
        warn(taken_apart(samples, "paired=True") if apart else reordered(samples))
        complete, omitted = _complete(floats, nan_policy, together=not apart)
        data, statistic, scheme = permutation.prepare_samples(complete, statistic, paired, association)
        given = tuple(named.values())
        columns = converted(given, statistic)[1] if type(statistic) is Function else None
        task = HostTask(
            data, statistic, Independent() if apart else Paired(), calling=Calling(columns, frames_of(given))
        )
        task = permutation.with_arrangements(task, scheme, n_resamples, key, batch_size)
        found = run(permutation.permute, *padded_to_permute(task, scheme), checks.alternative(alternative), pad=False)
        return deliver(found, key, omitted)


def anova_test(
    samples: Data,
    *,
    statistic: str = "james",
    n_resamples: int = 9999,
    key: Seed = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
) -> TestResult:
    """Test that several groups have one mean, whatever their shapes and variances (Fisher and Hall 1990).

    Each group is centred on its own mean and resampled on its own. Large values of the statistic reject.

    Args:
        samples: A tuple, list, dict or frame with an array for each group. Several columns are several tests.
        statistic: "james", Σwᵢ(x̄ᵢ − x̄)² with wᵢ = nᵢ/sᵢ² and x̄ the weighted mean; or "f", the F ratio, for
            groups of equal variance.

    The other arguments are those of `bootstrap`.

    >>> x = np.arange(10)
    >>> bool(jb.anova_test([x, x + 1, x + 9], key=0).p_value < 0.01)
    True
    """
    with scope("anova_test", samples, key) as key:
        groups, omitted = _complete(_floats(_named(samples)), nan_policy, together=False)
        task = anova.task_of(groups, statistic).drawing(n_resamples, key, batch_size)
        return deliver(staged(anova.compare_means, padded(task)), key, omitted)


def _named(samples: Data) -> dict[Hashable, Data]:
    columns = columns_of(samples)
    return dict(enumerate(listed(samples))) if columns is None else columns


def _floats(named: dict[Hashable, Data]) -> tuple[Arrays, ...]:
    return tuple(as_columns(sample, f"samples[{name!r}]") for name, sample in named.items())


def _complete(samples: tuple[Arrays, ...], nan_policy: str, together: bool) -> tuple[tuple[Arrays, ...], int]:
    """Finite samples, and how many rows that took. With `together`, a row that one loses is dropped from all."""
    if not has_missing(samples, "samples", checks.omits(nan_policy)):
        return samples, 0
    kept = [complete_rows(samples if together else sample) for sample in samples]
    return tuple(map(take_rows, samples, kept)), sum(int((~rows).sum()) for rows in (kept[:1] if together else kept))
