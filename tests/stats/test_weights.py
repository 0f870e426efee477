"""Weights and units with copies must give what the rows themselves give, written out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats as scipy_stats

import jaxboot as jb
from jaxboot import plans, stats
from jaxboot._engine.influence import KINDS, Influence
from jaxboot._engine.problem import Problem

pytestmark = pytest.mark.usefixtures("x64")

LABELS = np.array([0, 1, 0, 2, 2, 2, 1, 3, 2, 0, 4, 5, 5, 4])
X, Y = np.random.default_rng(0).exponential(size=(2, 14))

PLAIN = {
    "mean": (stats.mean, lambda x, y: x.mean()),
    "std": (stats.std, lambda x, y: x.std(ddof=1)),
    "skewness": (stats.skewness, lambda x, y: scipy_stats.skew(x)),
    "quantile": (stats.quantile([0, 0.3, 0.5, 1]), lambda x, y: np.quantile(x, [0, 0.3, 0.5, 1])),
    "trimmed": (stats.trimmed_mean(0.2), lambda x, y: scipy_stats.trim_mean(x, 0.2)),
    "correlation": (stats.correlation, lambda x, y: np.corrcoef(x, y)[0, 1]),
    "ratio": (stats.ratio, lambda x, y: x.sum() / y.sum()),
    "ols": (stats.ols, lambda x, y: np.polyfit(x, y, 1)[::-1]),
}


def test_whole_weights_are_repeated_rows_and_no_rows_give_nan():
    counts = np.random.default_rng(1).poisson(1.0, (40, 14))
    counts[-1] = 0

    def weighted(x, y, w):
        return {name: f(*((x, y) if f.default_plan else (x,)), weights=w) for name, (f, _) in PLAIN.items()}

    found = jax.device_get(jax.jit(jax.vmap(weighted, (None, None, 0)))(X, Y, counts * 1.0))
    for name, (_, plain) in PLAIN.items():
        expected = [plain(X.repeat(c), Y.repeat(c)) for c in counts[:-1]]
        np.testing.assert_allclose(found[name][:-1], expected, rtol=1e-9, atol=1e-12, err_msg=name)
        assert np.isnan(found[name][-1]).all(), name


def test_rounding_in_the_total_weight_does_not_change_the_trimming():
    weights = np.outer(1 + np.arange(-16, 17) * 2.0**-52, np.ones(10))
    found = jax.jit(jax.vmap(lambda w: stats.trimmed_mean(0.2)(X[:10], weights=w)))(weights)
    np.testing.assert_allclose(found, scipy_stats.trim_mean(X[:10], 0.2))


def test_a_mean_of_exactly_zero_has_a_slope_in_the_weights():
    x = np.array([-3.0, 1.0, 2.0])
    np.testing.assert_allclose(jax.jit(jax.grad(lambda w: stats.mean(x, weights=w)))(np.ones(3)), x / 3)


def child_of(data, statistic, plan, weights):
    return Problem(data, statistic, plan).child((plans.Weights(weights),))


COPIES = np.array([2, 0, 1, 2, 0, 1])
HELD = np.arange(6).repeat(COPIES)
AVERAGE = stats.Weighted(lambda x, w: w @ x / w.sum())


def without(clusters):
    """The median of the resample with these copies, less each list of its clusters in turn."""
    kept = [[g for i, g in enumerate(HELD) if i not in gone] for gone in clusters]
    return np.array([np.median(np.concatenate([X[g == LABELS] for g in some])) for some in kept])


def test_the_jackknife_of_a_resample_leaves_out_one_copy_of_a_cluster():
    def figures(x, weights):
        influence = Influence(child_of(x, stats.median, plans.Cluster(LABELS), weights))
        return influence.bias(), influence.standard_error(), influence.acceleration()[0]

    values = without([[i] for i in range(6)])
    u = values.mean() - values
    bias = 5 * (values.mean() - without([[]])[0])
    expected = bias, np.sqrt(5 / 6 * (u**2).sum()), (u**3).sum() / 6 / (u**2).sum() ** 1.5
    np.testing.assert_allclose(np.ravel(jax.jit(figures)(X, COPIES[LABELS] * 1.0)), expected, atol=1e-12)


@pytest.mark.parametrize("statistic", [stats.mean, AVERAGE], ids=["means", "weighted"])
def test_every_influence_of_a_clustered_mean_is_that_of_a_ratio_of_totals(statistic):
    def shares(x, weights):
        influence = Influence(child_of(x, statistic, plans.Cluster(LABELS), weights))
        return {kind: influence.shares(kind)[0][HELD, 0] for kind in KINDS}

    total, size = np.bincount(LABELS, X)[HELD], np.bincount(LABELS)[HELD]
    t, one = total.sum() / size.sum(), np.eye(6)

    def ratio(copies):
        return copies @ total / (copies @ size)

    less, both = ratio(1 - one), ratio(1 - one[:, None] - one)
    q = 6 * (6 * t - 5 * (less[:, None] + less) + 4 * both)
    expected = {
        "negative": 5 * (t - less),
        "positive": 7 * (ratio(1 + one) - t),
        "second-order": 5 * (t - less) + (2 * q.sum(axis=1) - np.diag(q)) / 10,
        "infinitesimal": (total - t * size) / size.mean(),
    }
    for kind, found in jax.jit(shares)(X, COPIES[LABELS] * 1.0).items():
        np.testing.assert_allclose(6 * np.asarray(found), expected[kind] - expected[kind].mean(), err_msg=kind)


def test_traced_labels_give_the_published_litter_interval():
    litters = jb.datasets.weil_litters()
    sizes = np.asarray(litters["size"], int)
    died = np.concatenate([np.arange(n) < k for k, n in zip(litters["died"], sizes, strict=True)]) * 1.0

    def run(labels):
        return jb.core.interval(died, "mean", plan=plans.Cluster(labels), method="hinkley_wei", key=jax.random.key(0))

    np.testing.assert_allclose(tuple(jax.jit(run)(np.arange(sizes.size).repeat(sizes))), (0.11866, 0.39011), atol=1e-5)


def test_inner_resamples_draw_from_the_copies():
    def inner(plan, weights):
        child = child_of(X, AVERAGE, plan, weights)
        return jax.vmap(lambda b: child.draw(jax.random.key(0), b)[0].weights)(jnp.arange(4000))

    outer = COPIES[LABELS] * 1.0
    for plan, variance in [(plans.Cluster(LABELS), outer * (1 - outer / 6)), (plans.Poisson(), outer)]:
        weights = np.asarray(jax.jit(inner)(plan, outer))
        for values, expected in [(weights, outer), ((weights - outer) ** 2, variance)]:
            assert (np.abs(values.mean(axis=0) - expected) <= 4.5 * values.std(axis=0) / 4000**0.5).all()
