"""Each method against its formula in NumPy, on the same resamples, and the properties that they share."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot import methods

pytestmark = plain.quiet

X = np.random.default_rng(1).lognormal(size=14)
Y = np.random.default_rng(2).exponential(size=9)
B, LEVELS = 999, [0.5, 0.9, 0.99]
EVERY = {
    **{name: name for name in ("normal", "t", "basic", "percentile", "bc", "bca", "studentized", "symmetric")},
    **{name: name for name in ("shortest", "abc", "jackknife", "hinkley_wei", "simultaneous", "auto")},
    "corrected": methods.Normal(bias_corrected=True),
    "double": methods.Double(n_inner=199),
    "inner": methods.Studentized("bootstrap", n_inner=50),
}


def every(x, key=0):
    """One program for all the methods, on any 16 rows or fewer."""
    return jb.interval(x, "mean", method=EVERY, level=LEVELS, n_resamples=B, key=key)


def test_formulas():
    resamples, t, n = X[plain.rows(0, len(X), B)], X.mean(), len(X)
    draws, s = resamples.mean(axis=1), X.std(ddof=1) / n**0.5
    pivots = (draws - t) / (resamples.std(axis=1, ddof=1) / n**0.5)
    found, a = every(X), plain.acceleration(X)
    for row, level in enumerate(LEVELS):
        p = plain.tails(level)
        z, q = scipy.stats.norm.ppf(p), scipy.stats.t.ppf(p, n - 1)
        windows = np.lib.stride_tricks.sliding_window_view(np.sort(draws), int(np.ceil(level * B)))[:, [0, -1]]
        expected = {
            "normal": t + z * draws.std(ddof=1),
            "corrected": 2 * t - draws.mean() + z * draws.std(ddof=1),
            "t": t + q * draws.std(ddof=1),
            "basic": 2 * t - plain.quantile(draws, 1 - p),
            "percentile": plain.quantile(draws, p),
            "bc": plain.bca(draws, t, 0, p),
            "bca": plain.bca(draws, t, a, p),
            "studentized": t - s * plain.quantile(pivots, 1 - p),
            "symmetric": t + s * np.sign(z) * plain.quantile(np.abs(pivots), level),
            "shortest": windows[np.diff(windows).argmin()],
            "jackknife": t + q * s,
            "abc": t + X.std() / n**0.5 * (a + z) / (1 - a * (a + z)) ** 2,  # a mean has z₀ = a
        }
        for name, limits in expected.items():
            assert_allclose(plain.limits(found[name])[:, row], limits, rtol=1e-9, err_msg=name)


samples = st.lists(st.integers(-50, 50), min_size=6, max_size=16, unique=True).map(lambda x: np.array(x) / 10)


@given(samples, st.integers(-100, 100), st.floats(-100, 100))
def test_limits_move_with_location_and_scale(x, power, shift):
    scale = 10.0**power
    for (name, before), after in zip(every(x).items(), every(scale * (x + shift)).values(), strict=True):
        if name == "shortest":  # windows of equal width may change places
            assert_allclose(after.width / scale, before.width, atol=1e-8)
        else:
            assert_allclose(plain.limits(after) / scale - shift, plain.limits(before), atol=1e-8, err_msg=name)


@given(samples)
def test_limits_reflect_and_nest(x):
    for (name, ci), mirrored in zip(every(x).items(), every(-x).values(), strict=True):
        assert_allclose(mirrored.width, ci.width, atol=1e-9, err_msg=name)
        if name != "shortest":
            assert_allclose(mirrored.low, -ci.high, atol=1e-9, err_msg=name)
            assert (np.diff([*ci.low[::-1], *ci.high]) >= -1e-12).all(), name


@given(samples, st.integers(-100, 100), st.floats(-100, 100))
def test_order_statistics_move_with_the_data_and_nest(x, power, shift):
    before, after = (
        jb.interval(v, "median", method="order_statistics", level=LEVELS) for v in (x, 10.0**power * (x + shift))
    )
    assert_allclose(plain.limits(after) / 10.0**power - shift, plain.limits(before), atol=1e-8)
    ends = [*before.low[::-1], *before.high]
    assert ends == sorted(ends)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 1000), st.integers(-8, 8), st.sampled_from([0, 1, -30, 1e3, -1e4, 3e4, 1e5, -1e6, 1e8]))
def test_float32_is_within_rounding_of_float64_or_flagged(seed, power, shift):
    x = np.float32(10.0**power * (np.random.default_rng(seed).gamma(8, size=16) + shift))
    narrow = jb.core.interval(x, "mean", method=EVERY, level=LEVELS, n_resamples=B, key=jax.random.key(0))
    for (name, ci), wide in zip(narrow.items(), every(x.astype(float)).values(), strict=True):
        assert ci.low.dtype == np.float32
        if (plain.has(ci, "LOW_PRECISION") | plain.has(ci, "DEGENERATE")).all():
            assert abs(shift) > 1e4, name
            continue
        # Rounding may also change the order of a few replicates, which moves a limit by less than another key would.
        room = 8 * np.finfo(np.float32).eps * np.abs(x).max() + 1e-4 * wide.width + np.array(wide.mc_error)
        if name == "shortest":  # windows of nearly equal width may change places
            assert (np.abs(ci.width - wide.width) <= room.min(axis=0)).all()
        else:
            assert (np.abs(plain.limits(ci) - plain.limits(wide)) <= room).all(), name


def test_constant_data_gives_a_flagged_point():
    for value in (0.0, 0.1, -3e20):
        for name, ci in every([value] * 10).items():
            assert (plain.limits(ci) == value).all(), name
            assert plain.has(ci, "DEGENERATE").all() and not plain.has(ci, "INVALID").any(), name


@pytest.mark.parametrize("x", [[1, 2], [0, 0, 1], [0] * 15 + [1], [1, 2, 3, 1e15]], ids=str)
def test_tiny_and_lumpy_samples_give_ordered_finite_limits(x):
    for name, ci in every(x).items():
        assert np.isfinite(plain.limits(ci)).all() and (ci.low <= ci.high).all(), name


def test_monte_carlo_errors_match_the_spread_over_keys():
    x = np.random.default_rng(3).gamma(8, size=16)
    runs = [every(x, key) for key in range(200)]
    for name in EVERY:
        spread = np.std([plain.limits(run[name]) for run in runs], axis=0, ddof=1)
        reported = np.sqrt(np.mean([np.array(run[name].mc_error) ** 2 for run in runs], axis=0))
        # An SD from 200 runs has a standard error of 5%. Allow 4 of those, and 15% for first-order formulas.
        assert (0.65 * spread - 1e-12 <= reported).all() and (reported <= 1.35 * spread + 1e-12).all(), name


def test_one_sided_limits_are_those_of_the_wider_interval():
    chosen = ["symmetric", "shortest"]
    both = every(X)
    found = jb.interval(X, "mean", method=chosen, level=0.95, side="upper", n_resamples=B, key=0)
    for name, twin in zip(chosen, ("studentized", "percentile"), strict=True):
        assert tuple(found[name]) == (-np.inf, pytest.approx(both[twin].high[1], rel=1e-12))


def plain_abc(statistic, sizes, p, h=1e-4):
    """DiCiccio and Efron's algorithm by finite differences, on weights that sum to 1 in each sample."""
    owner = np.repeat(np.arange(len(sizes)), sizes)
    n = np.array(sizes)[owner]
    start = 1 / n
    towards = np.eye(len(n)) - (owner[:, None] == owner) / n
    t, up, down = statistic(start), *(np.array([statistic(start + e * d) for d in towards]) for e in (h, -h))
    slope, bend = (up - down) / (2 * h) / n, (up - 2 * t + down) / h**2 / n**2
    error = np.sqrt((slope**2).sum())
    a, direction = (slope**3).sum() / (6 * error**3), slope / n / error
    quadratic = (statistic(start + h * direction) - 2 * t + statistic(start - h * direction)) / (2 * error * h**2)
    z0 = scipy.stats.norm.ppf(2 * scipy.stats.norm.cdf(a) * scipy.stats.norm.cdf(quadratic - bend.sum() / 2 / error))
    w = z0 + scipy.stats.norm.ppf(p)
    return [statistic(start + distance * direction) for distance in w / (1 - a * w) ** 2]


