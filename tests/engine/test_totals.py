"""A total changes with the sample's size, which the jackknife must not take for bias."""

import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb

pytestmark = plain.quiet

X = np.random.default_rng(0).gamma(9, 1, 100)
P = plain.tails(0.95)
TOTAL = jb.stats.Weighted(lambda x, w: w @ x)
METHODS = ["jackknife", "abc", "hinkley_wei", "bca", "studentized"]


def intervals(data, statistic, plan, methods=METHODS):
    return jb.interval(data, statistic, plan=plan, method=methods, n_resamples=999, key=0)


@pytest.mark.slow
def test_a_poisson_total_has_the_moments_of_a_compound_poisson_sum():
    found, fit = intervals(X, TOTAL, "poisson"), jb.bootstrap(X, TOTAL, plan="poisson", n_resamples=999, key=0)
    t, error, z = X.sum(), np.sqrt(X @ X), scipy.stats.norm.ppf(P)
    a, wider = (X**3).sum() / (6 * error**3), error * np.sqrt(100 / 99)
    weights = np.array([fit.resample(b) for b in range(999)])
    pivots = (weights @ X - t) / np.sqrt(weights @ X**2 / (1 - 1 / weights.sum(axis=1)))
    expected = {
        "jackknife": t + scipy.stats.t.ppf(P, 99) * wider,
        "abc": t + error * (a + z) / (1 - a * (a + z)) ** 2,
        "hinkley_wei": t + wider * (z + a * (error / wider) ** 3 * (2 * z**2 + 1)),
        "bca": plain.bca(fit.replicates, t, a, P),
        "studentized": t - wider * plain.quantile(pivots, 1 - P),
    }
    for name, limits in expected.items():
        assert_allclose(plain.limits(found[name]), limits, rtol=1e-9, err_msg=name)
        assert found[name].status == 0


@pytest.mark.slow
def test_a_total_of_clusters_is_their_number_times_their_mean():
    labels = np.arange(100) ** 2 // 500
    sums, plan = np.bincount(labels, X), jb.plans.Cluster(labels)
    methods = [*METHODS[:-1], jb.methods.Studentized("delta")]
    found = intervals(X, TOTAL, plan, methods)
    for name, ci in intervals(20 * sums, "mean", jb.plans.Cluster(np.arange(20)), methods).items():
        assert_allclose(plain.limits(found[name]), plain.limits(ci), rtol=1e-9, err_msg=name)


def test_totals_and_averages_are_told_apart_in_one_statistic():
    def parts(x, w):
        n, total = w.sum(), w @ x
        return jnp.stack([n, w @ (x - 9), jnp.log(total), 1 / total, total / n, w @ (x - total / n) ** 2 / (n - 1)])

    result, t, squares = jb.jackknife(X, jb.stats.Weighted(parts), plan="poisson"), X.sum(), X @ X
    totals = np.sqrt(np.array([100, (X - 9) @ (X - 9), squares / t**2, squares / t**4]) * 100 / 99)
    averages = [np.sqrt(99) * plain.left_out(X, f).std() for f in (np.mean, lambda x: x.var(ddof=1))]
    # For the two curved functions, these are the leading terms in 1/n.
    assert_allclose(result.standard_error[2:4], totals[2:], rtol=2 / 100)
    assert_allclose(result.bias[2:4], [-squares / (2 * t**2), squares / t**3], rtol=3 / 100)
    assert_allclose(result.standard_error[[0, 1, 4, 5]], [*totals[:2], *averages], rtol=1e-9)
    assert_allclose(result.bias[[0, 1, 4, 5]], 0, atol=1e-9)


@pytest.mark.parametrize("groups", [1, 4])
def test_a_total_of_rows_has_cochrans_standard_error(groups):
    total = jb.stats.OfMeans(lambda x: x, lambda mean, n: n * mean, sized=True)
    result = jb.jackknife(X, total, plan=jb.plans.Stratified(np.arange(100) % groups) if groups > 1 else None)
    parts = X.reshape(-1, groups)
    assert result.standard_error == pytest.approx(np.sqrt(len(parts) * parts.var(axis=0, ddof=1).sum()), rel=1e-9)
    assert result.bias == pytest.approx(0, abs=1e-8)


def test_a_plain_total_is_flagged():
    result = jb.jackknife(X, lambda x: jnp.stack([x.sum(), (x > 9).sum(), x.mean(), x.var()]))
    assert result.status.tolist() == [jb.Status.SHRINKING_TOTAL] * 2 + [0] * 2
