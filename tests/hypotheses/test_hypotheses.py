"""Tests by inversion, the variance ratio, the analysis of variance and power studies."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxboot as jb
from jaxboot._compile import staging

X = jb.datasets.manly()
SIDES = {"two-sided": "two-sided", "greater": "lower", "less": "upper"}


def counted(hits, tails=1):
    return np.minimum(1, tails * (np.sum(hits, axis=0) + 1) / (len(hits) + 1))


@pytest.mark.slow
def test_the_p_value_counts_replicates_with_ties_as_extreme():
    rng = np.random.default_rng(0)
    fit = jb.bootstrap((rng.integers(0, 4, 30), rng.integers(0, 4, 10)), "mean_difference", n_resamples=999, key=0)
    thirtieths = np.round(30 * fit.replicates)
    for null in (-200, -15, -6, 0, 0.5, 9, 200):
        below, above = thirtieths <= null, thirtieths >= null
        assert fit.p_value(null / 30, method="percentile") == min(counted(below, 2), counted(above, 2))


@pytest.mark.slow
def test_the_bootstrap_t_and_its_adjustment_match_numpy():
    x = np.random.default_rng(1).exponential(size=(12, 3)) * [1, 100, 1] + [0.5, 0, 0]
    null = np.array([0.9, 60, 1])
    # The means of these columns give the mean and the standard error of each of the same resamples.
    first, second = np.split(jb.bootstrap(np.c_[x, x**2], "mean", n_resamples=999, key=1).replicates, 2, axis=1)
    pivots = (first - x.mean(axis=0)) / np.sqrt((second - first**2) / 11)
    t = scipy.stats.ttest_1samp(x, null).statistic
    found = jb.bootstrap_test(x, "mean", null=null, alternative="greater", n_resamples=999, key=1)
    np.testing.assert_array_equal(found.p_value, counted(pivots >= t))
    order = np.argsort(-t)
    steps = [counted(pivots[:, order[i:]].max(axis=1) >= t[j]) for i, j in enumerate(order)]
    np.testing.assert_array_equal(found.adjusted_p_value[order], np.maximum.accumulate(steps))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alternative", "methods", "n_resamples"),
    [
        ("two-sided", ["symmetric", "bca", "shortest"], 199),
        ("less", ["percentile", "normal"], 250),
    ],
)
def test_test_and_interval_agree(alternative, methods, n_resamples):
    nulls, alphas = np.linspace(0.3, 2.2, 150, dtype=np.float32), np.array([0.02, 0.05, 0.1, 0.37, 0.8])
    options = {"method": methods, "n_resamples": n_resamples, "key": jax.random.key(2)}

    @jax.jit
    def both(x):
        tests = jax.vmap(lambda v: jb.core.bootstrap_test(x, "mean", null=v, alternative=alternative, **options))(nulls)
        intervals = jb.core.interval(x, "mean", level=1 - alphas, side=SIDES[alternative], **options)
        return {name: (tests[name].p_value, *intervals[name]) for name in tests}

    disagree = []
    for name, (p, low, high) in jax.device_get(both(X)).items():
        excluded = (nulls < low[:, None]) | (nulls > high[:, None])
        rejected = p <= alphas[:, None].astype(np.float32)
        clear = np.minimum(abs(nulls - low[:, None]), abs(nulls - high[:, None])) > 1e-4
        if (
            name == "shortest" and alternative == "two-sided"
        ):  # its intervals are not nested, so one at a smaller error rate may have excluded
            clear &= excluded
        disagree += [name] * (not excluded.any() or bool((excluded != rejected)[clear].any()))
    assert not disagree, disagree


def test_the_jackknife_test_of_a_mean_is_students():
    found = jb.bootstrap_test(X, "mean", null=0.4, method="jackknife")
    assert found.p_value == pytest.approx(scipy.stats.ttest_1samp(X, 0.4).pvalue, rel=1e-8) and found.mc_error == 0


def test_the_monte_carlo_error_is_the_spread_over_keys():
    def test(key):
        found = jb.core.bootstrap_test(X, "mean", null=0.7, method="bc", n_resamples=999, key=key)
        return found.p_value, found.mc_error

    p, error = jax.jit(jax.vmap(test))(jb.random.split(jax.random.key(3), 300))
    assert np.mean(error) / np.std(p) == pytest.approx(1, abs=5 / np.sqrt(600))  # 5 standard errors


@pytest.mark.slow
def test_the_variance_ratio_is_studentized_on_the_log_scale():
    rng = np.random.default_rng(4)
    x, y = rng.gamma(4, 1.5, 25), rng.gamma(4, 1, 30)

    def log_ratio(x, y):
        squares = [(v - v.mean(axis=-1, keepdims=True)) ** 2 for v in (x, y)]
        error = np.sqrt(sum(s.var(axis=-1, ddof=1) / s.shape[-1] / s.mean(axis=-1) ** 2 for s in squares))
        return np.log(x.var(axis=-1, ddof=1) / y.var(axis=-1, ddof=1)), error

    (value, error), (values, errors) = log_ratio(x, y), log_ratio(*(rng.choice(v, (9999, len(v))) for v in (x, y)))
    expected = counted((values - value) / errors >= (value - np.log(1.2)) / error)
    found = jb.variance_ratio_test(x, y, ratio=1.2, alternative="greater", key=4)
    assert found.statistic == pytest.approx(np.exp(value))
    assert abs(found.p_value - expected) < 4.5 * np.sqrt(2) * found.mc_error
    moved = jb.variance_ratio_test(1e9 + x, 1e9 + y, ratio=1.2, alternative="greater", key=4)
    assert moved.p_value == pytest.approx(found.p_value, abs=1e-4)


def james(*groups):
    means = np.array([g.mean(axis=-1) for g in groups])
    weights = np.array([g.shape[-1] / g.var(axis=-1, ddof=1) for g in groups])
    return (weights * (means - (weights * means).sum(axis=0) / weights.sum(axis=0)) ** 2).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plain"), [("james", james), ("F", lambda *groups: scipy.stats.f_oneway(*groups, axis=-1).statistic)]
)
def test_anova_matches_numpy(name, plain):
    rng = np.random.default_rng(5)
    groups = [rng.normal(mean, sd, n) for mean, sd, n in [(0, 1, 9), (0.5, 3, 12), (1, 1, 10)]]
    expected = counted(plain(*(rng.choice(g - g.mean(), (9999, len(g))) for g in groups)) >= plain(*groups))
    found = jb.anova_test(groups, statistic=name, key=5)
    assert found.statistic == pytest.approx(plain(*groups))
    assert abs(found.p_value - expected) < 4.5 * np.sqrt(2) * found.mc_error
    for change in (lambda g: g + 1e9, lambda g: g * 1e-170):
        assert jb.anova_test([*map(change, groups)], statistic=name, key=5).p_value == pytest.approx(found.p_value)
    assert jb.anova_test([g + 99 * len(g) for g in groups], statistic=name, key=5).p_value == 1 / 10_000
    with pytest.warns(jb.BootstrapWarning, match="does not vary"):
        assert jb.anova_test([0 * g + 0.1 for g in groups], statistic=name, key=5).p_value == 1


def z_test(x, key):
    p = jax.scipy.stats.norm.sf(x)
    return jb.TestResult(x, jnp.where(x < -2, jnp.nan, p), adjusted_p_value=jnp.minimum(3 * p, 1), method="z")


@pytest.mark.slow
def test_power_matches_theory_in_both_faces(x64):
    def simulate(key, shift):
        return jax.random.normal(key, (3,)) + jnp.array([shift, 0, 0])

    options = {"alpha": [0.05, 0.2], "grid": {"shift": [0.0, 2.0]}, "n_datasets": 8000}
    options |= {"family": lambda shift: [shift == 0, True, True], "key": jax.random.key(6)}
    table = jb.power(simulate, z_test, **options).table
    assert len(table["alpha"]) == 2 * 2 * 2 * 4
    columns = ("shift", "method", "component", "alpha", "rejection_rate", "rejection_se")
    for shift, method, component, alpha, rate, error in zip(*(table[name] for name in columns), strict=True):
        alpha = alpha / 3 if method == "z adjusted" else alpha
        expected = {
            "[0]": scipy.stats.norm.sf(scipy.stats.norm.isf(alpha) - shift),
            "any": 1 - (1 - alpha) ** (2 if shift else 3),
        }
        assert abs(rate - expected.get(component, alpha)) < 4.5 * error
    assert abs(table["failed"][0] - scipy.stats.norm.cdf(-2)) < 4.5 * np.sqrt(0.023 / 8000)
    np.testing.assert_allclose(
        jb.core.power(simulate, z_test, **options).table["rejection_rate"], table["rejection_rate"]
    )


def test_a_permutation_test_has_its_exact_size_and_family_wise_error():
    def simulate(key):
        return tuple(jax.random.exponential(key, (2, 12, 3)) * jnp.array([1, 10, 100]))

    def test(samples, key):
        return jb.core.permutation_test(samples, "mean_difference", alternative="less", n_resamples=19, key=key)

    table = jb.core.power(simulate, test, alpha=0.1, n_datasets=8000, key=jax.random.key(7)).table
    exact = (table["method"] == "permutation") != (table["component"] == "any")
    assert exact.sum() == 4
    assert np.abs(table["rejection_rate"][exact] - 0.1).max() < 4.5 * np.sqrt(0.09 / 8000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.bootstrap_test(X, "mean", null=np.nan), "null must be finite"),
        (lambda: jb.bootstrap_test(X, "mean", null=None), "null must be"),
        (lambda: jb.bootstrap_test(X, "mean", null=[0, 1]), "null must be one number"),
        (lambda: jb.bootstrap_test(X, "mean", alternative="lower"), "alternative"),
        (lambda: jb.variance_ratio_test(X, X, ratio=0), "ratio must be positive"),
        (lambda: jb.variance_ratio_test(X, ["a", "b"]), "y holds text"),
        (lambda: jb.anova_test(X), "at least 2 arrays"),
        (lambda: jb.anova_test([X, X], statistic="welch"), "'james', 'f'"),
        (lambda: jb.power(jax.random.normal, z_test, alpha=5), "Did you mean 0.05"),
        (lambda: jb.power(jax.random.normal, "t"), "test must be a function"),
        (lambda: jb.power(jax.random.normal, lambda x, key: x), "TestResult"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_nearby_sizes_share_a_program_and_keep_the_draws_of_unpadded_groups():
    rng = np.random.default_rng(0)
    first, second = ([rng.exponential(size=n + more) for n in (5, 19, 40)] for more in (0, 3))
    jb.anova_test(first, key=1)
    before = set(staging._cache._programs)
    padded = jb.anova_test(second, key=1)
    assert set(staging._cache._programs) == before
    with jax.enable_x64(True):
        plain = jb.core.anova_test(second, key=jax.random.key(1))
    np.testing.assert_allclose([padded.statistic, padded.p_value], [plain.statistic, plain.p_value], rtol=1e-12)
