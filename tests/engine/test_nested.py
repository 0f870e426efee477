"""Nested resampling against NumPy, on the same outer and inner resamples."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.methods import Double, Studentized

pytestmark = plain.quiet

X = np.random.default_rng(1).gamma(4, size=13)
Y = np.random.default_rng(2).gamma(4, size=9)
B, INNER, LEVEL = 199, 99, 0.8
P = plain.tails(LEVEL)
OUTER = X[plain.rows(0, 13, B)]
SHARED = OUTER[:, plain.inner_rows(0, 13, INNER)[0]]


def run(data, statistic, methods, **options):
    found = jb.interval(data, statistic, method=methods, level=LEVEL, n_resamples=B, key=0, **options)
    return {name: plain.limits(ci) for name, ci in found.items()}


def calibrated(positions):
    return np.clip(plain.quantile(positions, P), 1 / (B + 1), B / (B + 1))


def double(t, draws, inner):
    return plain.quantile(draws, calibrated(plain.share_below(inner, t)))


def studentized(t, s, draws, errors):
    return t - s * plain.quantile(((draws - t) / errors)[errors > 1e-12], 1 - P)


def assert_matches(found, expected, rtol=1e-9):
    for name, limits in expected.items():
        assert_allclose(found[name], limits, rtol=rtol, err_msg=name)


def test_double():
    t, draws, inner = X.mean(), OUTER.mean(axis=1), SHARED.mean(axis=2)
    apart = np.take_along_axis(OUTER[:, None], plain.inner_rows(0, 13, INNER, separate=B), axis=2).mean(axis=2)
    level = plain.quantile(np.abs(2 * plain.share_below(inner, t) - 1), LEVEL)
    methods = {
        "shared": Double(INNER),
        "separate": Double(INNER, shared=False),
        "one level": Double(INNER, calibrate="level"),
        "studentized": Studentized("bootstrap", INNER),
    }
    expected = {
        "shared": double(t, draws, inner),
        "separate": double(t, draws, apart),
        "one level": plain.quantile(draws, plain.tails(level)),
        "studentized": studentized(t, draws.std(ddof=1), draws, inner.std(axis=1, ddof=1)),
    }
    assert_matches(run(X, "mean", methods), expected)
    assert_matches(run(X, lambda x: x.mean(), [Double(INNER)]), {"double": expected["shared"]})


@pytest.mark.slow
def test_other_bases():
    t, draws, inner = X.mean(), OUTER.mean(axis=1), SHARED.mean(axis=2)
    s, errors, inner_errors = (scipy.stats.sem(v, axis=-1) for v in (X, OUTER, SHARED))
    found = run(X, "mean", {base: Double(INNER, base) for base in ("basic", "studentized", "bca")})
    basic = calibrated(1 - plain.share_below(inner, 2 * draws[:, None] - t))
    pivots = (draws - t) / errors
    pivotal = calibrated(1 - plain.share_below((inner - draws[:, None]) / inner_errors, pivots[:, None]))
    expected = {
        "basic": 2 * t - plain.quantile(draws, 1 - basic),
        "studentized": t - s * plain.quantile(pivots, 1 - pivotal),
    }
    assert_matches(found, expected)

    # BCa finds each position by 16 halvings.
    grid = scipy.stats.norm.cdf(np.linspace(-4, 4, 8001))
    curves = [plain.bca(i, d, plain.acceleration(x), grid) for i, d, x in zip(inner, draws, OUTER, strict=True)]
    corrected = calibrated([np.interp(t, curve, grid) for curve in curves])
    assert_matches(found, {"bca": plain.bca(draws, t, plain.acceleration(X), corrected)}, rtol=2e-4)


@pytest.mark.slow
def test_order_statistics_share_a_pattern_of_ranks():
    t, draws = np.median(X), np.median(OUTER, axis=1)
    inner = np.median(np.sort(OUTER, axis=1)[:, plain.inner_rows(0, 13, INNER)[0]], axis=2)
    expected = {
        "double": double(t, draws, inner),
        "studentized": studentized(t, draws.std(ddof=1), draws, inner.std(axis=1, ddof=1)),
    }
    assert_matches(run(X, "median", [Double(INNER), Studentized(n_inner=INNER)]), expected)


@pytest.mark.slow
def test_independent_samples_nest_apart():
    outer = [v[plain.rows(0, len(v), B, s)] for s, v in enumerate((X, Y))]
    inner = [v[:, plain.inner_rows(0, v.shape[1], INNER, sample=s)[0]] for s, v in enumerate(outer)]
    t, draws, nested = (x.mean(axis=-1) - y.mean(axis=-1) for x, y in ((X, Y), outer, inner))
    s, errors = (np.hypot(scipy.stats.sem(x, axis=-1), scipy.stats.sem(y, axis=-1)) for x, y in ((X, Y), outer))
    methods = {"double": Double(INNER), "delta": Studentized()}
    expected = {"double": double(t, draws, nested), "delta": studentized(t, s, draws, errors)}
    assert_matches(run((X, Y), "mean_difference", methods), expected)


@pytest.mark.slow
def test_strata_nest_within_themselves():
    labels = np.arange(13) % 3
    x, plan = X + 10 * labels, jb.plans.Stratified(labels)

    def rows(key, count):
        return (
            jb.bootstrap(np.arange(13), lambda r: r, plan=plan, n_resamples=B, key=key).replicates[:count].astype(int)
        )

    def error(v):
        return np.sqrt(sum((labels == h).sum() * v[..., labels == h].var(axis=-1, ddof=1) for h in range(3))) / 13

    outer = x[rows(0, B)]
    inner = outer[:, rows(np.ravel(plain.cipher((0, 0), plain.INNER, 0)), INNER)].mean(axis=2)
    expected = {
        "double": double(x.mean(), outer.mean(axis=1), inner),
        "studentized": studentized(x.mean(), error(x), outer.mean(axis=1), error(outer)),
    }
    assert_matches(run(x, "mean", [Double(INNER), "studentized"], plan=plan), expected)


@pytest.mark.slow
def test_standard_errors_and_transforms():
    def delta(x):
        return scipy.stats.sem((x - x.mean(axis=-1, keepdims=True)) ** 2, axis=-1)

    def jackknife(x):
        return plain.left_out(x, np.var).std() * 12**0.5

    t, draws, s, errors = X.var(), OUTER.var(axis=1), delta(X), delta(OUTER)
    methods = {
        "delta": Studentized(),
        "jackknife": Studentized("jackknife"),
        "own": Studentized(lambda x: jnp.ptp(x) ** 2),
        "log": Studentized(transform="log"),
        "decreasing": Studentized(transform=(lambda v: -jnp.log(v), lambda v: jnp.exp(-v))),
    }
    logged = np.exp(studentized(np.log(t), s / t, np.log(draws), errors / draws))
    expected = {
        "delta": studentized(t, s, draws, errors),
        "jackknife": studentized(t, jackknife(X), draws, np.array([jackknife(x) for x in OUTER])),
        "own": studentized(t, np.ptp(X) ** 2, draws, np.ptp(OUTER, axis=1) ** 2),
        "log": logged,
        "decreasing": logged,
    }
    assert_matches(run(X, np.var, methods), expected)


def test_stabilizing_finds_the_logarithm_where_the_error_is_proportional():
    draws = OUTER.mean(axis=1)
    found = run(X, "mean", [Studentized(lambda x: x.mean() / 7, transform="stabilize")])
    # What is left is the error of a broken line through 33 knots.
    assert_matches(found, {"studentized": X.mean() ** 2 / plain.quantile(draws, 1 - P)}, rtol=2e-4)


def test_resamples_without_spread_are_left_out_and_counted():
    x = np.array([0.1, 0.1, 0.1, 0.1, 0.7, 1.3])
    outer = x[plain.rows(0, 6, B)]
    methods = {rule: Studentized(rule) for rule in ("delta", "jackknife")}
    expected = studentized(x.mean(), scipy.stats.sem(x), outer.mean(axis=1), scipy.stats.sem(outer, axis=1))
    for ci in jb.interval(x, "mean", method=methods, level=LEVEL, n_resamples=B, key=0).values():
        assert (ci.n_failed, ci.status) == ((np.ptp(outer, axis=1) == 0).sum(), jb.Status.ZERO_STANDARD_ERROR)
        assert_allclose(plain.limits(ci), expected, rtol=1e-9)


@pytest.mark.slow
def test_in_a_study_a_shared_pattern_covers_as_separate_ones_do():
    methods = {"percentile": "percentile", "shared": Double(INNER), "separate": Double(INNER, shared=False)}
    count = 4000
    study = jb.coverage(
        lambda key: jax.random.normal(key, (10,)),
        "mean",
        truth=0,
        methods=methods,
        level=LEVEL,
        n_resamples=INNER,
        n_datasets=count,
        key=0,
    )
    percentile, shared, separate = study.table["coverage"]
    error = (LEVEL * (1 - LEVEL) / count) ** 0.5
    assert percentile < LEVEL - 4 * error
    assert_allclose([shared, separate], LEVEL, atol=4 * error)
