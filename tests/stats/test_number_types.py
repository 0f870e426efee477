"""Weights that are shares, floats that are narrow, and integers that are long."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot import stats

VALUES = np.array([1.0, 2, 3, 4, 100])
STEPS = 30 * np.arange(50) + np.arange(50) ** 2 % 7
SMALL = {"n_resamples": 99, "key": jax.random.key(0)}


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [(stats.median, 3), (stats.quantile(0.9), 61.6), (stats.trimmed_mean(0.2), 3), (stats.variance, 1902.5)],
)
def test_equal_shares_give_the_unweighted_value(statistic, expected):
    weighted = jax.jit(lambda weights: statistic(VALUES, weights=weights))
    assert_allclose([weighted(np.full(5, share)) for share in (0.2, 0.3, 1e-30)], expected, 1e-5)


def test_unequal_shares_give_the_variance_for_reliability_weights():
    shares = [0.1, 0.4, 0.3, 0.15, 0.05]
    assert_allclose(stats.variance(VALUES, weights=shares), np.cov(VALUES, aweights=shares), 1e-5)
    assert_allclose(stats.variance(VALUES, weights=[2, 0, 1, 3, 1]), np.cov(VALUES, fweights=[2, 0, 1, 3, 1]), 1e-5)
    with pytest.raises(ValueError, match="one entry for each of the 5 rows"):
        stats.median(VALUES, weights=[1, 1])


@pytest.mark.parametrize(
    ("dtype", "statistic"),
    [
        (jnp.bfloat16, lambda v: v.mean()),
        pytest.param(jnp.float16, stats.OfMeans(jnp.log, jnp.exp), marks=pytest.mark.slow),
    ],
)
def test_half_precision_is_widened_for_a_users_function(dtype, statistic):
    narrow = jnp.asarray(300 + STEPS / 100, dtype)
    found, expected = (jb.core.bootstrap(x, statistic, **SMALL) for x in (narrow, narrow.astype(np.float32)))
    assert found.status == 0
    assert_allclose(found.replicates, expected.replicates, 1e-6)


@pytest.mark.parametrize(
    ("dtype", "origin"),
    [(np.int32, -1_700_000_000), pytest.param(np.uint32, 4 * 10**9, marks=pytest.mark.slow), (np.int64, 17 * 10**17)],
)
def test_integers_far_from_zero_keep_their_digits_or_give_nothing(dtype, origin):
    def figures(x, y):
        kept = [stats.std(x), stats.skewness(y), stats.correlation(x, y), stats.mean_difference(x, y)]
        return [*kept, stats.ols(x, np.sqrt(STEPS))[1]], [stats.mean(x), stats.median(x)]

    other = STEPS**2 // 1000
    with jax.enable_x64(dtype == np.int64):
        kept, lost = jax.jit(figures)((origin + STEPS).astype(dtype), (origin + other).astype(dtype))
    expected = [STEPS.std(ddof=1), scipy.stats.skew(other), np.corrcoef(STEPS, other)[0, 1], (STEPS - other).mean()]
    assert_allclose(kept, [*expected, np.polyfit(STEPS, np.sqrt(STEPS), 1)[0]], 1e-4)
    assert np.isnan(lost).all()


def test_long_integers_are_flagged_or_refused_only_where_digits_matter():
    def median(x):
        return jb.core.bootstrap(x, "median", **SMALL)

    assert median((1_700_000_000 + STEPS).astype(np.int32)).status & jb.Status.INVALID
    wide = median(1_000_001 * STEPS)
    assert wide.status == 0
    assert_allclose(wide.estimate, np.median(1_000_001 * STEPS), 1e-6)
    with pytest.raises(ValueError, match="beyond 32 bits"):
        median(17 * 10**17 + STEPS)