def test_abc_for_two_samples_and_for_strata():
    expected = plain_abc(lambda w: (w[:14] @ X) / (w[14:] @ Y), (14, 9), plain.tails(0.9))
    ci = jb.interval((X, Y), "ratio", plan="independent", method="abc", level=0.9)
    assert_allclose(plain.limits(ci), expected, rtol=1e-5)

    pooled, counts = np.concatenate([X, Y + 3]), np.repeat([14, 9], [14, 9])
    expected = plain_abc(lambda w: np.cov(pooled, aweights=w * counts, ddof=0), (14, 9), plain.tails(0.8))
    variance = jb.stats.Weighted(lambda x, w: w @ (x - w @ x / w.sum()) ** 2 / w.sum())
    ci = jb.interval(pooled, variance, plan=jb.plans.Stratified(counts), method="abc", level=0.8)
    assert_allclose(plain.limits(ci), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["ratio", lambda x, n: x.sum() / n.sum()], ids=["of means", "plain"])
def test_influence_kinds_and_hinkley_wei(statistic):
    litters = jb.datasets.weil_litters()
    x, size = litters["died"], litters["size"]
    n, t, p = len(x), x.sum() / size.sum(), plain.tails(0.95)
    less, more = ((x.sum() + sign * x) / (size.sum() + sign * size) for sign in (-1, 1))
    pairs = (x.sum() - x[:, None] - x) / (size.sum() - size[:, None] - size)
    q = n * (n * t - (n - 1) * (less[:, None] + less) + (n - 2) * pairs)
    influences = {
        "negative": t - less,
        "positive": more - t,
        "second-order": (n - 1) * (t - less) + (2 * n * q.sum(axis=1) - n * q.diagonal()) / (2 * n * (n - 1)),
        "infinitesimal": x - t * size,
    }
    named = statistic == "ratio"
    chosen = {kind: methods.BCa(influence=kind) for kind in influences if named or kind != "infinitesimal"}
    found = jb.interval((x, size), statistic, plan="paired", method={**chosen, "hwj": "hinkley_wei"}, key=0)
    assert_allclose(plain.limits(found["hwj"]), [0.11866, 0.39011], atol=5e-6)
    rows = plain.rows(0, n, 9999)
    draws = x[rows].sum(axis=1) / size[rows].sum(axis=1)
    for kind in chosen:
        # A plain function cannot lose a row twice, so that term is extrapolated, with an error of order 1/n².
        tolerance = 1e-9 if named or kind != "second-order" else 1 / n**2
        expected = plain.bca(draws, t, plain.acceleration(influences[kind]), p)
        assert_allclose(plain.limits(found[kind]), expected, rtol=tolerance, err_msg=kind)


