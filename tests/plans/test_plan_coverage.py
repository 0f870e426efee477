"""Each plan inside a study, where independent rows would mislead or theory gives the coverage."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

import jaxboot as jb
from jaxboot import methods, plans

COUNT, LEVEL = 1000, 0.9
Z = stats.norm.ppf(0.95)
DOUBLE = methods.Double(n_inner=39)


def coverages(simulate, statistic, truth, **options):
    study = jb.coverage(
        simulate, statistic, truth=truth, level=LEVEL, n_resamples=99, n_datasets=COUNT, key=0, **options
    )
    assert not study.table["failed"].any()
    return study.table["coverage"]


def assert_covers(found, expected=LEVEL):
    """Within 4 standard errors."""
    np.testing.assert_allclose(found, expected, atol=4 * np.sqrt(expected * (1 - expected) / COUNT))


def when_variance_is(ratio, df=np.inf):
    """The coverage of a normal interval whose variance is this multiple of the true one."""
    return 2 * stats.t.cdf(Z * np.sqrt(ratio), df) - 1


@pytest.mark.slow
def test_cluster():
    labels = np.arange(20).repeat(np.arange(20) % 4 + 1)
    size = np.bincount(labels)
    assert when_variance_is(1.25 * labels.size / (size @ size + 0.25 * labels.size)) < 0.7  # what Iid would give

    def simulate(key):
        noise = jb.random.normal(key, 20 + labels.size)
        return noise[labels] + 0.5 * noise[20:]

    assert_covers(coverages(simulate, "mean", 0.0, plan=plans.Cluster(labels), methods=["studentized", DOUBLE]))


@pytest.mark.slow
def test_block_with_an_estimated_length():
    n, phi = 300, 0.5
    lags = np.arange(n)
    covariance = linalg.toeplitz(phi**lags)
    root = np.linalg.cholesky(covariance)
    # The stationary bootstrap discounts the autocovariance at lag k by (1 − 1/length)ᵏ.
    best = (n * (2 * phi / (1 - phi**2)) ** 2) ** (1 / 3)
    seen = (linalg.toeplitz((1 - 1 / best) ** lags) * (covariance - covariance.mean())).sum()
    expected = when_variance_is(seen / covariance.sum(), n / best)
    assert expected > when_variance_is(n / covariance.sum()) + 0.15  # what Iid would give
    found = coverages(lambda key: root @ jb.random.normal(key, n), "mean", 0.0, plan="block", methods="normal")
    assert_covers(found, expected)


SLOPE = jb.stats.OfMeans(lambda x, y: (x * y, x * x), lambda m: m[0] / m[1])
THROUGH_ZERO = {"fit": lambda x, y: x @ y / (x @ x), "predict": lambda b, x: b * x}


@pytest.mark.slow
def test_residual_where_a_few_rows_hold_all_the_leverage():
    x = np.r_[np.full(14, 0.3), 2.0, -3.0]
    plan = plans.Residual(**THROUGH_ZERO)
    found = coverages(lambda key: (x, x + jb.random.normal(key, 16)), SLOPE, 1.0, plan=plan, methods=DOUBLE)
    assert_covers(found)


def test_wild_where_the_variance_grows_with_x():
    x = np.linspace(-1, 1, 40)
    assert when_variance_is(np.mean(x**4) * np.mean(x**2) / np.mean(x**6)) < 0.8  # what Residual would give
    plan = plans.Wild(**THROUGH_ZERO)
    found = coverages(
        lambda key: (x, x + x**2 * jb.random.normal(key, 40)), SLOPE, 1.0, plan=plan, methods="studentized"
    )
    assert_covers(found)


def test_bayesian():
    # The posterior variance of a mean is Σ(x − x̄)²/(n(n + 1)).
    found = coverages(lambda key: jb.random.normal(key, 5), "mean", 0.0, plan="bayesian", methods="normal")
    assert_covers(found, when_variance_is(4 / 6, df=4))


def test_poisson_for_a_total_of_rare_events():
    # Of 60 places, a third hold an event. Their total varies as 60·p(1 − p), and the weights give 60·p.
    total = jb.stats.Weighted(lambda x, w: w @ x)
    events = np.arange(61)
    expected = stats.binom.pmf(events, 60, 1 / 3) @ (np.abs(events - 20) <= Z * np.sqrt(events))
    found = coverages(lambda key: jb.random.uniform(key, 60) < 1 / 3, total, 20.0, plan="poisson", methods="normal")
    assert_covers(found, expected)


def test_smoothed():
    # Noise of bandwidth 1 doubles the variance of standard normal rows.
    found = coverages(lambda key: jb.random.normal(key, 30), "mean", 0.0, plan=plans.Smoothed(1), methods="normal")
    assert_covers(found, when_variance_is(2, df=4 * 29))


def test_subsample_for_a_maximum():
    # Iid reaches two spacings beyond the maximum, which covers 1 − 2⁻² of the time.
    plan = plans.Subsample(20, rate=1)
    assert_covers(
        coverages(lambda k: jb.random.uniform(k, 600), jnp.max, 1.0, plan=plan, methods="basic", side="upper")
    )
