"""The five ready-made parametric problems. Monte Carlo limits get four standard errors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxboot as jb
from jaxboot._cli.reproduce import Options, reproduce
from jaxboot._numerics.weighted_pivots import f_sum_quantile, t_sum_quantile

COX = [10.91, 3.94], [40.13, 6.95], [7, 7]
RATIO = {"method": ["percentile", "fieller"], "key": 0}
COMMON = {"method": ["percentile", "fairweather", "jordan_krishnamoorthy"], "key": 0}


def assert_near(ci, limits, rounding, both_noisy=False):
    allowed = rounding + 4 * np.sqrt(1 + both_noisy) * np.array(ci.mc_error)
    assert np.all(np.abs(np.array([ci.low, ci.high]) - limits) <= allowed), (ci, limits)
    assert np.all(np.array(ci.mc_error) <= 0.03 * ci.width)


def test_poisson_mean():
    options = {"method": ["percentile", "bca", "exact"], "key": 0}
    found = jb.poisson_mean_interval(56, 10, **options)
    assert_near(found["exact"], scipy.stats.chi2.ppf([0.025, 0.975], [112, 114]) / 20, 1e-9)
    assert_near(found["percentile"], (4.2, 7.1), 0.1)  # a limit may fall on the next count
    z0, a = scipy.stats.norm.ppf(scipy.stats.poisson.cdf([55, 56], 56).mean()), 1 / (6 * np.sqrt(56))
    w = z0 + scipy.stats.norm.ppf([0.025, 0.975])
    assert_near(found["bca"], scipy.stats.poisson.ppf(scipy.stats.norm.cdf(z0 + w / (1 - a * w)), 56) / 10, 0.1)

    with pytest.warns(jb.BootstrapWarning, match="exact bound"):
        found = jb.poisson_mean_interval(0, 5, **options)
    assert found["bca"].status & jb.Status.BOUNDARY and found["exact"].status == 0
    assert_near(found["exact"], (0, -np.log(0.025) / 5), 1e-9)


def test_correlation():
    options = {"method": ["percentile", "bc", "bca", "fisher", "exact"], "level": 0.9, "key": 0}
    found = jb.correlation_interval(0.7763745, 15, **options)
    assert_near(found["exact"], (0.4970, 0.8987), 1e-4)
    assert_near(found["percentile"], (0.5369, 0.9114), 1e-4)
    assert_near(found["bc"], (0.4898, 0.8999), 1e-4)
    assert_near(found["bca"], (0.4898, 0.8999), 1e-4)
    assert_near(found["fisher"], np.tanh(np.arctanh(0.7763745) + np.array([-1, 1]) * 1.644854 / np.sqrt(12)), 1e-6)

    # For large n, artanh r is normal with the bias ρ/2(n − 1), to within terms of order n^−1.5.
    r, n = 1 - 1e-9, 5000
    z = np.arctanh(r) - r / (2 * n - 2) + np.array([-1, 1]) * 1.644854 / np.sqrt(n - 3)
    np.testing.assert_allclose(np.arctanh([*jb.correlation_interval(r, n, **options)["exact"]]), z, atol=2e-5)

    with pytest.warns(jb.BootstrapWarning, match="singular"):
        found = jb.correlation_interval(-1, 15, **options)
    assert all(tuple(ci) == (-1, -1) and ci.status & jb.Status.SINGULAR for ci in found.values())


@pytest.mark.parametrize("d", [3, 5])
def test_largest_eigenvalue_matches_resampled_rows(d):
    rng, options = np.random.default_rng(d), {"method": ["studentized", "percentile"], "key": 0}

    def check(n):
        covariance = np.cov(rng.normal(size=(d, n)))
        found = jb.largest_eigenvalue_interval(covariance, n, **options)
        rows = rng.multivariate_normal(np.zeros(d), covariance, (9999, n))
        rows -= rows.mean(axis=1, keepdims=True)
        t, replicates = np.linalg.eigvalsh(covariance)[-1], np.linalg.eigvalsh(rows.mT @ rows / (n - 1))[:, -1]
        assert found["percentile"].estimate == pytest.approx(t)
        assert_near(found["percentile"], np.quantile(replicates, [0.025, 0.975]), 0, both_noisy=True)
        if n > d:
            pivots = np.quantile((replicates - t) / replicates, [0.975, 0.025])
            assert_near(found["studentized"], t - t * pivots, 0, both_noisy=True)

    check(12)
    with pytest.warns(jb.BootstrapWarning, match="singular"):
        check(d)


def test_ratio_of_means():
    found = jb.ratio_of_means_interval(*COX, **RATIO)
    assert_near(found["percentile"], (1.39, 5.96), 0.005)
    assert_near(found["fieller"], (1.127, 7.848), 0.001)
    assert_near(jb.ratio_of_means_interval(*COX, shift=1, **RATIO)["percentile"], (1.32, 4.39), 0.005)
    assert_near(jb.ratio_of_means_interval(*COX, df=12, **RATIO)["fieller"], (1.271, 6.682), 0.001)
    assert_near(jb.ratio_of_means_interval([10.91, -3.94], *COX[1:], **RATIO)["fieller"], (-7.848, -1.127), 0.001)

    with pytest.warns(jb.BootstrapWarning, match="not a bounded interval"):
        found = jb.ratio_of_means_interval([10.91, 0.5], *COX[1:], **RATIO)
    assert tuple(found["fieller"]) == (-np.inf, np.inf)
    assert all(ci.status == jb.Status.UNBOUNDED for ci in found.values())


def test_common_mean():
    data = jb.datasets.selenium()
    found = jb.common_mean_interval(data["mean"], data["variance"], data["n"], **COMMON)
    assert found["percentile"].estimate == pytest.approx(109.602, abs=0.0005)
    assert_near(found["percentile"], (108.75, 110.53), 0.005)
    assert_near(found["fairweather"], (108.54, 110.77), 0.005)
    assert_near(found["jordan_krishnamoorthy"], (108.46, 110.66), 0.005)

    with pytest.warns(jb.BootstrapWarning, match="empty"):
        empty = jb.common_mean_interval([0, 50, 100, 150], data["variance"], data["n"], **COMMON)
    assert empty["jordan_krishnamoorthy"].status == jb.Status.EMPTY and np.isnan(empty["jordan_krishnamoorthy"].low)


@pytest.mark.parametrize(("wide", "rtol"), [(True, 1e-5), (False, 1e-2)])
def test_quantiles_of_weighted_pivots(wide, rtol):
    tails, t, f = np.array([0.001, 0.025, 0.3]), scipy.stats.t, scipy.stats.f

    def quantiles(function, weights, df):
        with jax.enable_x64(wide):
            return np.array(function(*(jnp.asarray(v, float) for v in (tails, weights, df))), float)

    for df in (3, 5, 30, 1e6):
        np.testing.assert_allclose(quantiles(t_sum_quantile, [1, 0], [df, 9]), t.isf(tails, df), rtol)
        np.testing.assert_allclose(quantiles(f_sum_quantile, [1, 0], [df, 9]), f.isf(tails, 1, df), rtol)

    def convolved(tail_given_t):
        u = np.linspace(-7, 7, 40_001)[:, None]
        return np.trapezoid(t.pdf(np.sinh(u), 5) * np.cosh(u) * tail_given_t(np.sinh(u)), u, axis=0)

    x = quantiles(t_sum_quantile, [0.3, 0.7], [5, 12])
    np.testing.assert_allclose(convolved(lambda u: t.sf((x - 0.3 * u) / 0.7, 12)), tails, rtol)
    x = quantiles(f_sum_quantile, [0.3, 0.7], [5, 12])
    np.testing.assert_allclose(convolved(lambda u: f.sf((x - 0.3 * u * u) / 0.7, 1, 12)), tails, rtol)


@pytest.mark.slow
def test_core_takes_traced_values_in_float32_and_flags_bad_ones():
    def limits(value, n):
        options = {"level": [0.9, 0.975], "side": "lower", "n_resamples": 999, "key": jax.random.key(0)}
        summaries = jnp.array([10.91, 3.94]), jnp.array([40.13, 6.95]) * value, n
        return [
            jb.core.ratio_of_means_interval(*summaries, method="fieller", level=[0.9, 0.975], side="lower"),
            jb.core.poisson_mean_interval(100 * value, n, **options),
            jb.core.correlation_interval(1.5 - value, n, **options),
            jb.core.largest_eigenvalue_interval(jnp.diag(jnp.array([2, value])), n, **options),
            jb.core.common_mean_interval(*summaries, **options),
        ]

    found = jax.jit(jax.vmap(limits))(jnp.array([1.0, -1.0, 1.0]), jnp.array([7, 7, 0]))
    assert found[0].low[0, 1] == pytest.approx(1.127, abs=0.001)
    for ci in found:
        assert ci.low.dtype == np.float32 and ci.low[0, 1] < ci.low[0, 0] < ci.estimate[0]
        assert np.isposinf(ci.high[0]).all() and not ci.status[0].any()
        assert np.isnan(ci.low[1:]).all() and (ci.status[1:] == jb.Status.INVALID).all()


@pytest.mark.parametrize(
    ("function", "arguments", "options", "message"),
    [
        (jb.poisson_mean_interval, (-1, 5), {}, "total must be whole"),
        (jb.poisson_mean_interval, (2.5, 5), {}, "total must be whole"),
        (jb.poisson_mean_interval, ([1, 2], 5), {}, "total must be one number"),
        (jb.poisson_mean_interval, (3, 0), {}, "n must be positive"),
        (jb.poisson_mean_interval, (3, 5), {"method": "exakt"}, "Did you mean 'exact'"),
        (jb.poisson_mean_interval, (3, 5), {"level": 95}, "Did you mean 0.95"),
        (jb.correlation_interval, (1.2, 5), {}, "r must be between"),
        (jb.correlation_interval, (np.nan, 5), {}, "r must be finite"),
        (jb.correlation_interval, (0.2, 3), {"method": "fisher"}, "at least 4"),
        (jb.largest_eigenvalue_interval, ([[1, 2], [2, 1]], 9), {}, "semi-definite"),
        (jb.largest_eigenvalue_interval, ([[1, 0], [0.5, 1]], 9), {}, "symmetric"),
        (jb.largest_eigenvalue_interval, (np.ones((9, 2)), 9), {}, "square"),
        (jb.ratio_of_means_interval, ([1, 0], [1, 1], 5), {}, "denominator"),
        (jb.ratio_of_means_interval, ([1, 2, 3], [1, 1, 1], 5), {}, "two entries"),
        (jb.ratio_of_means_interval, ([1, 2], [1, -1], 5), {}, "variances must be"),
        (jb.common_mean_interval, ([1, 2], [1], 5), {}, "one entry for each sample"),
        (jb.common_mean_interval, ([1, 2], [1, 0], 5), {}, "variances must be positive"),
        (jb.common_mean_interval, ([1, 2], [1, 1], [5, 9]), COMMON, "at least 6"),
        (jb.common_mean_interval, ([1, 2], [1, 1], 9), {**COMMON, "side": "lower"}, "two-sided"),
    ],
)
def test_bad_input_is_refused(function, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments, **options)


def test_core_needs_a_key_to_resample():
    with pytest.raises(TypeError, match="needs key"):
        jb.core.poisson_mean_interval(3, 5)


def test_the_ratio_table_is_rerun_with_its_misprints_marked():
    report = reproduce("ratio", Options(n_datasets=128))
    (table,) = report.tables
    assert report.agrees.shape == (2, 75)
    assert report.agrees.mean() > 0.9  # so few data sets leave the tails far from normal
    assert [text for text in table.columns["printed width"] if "*" in text] == ["0.21*", "0.12*", "1.5*"]
