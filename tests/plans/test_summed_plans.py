"""Cluster and block plans that sum whole units, against their own rows; and clusters within strata."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.plans import Block, Cluster

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")

KEY = jax.random.key(0)
_RNG = np.random.default_rng(0)
LABELS = _RNG.permutation(np.repeat(np.arange(12), np.arange(12) % 4 + 1))
X = _RNG.gamma(2, size=30) + LABELS % 3 * 10
AVERAGE = jb.stats.Weighted(lambda x, w: w @ x / w.sum())


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("plan", "n"),
    [(Block(20), 4200), slow(Block(7, "circular"), 300), slow(Block(9, "moving"), 300), slow(Block(1500.5), 4200)],
)
def test_running_sums_give_the_means_of_the_rows_in_float32(plan, n):
    x = np.random.default_rng(0).gamma(2, size=(n, 2)).astype(np.float32)
    x[3, 1] = 1e12  # plain running sums would lose every later row to it
    quick, plain = (
        jb.core.bootstrap(x, statistic, plan=plan, n_resamples=200, key=KEY).replicates
        for statistic in ("mean", lambda x: x.mean(axis=0))
    )
    assert (plain[:, 1] < 10).any()
    np.testing.assert_allclose(quick, plain, 1e-5)


@pytest.mark.slow
def test_running_sums_keep_the_gradient():
    def fit(x):
        return jb.core.bootstrap(x, "mean", plan=Block(8), n_resamples=2, key=KEY)

    x = jnp.arange(256.0)
    counts = np.bincount(np.asarray(fit(x).resample(1), int), minlength=256)
    np.testing.assert_allclose(jax.grad(lambda x: fit(x).replicates[1])(x), counts / 256, atol=1e-6)


def test_large_clusters_keep_their_digits_in_float32():
    x, labels = np.full(400_000, 0.1, np.float32), np.arange(400_000) % 2
    x[0] = 0
    fit = jb.core.bootstrap(x, "mean", plan=Cluster(labels), n_resamples=9, key=KEY)
    np.testing.assert_allclose(fit.replicates, 0.1, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("strata", [None, LABELS % 3])
def test_cluster_sums_give_the_intervals_of_the_weighted_rows(strata):
    methods = {rule: jb.methods.Studentized(rule) for rule in ("jackknife", "delta")} | {"bca": "bca"}
    options = {"plan": Cluster(LABELS, strata=strata), "method": methods, "n_resamples": 199, "key": 0}
    quick, plain = (jb.interval(X, statistic, **options) for statistic in ("mean", AVERAGE))
    for name in methods:
        np.testing.assert_allclose(tuple(quick[name]), tuple(plain[name]), 1e-11)


def test_strata_keep_their_numbers_of_clusters():
    first = np.unique(LABELS, return_index=True)[1]
    plan, count = Cluster(LABELS, strata=LABELS % 3), 2000
    drawn = jb.core.bootstrap(X, jb.stats.Weighted(lambda x, w: w), plan=plan, n_resamples=count, key=KEY).replicates
    copies = np.asarray(drawn)[:, first]
    np.testing.assert_array_equal(drawn, copies[:, LABELS])
    assert (copies.reshape(count, 4, 3).sum(axis=1) == 4).all()
    assert np.abs(copies.mean(axis=0) - 1).max() < 5 * np.sqrt(0.75 / count)


@pytest.mark.slow
def test_the_jackknife_of_a_stratified_total_is_the_survey_formula(x64):
    parts = np.bincount(LABELS, X).reshape(4, 3).var(axis=0, ddof=1) * 4

    def jackknife(labels, strata):
        return jb.core.jackknife(X, jb.stats.Weighted(lambda x, w: w @ x), plan=Cluster(labels, strata=strata))

    for found in (jackknife(LABELS, LABELS % 3), jax.jit(jackknife)(LABELS, LABELS % 3)):
        np.testing.assert_allclose(found.standard_error, np.sqrt(parts.sum()))
        np.testing.assert_allclose(found.degrees_of_freedom, parts.sum() ** 2 / (parts**2 / 3).sum())
        assert abs(found.bias) < 1e-9


def test_a_cluster_lies_in_one_stratum():
    with pytest.raises(ValueError, match="each cluster whole"):
        Cluster(LABELS, strata=np.arange(30) % 2)
