"""Hypothesis tests for NumPy users."""

from typing import Any

import jax
import numpy as np

from jaxboot._base import checks
from jaxboot._base.components import host_flatten
from jaxboot._host.face import as_key, deliver, numpy_face
from jaxboot._host.inputs.arrays import as_columns, columns_of
from jaxboot._host.inputs.data import clean, complete_rows, has_missing
from jaxboot._host.padding import padded
from jaxboot._host.python.fallback import kinds_of, with_fallback
from jaxboot._hypotheses import anova, permutation
from jaxboot._hypotheses.inversion import VarianceRatio, as_ratio, invert, on_log_scale
from jaxboot._hypotheses.null_draws import listed
from jaxboot._inference.arguments import as_asked, as_methods
from jaxboot._inference.bootstrap import as_null
from jaxboot._inference.interval import loop_sizes
from jaxboot._inference.results import TestResult
from jaxboot.plans import Independent, Paired


def bootstrap_test(
    data: Any,
    statistic: Any,
    *,
    null: Any = 0.0,
    method: Any = "studentized",
    alternative: str = "two-sided",
    plan: Any = None,
    n_resamples: int = 9999,
    key: Any = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
) -> Any:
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
    with numpy_face("bootstrap_test", data):
        sizes, null, kinds = loop_sizes(n_resamples, batch_size), as_null(null), kinds_of(data)
        if not jax.tree.leaves(null) or not np.isfinite(host_flatten(null)).all():
            raise ValueError("null must be finite. Pass the value of the statistic under the null hypothesis.")
        (data, statistic, plan), key = clean(data, statistic, plan, nan_policy), as_key(key)

        def tests(statistic: Any, methods: Any) -> Any:
            problem = padded(data, statistic, plan, list(methods.values()))
            return invert((*problem, key, *sizes, None), null, methods, alternative)

        found = with_fallback(tests, data, statistic, plan, as_methods(method), kinds=kinds)
        return deliver(as_asked(found, method), key)


def variance_ratio_test(
    x: Any,
    y: Any,
    *,
    ratio: Any = 1.0,
    method: Any = "studentized",
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    key: Any = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
) -> Any:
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
    samples: Any,
    statistic: Any,
    *,
    paired: bool = False,
    association: bool = False,
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    key: Any = None,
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
    with numpy_face("permutation_test", samples):
        given, key = _samples(samples), as_key(key)
        given, statistic, scheme = permutation.prepare_samples(given, statistic, paired, association)
        apart = isinstance(scheme, permutation.Pooled)
        given = _complete(given, nan_policy, together=not apart)
        options: dict[str, Any] = {"alternative": alternative, "n_resamples": n_resamples, "batch_size": batch_size}

        def test(statistic: Any, _: Any) -> TestResult:
            return permutation.permutation_test(
                given, statistic, paired=paired, association=association, key=key, **options
            )

        plan, kinds = Independent() if apart else Paired(), kinds_of(tuple(_named(samples).values()))
        return deliver(with_fallback(test, given, statistic, plan, kinds=kinds), key)


def anova_test(
    samples: Any,
    *,
    statistic: str = "james",
    n_resamples: int = 9999,
    key: Any = None,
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
    with numpy_face("anova_test", samples):
        groups, key = _complete(_samples(samples), nan_policy, together=False), as_key(key)
        result = anova.anova_test(groups, statistic=statistic, n_resamples=n_resamples, key=key, batch_size=batch_size)
        return deliver(result, key)


def _named(samples: Any) -> dict[Any, Any]:
    columns = columns_of(samples)
    return dict(enumerate(listed(samples))) if columns is None else columns


def _samples(samples: Any) -> tuple[Any, ...]:
    return tuple(as_columns(sample, f"samples[{name!r}]") for name, sample in _named(samples).items())


def _complete(samples: tuple[Any, ...], nan_policy: str, together: bool) -> tuple[Any, ...]:
    """Finite samples. With `together`, a row that is dropped from one is dropped from all."""
    if not has_missing(samples, "samples", checks.omits(nan_policy)):
        return samples
    kept = [complete_rows(samples if together else sample) for sample in samples]
    return tuple(jax.tree.map(lambda v, rows=rows: v[rows], s) for s, rows in zip(samples, kept, strict=True))
