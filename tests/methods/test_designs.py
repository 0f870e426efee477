"""The methods for clusters, strata, series, regressions and metrics, against their formulas in NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.fft
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb

pytestmark = plain.quiet

RNG = np.random.default_rng(0)
LABELS = np.repeat(np.arange(6), [2, 3, 4, 6, 10, 15])
N = LABELS.size
X = np.column_stack([RNG.lognormal(size=N), LABELS % 2])
Y = X[:, 0] * RNG.normal(size=N) + RNG.normal(size=6)[LABELS]
CLUSTERS = jb.plans.Cluster(LABELS)
SIGNS = np.array([-1.0, 1.0])
KEY = jax.random.key(0)


def left_out(function, labels):
    """The jackknife standard error of a function of a mask of rows."""
    values = np.array([function(labels != unit) for unit in np.unique(labels)])
    return np.sqrt((len(values) - 1) * values.var(axis=0))


def half_width_of_mean(values):
    df = min(N**2 / (np.bincount(LABELS) ** 2).sum(), 5)
    return scipy.stats.t.ppf(0.975, df) * left_out(lambda rows: values[rows].mean(axis=0), LABELS)


def regression_limits(x, labels):
    design = np.column_stack([np.ones(N), x])
    error = left_out(lambda rows: np.linalg.lstsq(design[rows], Y[rows])[0], labels)
    df = []
    for j in range(design.shape[1]):
        others = np.delete(design, j, axis=1)
        leverage = np.bincount(labels, (design[:, j] - others @ np.linalg.lstsq(others, design[:, j])[0]) ** 2)
        df.append(min(leverage.sum() ** 2 / (leverage**2).sum(), labels.max()))
    return np.linalg.lstsq(design, Y)[0] + SIGNS[:, None] * scipy.stats.t.ppf(0.975, df) * error


def test_clustered_coefficients_have_cr3_errors_and_partial_leverage_df():
    ci = jb.interval((X, Y), "ols", plan=CLUSTERS, method="auto")
    assert_allclose(list(ci), regression_limits(X, LABELS), rtol=1e-5)
    assert ci.method == "adjusted_jackknife" and not ci.status.any()  # 6 clusters are enough for it


@pytest.mark.slow
def test_rows_have_hc3_errors_whatever_the_padding_or_the_names():
    expected = regression_limits(X, np.arange(N))
    assert_allclose(list(jb.interval((X, Y), "ols", plan="wild", method="auto")), expected, rtol=1e-5)
    named = jb.interval(({"z": X[:, 0], "a": X[:, 1]}, Y), "ols", method="auto")
    assert_allclose([[limit[name] for name in ("intercept", "z", "a")] for limit in named], expected, rtol=1e-5)


@pytest.mark.slow
def test_a_dummy_for_one_cluster_is_flagged_and_spares_the_other_coefficients():
    x = np.column_stack([X[:, 0], LABELS == 5])
    expected = regression_limits(x, LABELS)[:, 1]
    for face, tolerance in ((jb, 1e-5), (jb.core, 1e-2)):
        ci = face.interval((x, Y), "ols", plan=CLUSTERS, method="auto", key=KEY)
        assert_allclose([ci.low[1], ci.high[1]], expected, rtol=tolerance)
        assert (ci.status == jb.Status.FULL_LEVERAGE).tolist() == [False, False, True]


@pytest.mark.slow
def test_a_clustered_mean_gets_the_farther_limit_on_each_side():
    methods = {"auto": "auto", "first": jb.methods.Auto(rule=1), "floor": "adjusted_jackknife"}
    found = jb.interval(Y, "mean", plan=CLUSTERS, method=methods, key=0)
    assert_allclose(list(found["floor"]), Y.mean() + SIGNS * half_width_of_mean(Y))
    assert found["auto"].low == min(found["first"].low, found["floor"].low)
    assert found["auto"].high == max(found["first"].high, found["floor"].high)
    assert found["first"].status & jb.Status.SMALL_SAMPLE and not found["auto"].status
    assert jb.interval(Y, "mean", plan=jb.plans.Cluster(LABELS % 4), method="adjusted_jackknife").notes


def test_woodruff_inverts_the_interval_of_a_share():
    columns, probabilities = np.column_stack([Y, X[:, 0]]), [0.5, 0.95]
    ci = jb.interval(columns, jb.stats.quantile(probabilities), plan=CLUSTERS, method="auto")
    for row, q in enumerate(probabilities):
        for j, column in enumerate(columns.T):
            shares = q + SIGNS * half_width_of_mean(column < np.quantile(column, q))
            expected = np.quantile(column, np.clip(shares, 0, 1), method="weibull")
            assert_allclose([ci.low[row, j], ci.high[row, j]], expected)
    assert (ci.status == jb.Status.SMALL_SAMPLE).tolist() == [[False, False], [True, True]]


def cosine_interval(sums, n, most_memory=1):
    """Half the width, the memory, and the width by which the two block lengths are compared."""
    count, waves = len(sums), np.arange(1, len(sums))[: max(6, min(16, round(0.3 * n ** (2 / 3))))]
    r = sums[1:] @ sums[:-1] / (sums @ sums)
    rows = n / count
    r = min(np.clip(r + (1 + 4 * r) / count, 0, most_memory) ** (3 * rows**2 / (2 * rows**2 + 1)), 1 - 2 / count)
    gains = np.abs(1 - r * np.exp(1j * np.pi * waves / count)) / (1 - r)
    error = np.sqrt(count * np.mean((scipy.fft.dct(sums, norm="ortho")[waves] * gains) ** 2)) / n
    df = np.clip(1 + count * (1 - r) / (1 + r) / 3, 2, len(waves))
    return scipy.stats.t.ppf(0.975, df) * error, r, error * df / (df - 1)


@pytest.mark.parametrize("n", [128, pytest.param(640, marks=pytest.mark.slow)])
def test_cosine_follows_its_formula(n):
    shocks = np.random.default_rng(n).normal(size=(n, 4))
    series = np.cumsum(shocks, axis=0) * [0, 0.1, 0.3, 1] + shocks[::-1] * [1, 1, 1, 0]
    ci = jb.interval(series, "mean", plan="block", method="auto")
    for column, width in zip((series - series.mean(axis=0)).T, ci.width, strict=True):
        fine = cosine_interval(column.reshape(64, -1).sum(axis=1), n)
        coarse = cosine_interval(column.reshape(16, -1).sum(axis=1), n, 2 * fine[1])
        assert width / 2 == pytest.approx(coarse[0] if n <= 448 and coarse[2] > fine[2] else fine[0])
    assert ci.method == "cosine" and ci.status[0] == 0


def test_cosine_flags_a_series_that_is_one_swing():
    series = np.column_stack([np.arange(128.0), np.sin(np.arange(128.0) ** 2), np.ones(128), np.zeros(128)])
    flags = jb.interval(series, "mean", plan="block", method="auto").status
    assert flags.tolist() == [jb.Status.SMALL_SAMPLE, 0, jb.Status.DEGENERATE, jb.Status.DEGENERATE]


TRUTH, CALLS = np.repeat([1, 1, 0, 0], [7, 3, 2, 28]), np.repeat([1, 0, 1, 0], [7, 3, 2, 28])


@pytest.mark.parametrize(
    ("name", "hits", "trials"),
    [
        ("accuracy", 35, 40),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("recall", 7, 10), ("precision", 7, 9), ("f1", 7, 12)]
        ),
    ],
)
def test_wilson_is_scipys(name, hits, trials):
    for calls, k, n in [(CALLS, hits, trials), (TRUTH, *[40 if name == "accuracy" else 10] * 2)]:
        share = np.array(scipy.stats.binomtest(k, n).proportion_ci(method="wilson"))
        ci = jb.interval((TRUTH, calls), name, method="auto")
        assert_allclose(list(ci), 2 * share / (1 + share) if name == "f1" else share)
        assert ci.method == "wilson" and not ci.status


@pytest.mark.slow
def test_wilson_for_clusters_has_the_effective_size():
    right = Y > 0
    ci = jb.interval((TRUTH, np.where(right, TRUTH, 1 - TRUTH)), "accuracy", plan=CLUSTERS, method="auto")
    t, half = right.mean(), half_width_of_mean(right)
    assert_allclose([abs(v - t) for v in ci], [half * np.sqrt(v * (1 - v) / (t * (1 - t))) for v in ci])


@pytest.mark.slow
def test_a_perfect_score_counts_each_cluster_as_one_trial():
    right = np.arange(1000) % 2
    ci = jb.interval((right, right), "accuracy", plan=jb.plans.Cluster(np.arange(1000) // 100), method="auto")
    assert_allclose([*ci], [10 / (10 + scipy.stats.t.ppf(0.975, 9) ** 2), 1])


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.01, 0.5, 8])
def test_an_auc_lies_z_of_its_limits_own_errors_from_them(spread):
    scores = np.where(TRUTH, 3 + spread * np.sin(np.arange(N)), Y / (1 if spread > 0.1 else 100))

    def auc(rows):
        return (scores[rows & (TRUTH == 1), None] > scores[rows & (TRUTH == 0)]).mean()

    t, variance = auc(TRUTH >= 0), left_out(auc, np.arange(N)) ** 2

    def newcombe(a):
        return a * (1 - a) * (1 + 19 * ((1 - a) / (2 - a) + a / (1 + a))) / 300

    effect = max(1, variance / newcombe(t)) if t < 1 else 1
    low = scipy.optimize.brentq(lambda a: (a - t) ** 2 - 1.959964**2 * effect * newcombe(a), 0, t - 1e-9)
    ci = jb.interval((TRUTH, scores), "auc", method="auto")
    assert ci.low == pytest.approx(low, abs=1e-6)
    assert (ci.high == 1) == (t == 1) and not ci.status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "statistic", "plan"),
    [
        (Y, "median", CLUSTERS),
        (np.column_stack([Y, X[:, 0]]), "std", "block"),
        (Y, jnp.mean, "block"),
        ((TRUTH, CALLS), "f1", None),
        ((Y, X[:12, 0]), "mean_difference", None),
    ],
)
def test_a_test_agrees_with_each_side_and_level_under_jit_and_vmap(data, statistic, plan):
    options, levels = {"plan": plan, "method": "auto", "n_resamples": 399, "key": KEY}, np.array([0.7, 0.9])

    @jax.jit
    def p_values(data):
        ci = jb.core.interval(data, statistic, side="lower", level=levels, **options)

        def test(null):
            return jb.core.bootstrap_test(data, statistic, null=null, alternative="greater", **options).p_value

        return jax.vmap(test)(ci.low), ci.high

    found, high = p_values(data)
    assert_allclose(np.reshape(found, (2, -1)).T - (1 - levels), 0, atol=0.003)
    assert np.isposinf(high).all()


@pytest.mark.parametrize(
    ("method", "message"), [("cosine", "time series"), ("woodruff", "is for 'median'"), ("wilson", "is for 'accuracy'")]
)
def test_each_method_refuses_what_it_is_not_for(method, message):
    with pytest.raises(ValueError, match=message):
        jb.interval(Y, "mean", method=method)


def test_options_are_checked():
    with pytest.raises(ValueError, match="rule must be 1"):
        jb.methods.Auto(rule=3)
    with pytest.raises(ValueError, match="needs resamples"):
        jb.methods.Cosine("stabilize")
    with pytest.raises(ValueError, match="less than the data's 40 rows"):
        jb.interval(Y, "mean", plan=jb.plans.Block(N), method="auto")
