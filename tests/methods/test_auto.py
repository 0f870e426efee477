"""Order-statistic limits, the hybrid standard error, and the choice that `auto` makes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxboot as jb
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._inference.arguments import prepare


def test_order_statistics_match_scipy_and_interpolate_inside_them():
    x = np.random.default_rng(0).lognormal(size=(90, 2))
    probabilities, levels = [0.1, 0.5, 0.8], [0.8, 0.95]
    methods = {"outer": jb.methods.OrderStatistics(interpolate=False), "auto": "auto"}
    found = jb.interval(x, jb.stats.quantile(probabilities), method=methods, level=levels)
    expected = [
        [[scipy.stats.quantile_test(c, p=q).confidence_interval(level) for c in x.T] for q in probabilities]
        for level in levels
    ]
    np.testing.assert_allclose(np.stack(list(found["outer"]), axis=-1), expected)
    assert (found["outer"].low <= found["auto"].low).all() and (found["auto"].high <= found["outer"].high).all()
    assert found["auto"].method == "order_statistics"


def test_auto_covers_a_median_and_admits_when_it_cannot():
    study = jb.coverage(
        lambda key: jb.random.exponential(key, (11,)),
        jb.stats.quantile([0.5, 0.95]),
        truth=-np.log([0.5, 0.05]),
        methods="auto",
        n_datasets=20_000,
        key=0,
    )
    table = study.table
    # Interpolation is not exact. Its error at this size is allowed half a point, beside four standard errors.
    assert abs(table["coverage"][0] - 0.95) < 0.005 + 4 * table["coverage_se"][0]
    assert table["unbounded"].tolist() == table["flagged"].tolist() == [0, 1]  # 0.95**11 is far above 0.025


@pytest.mark.slow
def test_auto_for_a_standard_deviation_is_the_hybrid_bootstrap_t():
    x = jb.datasets.manly()
    fit = jb.bootstrap(x, np.std, n_resamples=199, key=0)
    rows = np.array([fit.resample(b) for b in range(199)])
    squares = (rows - rows.mean(axis=1, keepdims=True)) ** 2
    delta = squares.std(axis=1, ddof=1) / np.sqrt(20) / (2 * rows.std(axis=1))
    jackknife = np.sqrt(19) * np.std([np.delete(x, i).std() for i in range(20)])
    pivots = np.quantile((rows.std(axis=1) - x.std()) / delta, [0.95, 0.05], method="weibull")
    ci = fit.interval("auto", level=0.9)
    np.testing.assert_allclose(list(ci), x.std() - jackknife * pivots, rtol=1e-9)
    assert ci.method == "studentized"
    with pytest.warns(jb.BootstrapWarning, match="too small"):
        small = jb.bootstrap(x[:6], np.std, n_resamples=199, key=0).interval("auto")
    assert small.status & jb.Status.SMALL_SAMPLE and small.low >= 0


HALVES, TENTHS = np.arange(30) % 2, np.arange(30) % 10
COUNTED = jb.plans.Parametric(lambda x: (x > 0).sum(), lambda key, k: k * jb.random.normal(key, 30))


@pytest.mark.parametrize(
    ("n", "statistic", "plan", "first", "second"),
    [
        (30, "mean", None, "studentized", None),
        (30, "correlation", None, "double", None),
        (300, "correlation", None, "bca", None),
        (64, jnp.ptp, None, "double", None),
        (65, jnp.ptp, None, "bca", None),
        (30, "ratio", None, "studentized", None),
        (30, "mean_difference", None, "studentized", "studentized+adjusted_jackknife"),
        (30, jb.stats.OfRanks(0.5, jnp.subtract), "independent", "double", "percentile"),
        (30, "ols", "wild", "studentized", "adjusted_jackknife"),
        (30, "ols", "residual", "studentized", None),
        (30, "auc", None, "double", "wilson"),
        (30, "median", jb.plans.Stratified(HALVES), "bca", "woodruff"),
        (30, "mean", jb.plans.Stratified(HALVES), "studentized", "studentized+adjusted_jackknife"),
        (30, "mean", jb.plans.Stratified(TENTHS), "studentized", "adjusted_jackknife"),
        (30, "mean", jb.plans.Block(3), "symmetric", "cosine"),
        (30, jnp.ptp, jb.plans.Block(3), "symmetric", "t+cosine"),
        (30, jnp.sort, jb.plans.Block(3), "symmetric", None),
        (30, "mean", jb.plans.Subsample(10), "basic", None),
        (30, "mean", jb.plans.Cluster(TENTHS), "studentized", "studentized+adjusted_jackknife"),
        (30, "mean", jb.plans.Cluster(TENTHS, within=True), "bca", "bca+adjusted_jackknife"),
        (30, lambda x: x[HALVES == 0].mean(), jb.plans.Stratified(HALVES), "bc", None),
        (65, jnp.sort, None, "bc", None),
        (30, "mean", COUNTED, "bc", None),
    ],
)
def test_the_choice_needs_no_values(n, statistic, plan, first, second):
    labels = []

    def choose(x, key):
        fit = Resampling(Problem(*prepare(x, statistic, plan)), key, 99)
        labels.extend(method.resolve(fit).label for method in (jb.methods.Auto(rule=1), jb.methods.Auto()))

    pair = plan == "independent" or statistic in ("correlation", "ratio", "mean_difference", "ols", "auc")
    jax.eval_shape(choose, (jnp.zeros(n),) * 2 if pair else jnp.zeros(n), jax.random.key(0))
    assert labels == [first, second or first]


class OwnWeights(jb.plans.Plan):
    def sampler(self, x):
        return lambda key: jb.plans.Weights(jb.random.exponential(key, 20))

    def units(self, x):
        return (jb.plans.Units(20),)


LABELS = np.arange(20) % 10
PLANS = [
    *("paired", "bayesian", "poisson", "block", "smoothed", "residual", "wild", "litter", "independent"),
    *(jb.plans.Stratified(LABELS), jb.plans.Cluster(LABELS), jb.plans.Cluster(LABELS, within=True)),
    *(jb.plans.Subsample(5), jb.plans.Subsample(5, replace=False), OwnWeights()),
    jb.plans.Parametric(lambda d: d, lambda key, d: jax.tree.map(lambda v: v + jb.random.normal(key, 20), d)),
]


@pytest.mark.slow
@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan if isinstance(plan, str) else type(plan).__name__)
def test_auto_takes_whatever_the_plan_takes(plan):
    x, taken = jnp.zeros(20), 0
    cases = [(x, "std"), (x, "median"), (x, jb.stats.Weighted(lambda x, w: w @ x))]
    cases += [((x, x), name) for name in ("ratio", "ols", "auc")]
    for data, statistic in [*cases, ((x, x), lambda x, y: x.std() / y.mean())]:

        def traced(method, data=data, statistic=statistic):
            options = {"plan": plan, "method": method, "n_resamples": 9}
            return jax.eval_shape(lambda d: jb.core.interval(d, statistic, key=jax.random.key(0), **options), data)

        try:
            expected = traced("percentile").low.shape
        except ValueError:
            continue
        assert traced("auto").low.shape == expected
        taken += 1
    assert taken


def test_order_statistics_refuse_other_statistics():
    with pytest.raises(ValueError, match="is for 'median'"):
        jb.interval([1, 2, 4], "mean", method="order_statistics")


def test_auto_keeps_the_tail_that_the_bootstrap_t_drops():
    with pytest.warns(jb.BootstrapWarning, match="standard error of zero"):
        found = jb.interval([0] * 19 + [1], "mean", method=["auto", "studentized", "bca"], n_resamples=999, key=0)
    # Over a third of the resamples are all zeros, and they are the only ones below the estimate.
    assert found["studentized"].high == pytest.approx(0.05)
    assert found["auto"].high > scipy.stats.binom.ppf(0.9, 20, 0.05) / 20
    np.testing.assert_allclose(list(found["auto"]), [found["studentized"].low, found["bca"].high], rtol=1e-12)


def test_auto_flags_a_quantile_that_strata_cannot_bracket():
    x, plan = jb.datasets.manly(), jb.plans.Stratified(np.arange(20) % 2)
    ci = jb.core.interval(x, jb.stats.quantile([0.5, 0.9]), plan=plan, method="auto", key=jax.random.key(0))
    assert (ci.status & jb.Status.SMALL_SAMPLE != 0).tolist() == [0.5**20 > 0.025, 0.9**20 > 0.025]
