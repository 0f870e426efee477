"""Designs in which resamples vary less than data sets do: small strata, few clusters, distinct rows."""

import jax
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.methods import Simultaneous, Studentized, Symmetric

pytestmark = plain.quiet

X = np.random.default_rng(0).normal(size=60)


def error_of_mean(x):
    return x.std(ddof=1) / len(x) ** 0.5


def test_few_clusters_and_small_strata_are_flagged():
    @jax.jit
    def statuses(labels):
        options = {"method": ["percentile", "jackknife"], "n_resamples": 99, "key": jax.random.key(0)}
        plans = jb.plans.Cluster(labels), jb.plans.Stratified(labels)
        return [ci.status for plan in plans for ci in jb.core.interval(X, "mean", plan=plan, **options).values()]

    small, strata = jb.Status.SMALL_SAMPLE, jb.Status.SMALL_STRATA
    expected = {3: [small, small, 0, 0], 7: [small, small, 0, 0], 8: [0, 0, strata, 0], 30: [0, 0, strata, 0]}
    for groups, flags in (expected | {50: [0, 0, strata | small, small]}).items():
        assert statuses(np.arange(60) % groups) == flags, groups


@pytest.mark.slow
def test_small_strata_flag_the_methods_that_fall_short():
    labels, count = np.arange(60) // 2, 2000
    table = jb.coverage(
        lambda key: labels + jb.random.normal(key, 60),
        "mean",
        plan=jb.plans.Stratified(labels),
        truth=labels.mean(),
        methods=["jackknife", "studentized", "percentile", "t"],
        n_resamples=199,
        n_datasets=count,
        key=0,
    ).table
    assert (table["coverage"][:2] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / count)).all()
    assert table["flagged"].tolist() == [0, 0, 1, 1] and (table["coverage"][2:] < 0.9).all()


@pytest.mark.parametrize(
    ("replace", "rate", "factor"),
    [
        (False, 0.5, 0.5**0.5),
        pytest.param(False, 1, 0.5, marks=pytest.mark.slow),
        pytest.param(True, 1, 1, marks=pytest.mark.slow),
    ],
)
def test_subsamples_with_a_supplied_error(replace, rate, factor):
    fit = jb.bootstrap(X, "mean", plan=jb.plans.Subsample(30, replace, rate), n_resamples=199, key=0)
    pivots = np.array([(x.mean() - X.mean()) / error_of_mean(x) / factor for x in map(fit.resample, range(199))])
    found = fit.interval([kind(error_of_mean) for kind in (Studentized, Symmetric, Simultaneous)], level=0.9)
    size = plain.quantile(np.abs(pivots), 0.9)
    expected = [plain.quantile(pivots, [0.95, 0.05]), [size, -size], [size, -size]]
    assert_allclose([(X.mean() - plain.limits(ci)) / error_of_mean(X) for ci in found.values()], expected, rtol=1e-9)


@pytest.mark.slow
def test_studentized_distinct_subsamples_cover():
    methods = [Studentized(error_of_mean), Studentized(error_of_mean, transform="stabilize")]
    options = {"plan": jb.plans.Subsample(20, replace=False), "n_resamples": 199, "n_datasets": 2000, "key": 0}
    table = jb.coverage(lambda key: jb.random.normal(key, 40), "mean", truth=0, methods=methods, **options).table
    assert (np.abs(table["coverage"] - 0.95) < 4 * table["coverage_se"]).all()