def test_hinkley_wei_for_two_samples_is_halls_expansion():
    """For a difference of means the limits invert P(T ≤ z) = Φ(z) + γ(2z² + 1)φ(z)/6, up to terms in 1/n."""
    rng = np.random.default_rng(0)
    x, y = rng.exponential(size=120), rng.exponential(size=70) ** 0.5
    error = np.sqrt(x.var(ddof=1) / 120 + y.var(ddof=1) / 70)
    skew = (scipy.stats.moment(x, 3) / 120**2 - scipy.stats.moment(y, 3) / 70**2) / error**3
    z = scipy.stats.norm.ppf(plain.tails(0.95))
    ci = jb.interval((x, y), "mean_difference", method="hinkley_wei")
    assert_allclose((plain.limits(ci) - ci.estimate) / error - z, skew * (2 * z**2 + 1) / 6, rtol=5 / 70)


def test_jackknife_fields():
    result, values = jb.jackknife(X, "variance"), plain.left_out(X, lambda x: x.var(ddof=1))
    pseudovalues = 14 * X.var(ddof=1) - 13 * values
    assert_allclose([result.values, result.pseudovalues], [values, pseudovalues], rtol=1e-10)
    assert_allclose(result.influence, 13 * (values.mean() - values), rtol=1e-10)
    assert result.bias == pytest.approx(0, abs=1e-12)
    assert_allclose(
        plain.limits(result.interval(0.9)), scipy.stats.ttest_1samp(pseudovalues, 0).confidence_interval(0.9)
    )


