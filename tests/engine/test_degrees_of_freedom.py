"""Several samples or strata have Welch and Satterthwaite's degrees of freedom."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot._engine.degrees_of_freedom import bootstrap_df
from jaxboot._engine.problem import Problem
from jaxboot._inference.arguments import prepare

RNG = np.random.default_rng(0)
X, Y, Z = 5 * RNG.normal(size=5), RNG.normal(size=100), RNG.normal(size=3000)
WELCH = scipy.stats.ttest_ind(X, Y, equal_var=False)


def df_of(data, statistic, plan):
    return jax.jit(lambda data: bootstrap_df(Problem(*prepare(data, statistic, plan))))(data)


@pytest.mark.slow
def test_a_difference_of_means_has_welchs_interval():
    methods = {"jackknife": "jackknife", "t": "t", "given": jb.methods.T(df=WELCH.df)}
    found = jb.interval((X, Y), "mean_difference", method=methods, n_resamples=199, key=0)
    assert_allclose(plain.limits(found["jackknife"]), WELCH.confidence_interval(), rtol=1e-9)
    assert_allclose(plain.limits(found["t"]), plain.limits(found["given"]), rtol=1e-9)


def test_each_component_of_a_plain_function_has_its_own(x64):
    found = df_of((X, Y), lambda x, y: jnp.stack([x.mean() - y.mean(), x.mean(), y.sum(), 0]), "independent")
    assert_allclose(found, [WELCH.df, 4, 99, 103], rtol=1e-9)


def test_strata_may_be_found_by_position(x64):
    first = np.arange(105) < 5
    found = df_of(np.concatenate([X, Y]), lambda v: v[first].mean() - v[~first].mean(), jb.plans.Stratified(first))
    assert_allclose(found, WELCH.df, rtol=1e-9)


def test_a_small_stratum_is_not_lost_in_a_large_sample(x64):
    x, plan = np.concatenate([np.sort(30 * Z), X / X.std()]), jb.plans.Stratified(np.arange(3005) < 3000)
    expected = scipy.stats.ttest_ind(x[:3000], x[3000:], equal_var=False).df
    # The large stratum's variance comes from 507 of its rows. That gives the result a standard error of 7%.
    assert df_of(x, lambda v: v[:3000].mean() - v[3000:].mean(), plan)[0] == pytest.approx(expected, rel=4 * 0.07)


@pytest.mark.slow
def test_t_covers_where_the_small_sample_varies_most():
    def simulate(key):
        z = jb.random.normal(key, 105)
        return 5 * z[:5], z[5:]

    options = {"truth": 0, "n_resamples": 199, "n_datasets": 10_000, "key": 0}
    table = jb.coverage(simulate, "mean_difference", methods=["t", "jackknife"], **options).table
    # With 4 degrees of freedom and a variance that has the divisor n, `t` falls short by a known amount.
    expected = [2 * scipy.stats.t.cdf(scipy.stats.t.ppf(0.975, 4) * np.sqrt(4 / 5), 4) - 1, 0.95]
    assert (np.abs(table["coverage"] - expected) < 4 * table["coverage_se"]).all()
