"""The plan for tables of counts: its law, its shortcuts against the written-out rows, and its refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxboot as jb
from jaxboot._host.inputs.data import HostTask
from jaxboot._inference.interval import interval_settings
from jaxboot._resamples import multinomial
from jaxboot.plans import Counts

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")

_RNG = np.random.default_rng(0)
# Unsorted rows, among them absent, rare and common ones, which fill several cells of each kind.
X = _RNG.permutation(np.linspace(0, 3, 120) ** 2)
N = _RNG.choice([0, 1, 2, 5, 16, 17, 60], 120, p=[0.1, 0.3, 0.2, 0.2, 0.14, 0.03, 0.03])
ROWS = np.repeat(X, N)
KEY = jax.random.key(0)


def weights(x, counts, count):
    return jb.core.bootstrap(x, jb.stats.Weighted(lambda x, w: w), plan=Counts(counts), n_resamples=count, key=KEY)


@pytest.fixture(scope="module")
def drawn():
    with jax.enable_x64(True):
        return np.asarray(weights(X, N, 4000).replicates).astype(int)


def test_the_law_is_multinomial(drawn):
    count, total, present = len(drawn), N.sum(), N > 0
    assert (drawn.sum(axis=1) == total).all() and not drawn[:, ~present].any()
    assert scipy.stats.chisquare(drawn.sum(axis=0)[present], count * N[present]).pvalue > 1e-5
    # Each run of rows is binomial, which also tests the covariances. Five standard errors of a variance.
    p = np.cumsum(N[np.argsort(X)])[3:-3] / total
    ratios = np.cumsum(drawn[:, np.argsort(X)], axis=1)[:, 3:-3].var(axis=0) / (total * p * (1 - p))
    assert np.abs(ratios - 1).max() < 5 * np.sqrt(2.5 / count)
    absent = (1 - 1 / total) ** total
    assert abs((drawn[:, N == 1] == 0).mean() - absent) < 5 * np.sqrt(absent * (1 - absent) / count / (N == 1).sum())


def test_the_draws_are_pinned(drawn):
    assert (drawn[:3] @ np.arange(120)).tolist() == [57454, 56541, 58492]


@pytest.mark.slow
def test_a_path_and_a_gathered_sum_see_the_whole_trees_resample(drawn):
    q, options = [0, 0.1, 0.5, 0.999, 1], {"plan": Counts(N), "n_resamples": 4000, "key": 0}
    fit = jb.bootstrap(X, jb.stats.quantile(q), **options)
    np.testing.assert_allclose(fit.estimate, np.quantile(ROWS, q))
    np.testing.assert_allclose(fit.replicates, [np.quantile(np.repeat(X, w), q) for w in drawn])
    np.testing.assert_array_equal(fit.resample(7), drawn[7])
    np.testing.assert_allclose(jb.bootstrap(X, "mean", **options).replicates, drawn @ X / N.sum())


@pytest.mark.slow
def test_neither_tracing_nor_float32_nor_the_length_of_a_step_changes_a_draw(drawn, monkeypatch):
    monkeypatch.setattr(multinomial, "_SPAN", 3)

    def figures(x, counts):
        fits = (jb.core.bootstrap(x, s, plan=Counts(counts), n_resamples=20, key=KEY) for s in ("mean", "median"))
        return weights(x, counts, 20).replicates, *((fit.replicates, fit.status) for fit in fits)

    compiled = jax.jit(figures)
    found, (means, _), (medians, _) = compiled(X, N)
    np.testing.assert_array_equal(found, drawn[:20])
    np.testing.assert_allclose(means, drawn[:20] @ X / N.sum(), 1e-5)
    np.testing.assert_allclose(medians, [np.median(np.repeat(X, w)) for w in drawn[:20]], 1e-5)
    for bad in (N - 1, 0 * N, N * 10**7):
        for replicates, status in compiled(X, bad)[1:]:
            assert status & jb.Status.INVALID and np.isnan(replicates).all()


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["mean", "std", jb.stats.quantile([0.3, 0.5]), "trimmed_mean"])
def test_the_jackknife_is_that_of_the_rows(statistic):
    x, n = np.array([[0, 5.0], [0, 2], [0, 3], [7, 1], [0, 4]]), np.array([3, 1, 0, 4, 2])
    table, rows = jb.jackknife(x, statistic, plan=Counts(n)), jb.jackknife(np.repeat(x, n, axis=0), statistic)
    np.testing.assert_allclose(np.repeat(table.values, n, axis=0), rows.values)
    for name in ("estimate", "bias", "standard_error", "acceleration", "degrees_of_freedom"):
        np.testing.assert_allclose(getattr(table, name), getattr(rows, name), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "statistic"), [((ROWS.round(), ROWS[::9].round(1)), "mean_difference"), (ROWS[::5], "median")]
)
def test_intervals_are_those_of_the_default_plan(data, statistic):
    options = {"method": ["bca", "studentized", "auto"], "n_resamples": 1999, "key": 1}
    ours, theirs = (jb.interval(data, statistic, plan=plan, **options) for plan in ("counts", None))
    for name, ci in ours.items():
        other = theirs[name]
        assert ci.method == other.method
        slack = 5 * np.hypot(ci.mc_error, other.mc_error) + 1e-9
        assert (np.abs(np.subtract(tuple(ci), tuple(other))) <= slack).all(), name


def test_a_billion_observations():
    x, n = np.arange(1.0, 6), np.array([30, 50, 120, 200, 100]) * 2 * 10**6
    ci = jb.interval(x, "mean", plan=Counts(n), key=0)
    half = 1.959964 * np.sqrt(np.average((x - 3.58) ** 2, weights=n) / 1e9)
    assert (np.abs(np.array(tuple(ci)) - 3.58 - [-half, half]) < 5 * np.array(ci.mc_error)).all() and not ci.status


@pytest.mark.slow
def test_the_order_statistic_of_many_rows_follows_its_beta_law():
    n = 20_001
    medians = jb.bootstrap(np.arange(n)[::-1], "median", plan="counts", key=0).replicates
    spread = (medians + np.random.default_rng(0).random(medians.size)) / n
    assert scipy.stats.kstest(spread, scipy.stats.beta(10_001, 10_001).cdf).pvalue > 1e-5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxboot.PerformanceWarning")
@pytest.mark.parametrize("gap", [lambda x, y: x.max() - y.mean(), lambda x, y: float(max(x)) - y.mean()])
def test_a_plain_function_gets_the_rows_written_out(gap):
    data = np.array([3.0, 1, 3, 2, 1, 3]), np.array([5.0, 4, 5, 9])
    fit = jb.bootstrap(data, gap, plan="counts", n_resamples=20, key=0)
    for b in range(5):
        rows = (np.repeat(v, w.astype(int)) for v, w in zip(data, fit.resample(b), strict=True))
        assert fit.replicates[b] == gap(*rows)
    found = jb.jackknife(data, gap, plan="counts").standard_error
    np.testing.assert_allclose(found, jb.jackknife(data, gap, plan="independent").standard_error)


@pytest.mark.slow
def test_a_replicates_gradient_is_its_weights(drawn):
    def first(x):
        return jb.core.bootstrap(x, "mean", plan=Counts(N), n_resamples=2, key=KEY).replicates[0]

    np.testing.assert_allclose(jax.grad(first)(jnp.asarray(X)), drawn[0] / N.sum(), atol=1e-6)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, -1, 4], "negative"),
        ([1, 0.5, 4], "whole"),
        ([0, 0, 0], "add up to 0"),
        ([2**62, 2**62, 2**62], "too large"),
        ([1, 10**30, 1], "too large"),
        ([1, np.inf, 1], "too large"),
        ([1, None, 4], "missing"),
        ([1, 4], "2 counts, but data has 3 rows"),
        (5, "one number for each row"),
    ],
)
def test_bad_counts_are_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        jb.interval([1, 2, 3], "mean", plan=Counts(counts))


def test_a_tuple_must_say_how_its_arrays_are_related():
    with pytest.raises(ValueError, match="independent=True"):
        jb.interval((X, X), lambda x, y: x.mean() - y.mean(), plan="counts")


def test_core_takes_the_samples_of_a_mean_difference_apart():
    assert jb.core.jackknife((X, X), "mean_difference", plan="counts").values.shape == (240,)


@pytest.mark.filterwarnings("error::jaxboot.PerformanceWarning")
def test_the_advice_comes_before_the_work():
    with pytest.raises(jb.PerformanceWarning, match="plan='counts'"):
        jb.interval(np.arange(10**5), "median")


def test_advice_is_given_only_where_the_plan_would_save_many_seconds():
    def advised(data, statistic, method="bca", plan=None):
        task = HostTask.read(data, statistic, plan, "raise").drawing(9999, KEY, None)
        return bool(task.advice(interval_settings(method, 0.95, "two-sided")))

    x = np.random.default_rng(0).normal(size=300_000)
    assert advised(x, "median") and advised(x > 0, "mean")
    assert not (advised(x, "mean") or advised(x[:5000], "median") or advised(x, "median", "auto"))
    assert not advised(x, "median", plan="counts")


def test_a_rare_value_among_very_many_keeps_its_spread():
    values, counts = np.array([0.0, 1, 2]), np.array([10**9, 5, 5])
    found = jb.jackknife(values, "variance", plan=jb.plans.Counts(counts))
    assert found.estimate == pytest.approx(np.cov(values, fweights=counts), rel=1e-6)
