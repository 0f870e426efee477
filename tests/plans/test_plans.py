"""What each plan draws, and what it refuses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import optimal_block_length
from scipy import signal, stats

import jaxboot as jb
from jaxboot import plans
from jaxboot._engine.problem import Problem
from jaxboot.plans._block_length import optimal_length

B, N = 4000, 12
ROWS = np.arange(N) * 1.0
LABELS = np.array([7, 3, 7, 9, 9, 9, 3, 1, 9, 7, 9, 5])
X = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 20.0])
Y = np.array([1, 4, 2, 7, 6, 12, 9, 17, 13, 24, 20, 45.0])


def line(b, x):
    return b["a"] + b["b"] * x


def fit_line(x, y):
    slope = ((x - x.mean()) * y).mean() / x.var()
    return {"a": y.mean() - slope * x.mean(), "b": slope}


CASES = {
    "cluster": (ROWS, plans.Cluster(LABELS)),
    "within": (ROWS, plans.Cluster(LABELS, within=True)),
    "stationary": (ROWS, plans.Block(2.5)),
    "circular": (ROWS, plans.Block(5, "circular")),
    "moving": (ROWS, plans.Block(5, "moving")),
    "residual": ((X, Y), plans.Residual(fit_line, line)),
    "wild": ((X, Y), plans.Wild()),
    "mammen": ((X, Y), plans.Wild(fit_line, line, leverage=False, multipliers="mammen")),
    "bayesian": (ROWS, plans.Bayesian()),
    "poisson": (ROWS, plans.Poisson()),
    "smoothed": (Y, plans.Smoothed()),
    "m_of_n": (ROWS, plans.Subsample(5)),
    "distinct": (ROWS, plans.Subsample(5, replace=False)),
}


def resamples(data, plan):
    """What `Bootstrap.resample` gives under key 0, for all numbers at once. Of a tuple, the last entry."""
    problem = Problem(data, jb.stats.Weighted(lambda *_: 0.0), plan)
    drawn = jax.vmap(lambda b: problem.realize(problem.draw(jax.random.key(0), b)))(np.arange(B, dtype=np.uint32))
    return drawn[-1] if isinstance(drawn, tuple) else drawn


@pytest.fixture(scope="module")
def drawn():
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(lambda cases: {name: resamples(*cases[name]) for name in cases})(CASES))


def assert_mean(values, expected):
    """Within 4.5 standard errors, for every column."""
    assert (np.abs(values.mean(axis=0) - expected) <= 4.5 * values.std(axis=0) / len(values) ** 0.5 + 1e-9).all()


GOLDEN = {
    "cluster": [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1],
    "within": [2, 0, 0, 1, 2, 1, 2, 1, 0, 1, 1, 1],
    "stationary": [6, 6, 1, 2, 3, 2, 3, 4, 5, 6, 8, 0],
    "circular": [6, 7, 8, 9, 10, 6, 7, 8, 9, 10, 1, 2],
    "moving": [4, 5, 6, 7, 8, 5, 6, 7, 8, 9, 1, 2],
    "residual": [-4.16, -2.012, 6.254, 7.501, 9.649, 8.177, 14.11, 15.537, 13.022, 21.289, 21.29, 44.014],
    "wild": [1.177, -0.827, 1.853, 4.925, 10.403, 12.082, 16.031, 17.109, 12.818, 24.287, 31.193, 38.386],
    "mammen": [-1.344, 0.278, 4.989, 5.374, 9.467, 13.056, 14.563, 13.094, 10.692, 15.719, 28.616, 40.967],
    "bayesian": [0.938, 0.227, 0.775, 0.209, 0.567, 1.512, 1.093, 0.448, 2.445, 0.431, 0.854, 2.503],
    "poisson": [1, 0, 1, 0, 0, 2, 0, 1, 2, 1, 0, 0],
    "smoothed": [9.595, 13.162, 7.017, -5.84, 11.394, 0.849, 9.732, 7.032, 9.469, 3.054, 22.803, 0.56],
    "m_of_n": [6, 6, 1, 0, 0],
    "distinct": [6, 8, 4, 2, 10],
}


@pytest.mark.parametrize("name", CASES)
def test_golden_stream(drawn, name):
    assert jb.STREAM_VERSION == 1
    np.testing.assert_allclose(drawn[name][3], GOLDEN[name], atol=6e-4)


def test_neither_float_width_nor_tracing_changes_a_resample(drawn):
    def run(cases, labels, mean_length, length):
        cases = cases | {
            "cluster": (ROWS, plans.Cluster(labels)),
            "within": (ROWS, plans.Cluster(labels, within=True)),
            "stationary": (ROWS, plans.Block(mean_length)),
            "circular": (ROWS, plans.Block(length, "circular")),
            "moving": (ROWS, plans.Block(length, "moving")),
        }
        return {name: resamples(*cases[name]) for name in cases}

    for name, narrow in jax.jit(run)(CASES, LABELS, 2.5, 5).items():
        assert narrow.dtype == np.float32
        np.testing.assert_allclose(narrow, drawn[name], atol=1e-3, err_msg=name)


def test_clusters_are_drawn_whole_and_equally_often(drawn):
    _, first, codes = np.unique(LABELS, return_index=True, return_inverse=True)
    times = drawn["cluster"][:, first]
    assert (drawn["cluster"] == times[:, codes]).all()
    assert (times.sum(axis=1) == 5).all()
    for k in range(3):
        assert_mean(times == k, stats.binom.pmf(k, 5, 1 / 5))


def test_each_copy_of_a_cluster_draws_its_own_rows(drawn):
    together = LABELS[:, None] == LABELS
    sizes = together.sum(axis=0)
    assert (drawn["within"] @ together == drawn["cluster"] * sizes).all()
    assert_mean((drawn["within"] - drawn["cluster"]) ** 2, 1 - 1 / sizes)  # twice the copies, twice the variance


@pytest.mark.parametrize(("kind", "starts"), [("circular", N), ("moving", N - 4)])
def test_fixed_blocks(drawn, kind, starts):
    first = drawn[kind][:, ::5]
    assert (drawn[kind] == (first.repeat(5, axis=1)[:, :N] + np.arange(N) % 5) % N).all()
    assert_mean(first.reshape(-1, 1) == np.arange(N), (np.arange(N) < starts) / starts)


def test_stationary_blocks_have_geometric_lengths(drawn):
    rows = drawn["stationary"]
    for lag in (1, 3):
        unbroken = 0.6**lag
        assert_mean((rows[:, lag:] - rows[:, :-lag]) % N == lag, unbroken + (1 - unbroken) / N)
    assert_mean(rows[:, -1:] == np.arange(N), 1 / N)


def test_residuals_are_adjusted_for_leverage_and_centred(drawn):
    model = sm.OLS(Y, sm.add_constant(X)).fit()
    adjusted = model.resid / np.sqrt(1 - model.get_influence().hat_matrix_diag)
    matches = np.isclose((drawn["residual"] - model.fittedvalues).reshape(-1, 1), adjusted - adjusted.mean())
    assert matches.any(axis=1).all()
    assert_mean(matches, 1 / N)


def test_wild_variance_is_the_sandwich(drawn):
    model = sm.OLS(Y, sm.add_constant(X)).fit()
    for name, errors in [("wild", model.HC2_se), ("mammen", model.HC0_se)]:
        offsets = drawn[name] @ np.linalg.pinv(sm.add_constant(X)).T - model.params
        assert_mean(offsets, 0)
        assert_mean(offsets**2, errors**2)
    assert_mean(((drawn["mammen"] - model.fittedvalues) / model.resid) ** 3, 1)


def test_weights_have_their_distributions(drawn):
    np.testing.assert_allclose(drawn["bayesian"].sum(axis=1), N)
    for share in (0.02, 0.1, 0.3):
        assert_mean(drawn["bayesian"] / N < share, stats.beta.cdf(share, 1, N - 1))
    assert_mean(drawn["poisson"].reshape(-1, 1) == np.arange(7), stats.poisson.pmf(np.arange(7), 1))
    assert_mean((drawn["poisson"].sum(axis=1) - N) ** 2, N)


def test_default_bandwidth_is_silvermans(drawn):
    width = 0.9 * min(Y.std(ddof=1), stats.iqr(Y) / 1.34) * N**-0.2
    for point in (-5, 3, 20, 50):
        assert_mean(drawn["smoothed"].ravel() < point, stats.norm.cdf(point, Y, width).mean())


def test_bandwidth_by_column_and_shrinking():
    plan = plans.Smoothed({"x": 0, "y": 10}, shrink=True)
    found = jax.device_get(jax.jit(resamples)({"x": X, "y": Y}, plan))
    assert np.isin(found["x"], X).all()
    assert not np.isin(found["y"], Y).any()
    assert_mean((found["y"].ravel() - Y.mean()) ** 2, Y.var())


def test_subsamples_and_their_rescaling(drawn):
    assert (np.diff(np.sort(drawn["distinct"]), axis=1) > 0).all()
    assert_mean(drawn["distinct"][..., None] == ROWS, 1 / N)
    for name, variance in [("m_of_n", ROWS.var() / N), ("distinct", ROWS.var(ddof=1) / N)]:
        assert_mean((CASES[name][1].rescaling(ROWS) * (drawn[name].mean(axis=1) - ROWS.mean())) ** 2, variance)


@pytest.mark.parametrize("n", [40, 500])
def test_block_length_is_that_of_arch(n, x64):
    noise = np.random.default_rng(n).normal(size=(8, n))
    series = np.array([signal.lfilter([1], [1, -phi], noise) for phi in (-0.5, 0, 0.3, 0.6, 0.9, 1)]).reshape(-1, n)
    both = jax.jit(jax.vmap(lambda x: jnp.stack([optimal_length(x, True), optimal_length(x, False)])))
    np.testing.assert_allclose(both(series), optimal_block_length(series.T), rtol=1e-8)


def test_block_length_serves_the_most_dependent_column_at_any_scale():
    noise = np.random.default_rng(0).normal(size=300)
    slow = signal.lfilter([1], [1, -0.8], noise)
    expected = np.ceil(optimal_block_length(slow)["circular"].item())
    data = {"noise": noise, "slow": 1e30 * (slow + 1000), "constant": np.ones(300)}
    assert jax.jit(plans.Block(kind="circular").length_for)(data) == expected > 5


def test_degrees_of_freedom():
    assert CASES["cluster"][1].degrees_of_freedom(ROWS) == 4
    assert plans.Block(3).degrees_of_freedom(ROWS) == 3
    assert plans.Wild().degrees_of_freedom((np.column_stack([X, X**2]), Y)) == N - 3
    assert CASES["residual"][1].degrees_of_freedom((X, Y)) == N - 2


def test_omitting_rows_drops_their_labels():
    names = np.array(list("abcdefghij"))[LABELS]
    with pytest.warns(jb.BootstrapWarning, match="number of clusters"):
        found = jb.jackknife(np.where(LABELS == 1, np.nan, Y), "mean", plan=plans.Cluster(names), nan_policy="omit")
    np.testing.assert_allclose(found.values, [Y[~np.isin(LABELS, [1, g])].mean() for g in (3, 5, 7, 9)])
    assert found.degrees_of_freedom == 3


def test_a_time_series_may_lose_only_its_ends():
    plan = plans.Block(2)
    assert plan.subset(ROWS > 1) is plan.subset(np.arange(3, 8)) is plan
    with pytest.raises(ValueError, match="within a time series"):
        jb.bootstrap(np.where(ROWS == 4, np.nan, Y), "mean", plan=plan, nan_policy="omit")


def test_a_bad_traced_length_voids_the_result():
    def status(length):
        return jb.core.bootstrap(Y, "mean", plan=plans.Block(length, "moving"), n_resamples=9, key=jax.random.key(0))

    found = jax.jit(jax.vmap(lambda length: status(length).status))(np.array([3, 0, 2.5, N, np.nan]))
    assert (np.asarray(found) & jb.Status.INVALID).tolist() == [0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("plan", "method", "message"),
    [
        ("block", "bca", "no jackknife.*independent.*'symmetric'"),
        ("bayesian", "bca", "no jackknife.*posterior.*'percentile'"),
        ("smoothed", "jackknife", "no jackknife.*'percentile'"),
        (plans.Subsample(4), "bca", "no jackknife.*'basic'"),
        ("bayesian", "double", "cannot be nested.*'percentile'"),
        ("smoothed", "double", "cannot be nested.*'percentile'"),
        (plans.Subsample(4), "studentized", "cannot be nested.*'basic'"),
        (plans.Cluster(LABELS, within=True), "studentized", "cannot be nested.*within=False"),
        (plans.Cluster([1, 2]), "bca", "2 labels"),
        (plans.Block(N), "t", "less than the data's 12 rows"),
        (plans.Subsample(N, replace=False), "basic", "m=12 is too large"),
        (plans.Smoothed([1, 2]), "normal", "an entry for each column"),
        ("wild", "bca", r"tuple \(x, y\)"),
    ],
)
def test_refused_combinations(plan, method, message):
    with pytest.raises(ValueError, match=message):
        jb.interval(Y, "mean", plan=plan, method=method)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plans.Cluster(["a", "a"]), "at least 2 clusters"),
        (lambda: plans.Cluster(LABELS, within="no"), "within must be"),
        (lambda: plans.Block(0.5), "at least 1"),
        (lambda: plans.Block("circular"), "length must be a number"),
        (lambda: plans.Block(2.5, "moving"), "whole number"),
        (lambda: plans.Block(kind="circle"), "Did you mean 'circular'"),
        (lambda: plans.Residual(fit_line), "fit and predict"),
        (lambda: plans.Wild(multipliers="normal"), "multipliers"),
        (lambda: plans.Smoothed(-1), "bandwidth"),
        (lambda: plans.Subsample(0.5), "m must be"),
        (lambda: plans.Subsample(5, rate=0), "rate must be"),
        (lambda: jb.core.jackknife(Y, lambda x: x.max(), plan=plans.Cluster(LABELS)), "must accept weights"),
        (lambda: jb.interval((X, Y), "ols", plan=plans.Wild(fit_line, lambda b, x: b["a"])), "predict must return"),
        (lambda: jb.interval((X, Y), "ols", plan=plans.Wild(lambda x, y: np.polyfit(x, y, 1), line)), "fit cannot"),
        (lambda: jb.interval((X[:2], Y[:2]), "ols", plan="residual"), "leaves no residuals"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