def test_stratified_jackknife_has_the_textbook_standard_error():
    """Cochran's Σ W²s²/n for the pooled mean, and Welch's for a contrast. A stratum of one row adds nothing."""
    x, labels = np.concatenate([X, Y + 3, [50]]), np.repeat([0, 1, 2], [14, 9, 1])
    order = np.random.default_rng(0).permutation(24)

    def both(x, group):
        return jnp.stack([x.mean(), x.mean(where=group == 0) - x.mean(where=group == 1)])

    result = jb.jackknife((x[order], labels[order]), both, plan=jb.plans.Stratified(labels[order]))
    variances = np.array([X.var(ddof=1) / 14, Y.var(ddof=1) / 9])
    assert_allclose(result.standard_error**2, [variances @ np.square([14 / 24, 9 / 24]), variances.sum()], rtol=1e-10)
    assert_allclose(result.bias, 0, atol=1e-12)
    parts = variances * np.square([[14 / 24, 9 / 24], [1, 1]])
    assert_allclose(result.degrees_of_freedom, parts.sum(axis=1) ** 2 / (parts**2 / [13, 8]).sum(axis=1), rtol=1e-10)
    welch = scipy.stats.ttest_ind(X, Y + 3, equal_var=False).confidence_interval()
    assert_allclose(plain.limits(result.interval())[:, 1], welch, rtol=1e-9)
    influence = np.concatenate([(X - X.mean()) / 14, (Y.mean() - Y) / 9])
    assert result.acceleration[1] == pytest.approx(plain.acceleration(influence), rel=1e-9)


@pytest.mark.parametrize("statistic", [np.var, lambda x: x.var()], ids=["of means", "plain"])
def test_stratified_jackknife_bias_ignores_the_distance_between_strata(statistic):
    """Under fixed strata the plug-in variance is too small by the variance of the mean, Σ W²σ²/n."""
    x, labels = np.concatenate([X, Y + 30]), np.repeat([0, 1], [14, 9])
    expected = -(14 * X.var(ddof=1) + 9 * Y.var(ddof=1)) / 23**2
    assert jb.jackknife(x, statistic, plan=jb.plans.Stratified(labels)).bias == pytest.approx(expected, rel=1e-8)


def test_options_that_clash_are_told_apart_and_bad_ones_refused():
    found = methods._method.labelled([methods.Normal(), methods.Normal(bias_corrected=True), methods.BCa()])
    assert list(found) == ["normal", "normal(bias_corrected=True)", "bca"]
    for kind, option, value in [
        (methods.BCa, "influence", "postive"),
        (methods.Double, "base", "symmetric"),
        (methods.Double, "n_inner", 1),
        (methods.Studentized, "transform", "exp"),
        (methods.Studentized, "standard_error", "sandwich"),
        (methods.T, "df", 0),
        (methods.Jackknife, "df", -1),
    ]:
        with pytest.raises(ValueError, match=option):
            kind(**{option: value})
