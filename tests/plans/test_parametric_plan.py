"""The parametric plan, against models whose exact limits are known."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxboot as jb
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot.stats._statistic import Function

X = np.array([3.0, 5, 7, 18, 43, 85, 91, 98, 100, 130])
KEY = jax.random.key(1)
EXPONENTIAL = jb.plans.Parametric(jnp.mean, lambda key, mean: mean * jb.random.exponential(key, len(X)))


def assert_near(ci, limits, errors=4):
    for found, wanted, error in zip(ci, limits, ci.mc_error, strict=True):
        assert np.all(np.abs(found - wanted) <= errors * error), (found, wanted, error)
        assert np.all(error < 0.04 * np.abs(wanted))


def test_schenkers_example_is_exact_under_bca():
    plan = jb.plans.Parametric(
        lambda t: t,
        lambda key, theta: theta * jb.random.chisquare(key, 19) / 19,
        lambda t, theta: -9.5 * (t / theta + jnp.log(theta)),
    )
    methods = ["percentile", "bc", "bca"]
    found = jb.interval(1.0, lambda t: t, plan=plan, method=methods, level=0.9, n_resamples=199_999, key=0)
    assert_near(found["percentile"], (0.532, 1.587))
    assert_near(found["bc"], (0.580, 1.684))
    assert_near(found["bca"], 19 / scipy.stats.chi2.ppf([0.95, 0.05], 19))


@pytest.mark.parametrize("with_density", [False, True])
def test_acceleration_follows_the_least_favourable_direction(with_density):
    """A normal mean has a = 0 and an exponential one a = 1/3√n, on any scale and beside other parameters."""

    def simulate(key, p):
        return {"u": p["centre"] + jb.random.normal(key), "v": jb.random.exponential(key, p["ones"].shape) / p["rate"]}

    def log_density(data, p):
        return jnp.sum(jnp.log(p["rate"]) - p["rate"] * data["v"]) - (data["u"] - p["centre"]) ** 2 / 2

    def fit(data):
        return {"centre": data["u"], "rate": 1 / data["v"].mean(), "ones": jnp.ones(10, int)}

    plan = jb.plans.Parametric(fit, simulate, log_density if with_density else None)
    statistic = Function(lambda data: (jnp.exp(data["u"]), jnp.log(data["v"].mean()), 1 / data["v"].mean()))
    count = 100_000

    @jax.jit
    def acceleration(key):
        return jb.methods.BCa()._acceleration(Resampling(Problem({"u": 0.5, "v": X}, statistic, plan), key, count))[0]

    a = 1 / (3 * np.sqrt(10))
    # Four standard errors, each at most about 1.2/√count.
    np.testing.assert_allclose(acceleration(jax.random.key(0)), [0, a, -a], atol=4 * 1.2 / np.sqrt(count))


@pytest.mark.slow
@pytest.mark.parametrize("log_density", [None, lambda x, mean: -x / mean - jnp.log(mean)], ids=["moved", "scored"])
def test_the_monte_carlo_error_of_bca_includes_the_acceleration(log_density):
    plan = dataclasses.replace(EXPONENTIAL, log_density=log_density)
    keys = jax.random.split(jax.random.key(0), 400)
    ci = jax.lax.map(lambda key: jb.core.interval(X, "mean", plan=plan, level=0.9, key=key), keys)
    reported = np.sqrt(np.mean(np.square(ci.mc_error), axis=1))
    # An SD from 400 keys has a relative standard error of 3.5%. Allow 4 of those.
    np.testing.assert_allclose(reported, np.std(list(ci), axis=1, ddof=1), rtol=4 / np.sqrt(2 * 400))


def test_repeated_parameters_need_no_lapack():
    def acceleration(copies):
        plan = jb.plans.Parametric(
            lambda x: jnp.full(copies, x.mean()),
            lambda key, means: means.mean() * jb.random.exponential(key, len(X)),
            lambda x, means: -x / means.mean() - jnp.log(means.mean()),
        )
        problem = Problem(X, jb.stats.mean, plan)
        return jax.jit(lambda key: jb.methods.BCa()._acceleration(Resampling(problem, key, 999))[0])

    key = jax.random.key(0)
    assert "lapack" not in acceleration(3).lower(key).as_text()
    np.testing.assert_allclose(acceleration(3)(key), acceleration(1)(key), rtol=1e-3)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda key, m: m * np.random.default_rng(0).exponential(size=10),
        lambda key, m: m * jb.random.exponential(KEY, 10),
    ],
    ids=["numpy", "another key"],
)
def test_a_simulator_must_use_its_key(simulate):
    with pytest.raises(ValueError, match="simulate ignores its key"):
        jb.bootstrap(X, "mean", plan=jb.plans.Parametric(jnp.mean, simulate))


def test_nested_methods_are_exact_for_a_pivot_on_raw_data():
    methods = ["studentized", jb.methods.Double(n_inner=1999)]
    found = jb.interval(X, "mean", plan=EXPONENTIAL, method=methods, level=0.8, n_resamples=2999, key=0)
    exact = X.sum() / scipy.stats.gamma.ppf([0.9, 0.1], len(X))
    assert_near(found["studentized"], exact)
    assert_near(found["double"], exact)


def test_a_named_statistic_of_two_samples():
    def simulate(key, means):
        z = jb.random.normal(key, 7)
        return means[0] + z[:3], means[1] + z[3:]

    plan = jb.plans.Parametric(lambda data: [sample.mean() for sample in data], simulate)
    fit = jb.bootstrap(([1, 2, 6], [0, 1, 1, 2]), "mean_difference", plan=plan, key=0)
    assert fit.estimate == pytest.approx(2)
    assert fit.standard_error == pytest.approx(np.sqrt(1 / 3 + 1 / 4), rel=4 / np.sqrt(2 * 9999))
    x, y = fit.resample(5)
    assert fit.replicates[5] == pytest.approx(x.mean() - y.mean())


def test_the_model_gets_the_data_in_its_own_form():
    def shapes(data, statistic):
        plan = jb.plans.Parametric(
            lambda data: data, lambda key, data: jax.tree.map(jb.random.uniform(key).__mul__, data)
        )
        fit = jax.eval_shape(lambda: jb.core.bootstrap(data, statistic, plan=plan, key=jax.random.key(0)).resample(0))
        return jax.tree.map(lambda leaf: leaf.shape, fit)

    assert shapes(X.reshape(5, 2), "correlation") == (5, 2)
    assert shapes((X.mean(), X.std()), lambda mean, sd: sd / mean) == ((), ())


def test_a_tuple_of_numbers_under_jit_and_vmap():
    plan = jb.plans.Parametric(lambda data: data, lambda key, p: (p[0] + p[1] * jb.random.normal(key), p[1]))

    def limits(mean):
        return jb.core.interval((mean, 2.0), lambda m, _: m, plan=plan, method="percentile", key=jax.random.key(0))

    means = np.array([20.0, 50.0], np.float32)
    assert_near(jax.jit(jax.vmap(limits))(means), (means - 3.92, means + 3.92))


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        ("jackknife", "no rows to leave out"),
        ("hinkley_wei", "no rows to leave out"),
        ("abc", "no rows to leave out"),
        (jb.methods.Studentized(standard_error="delta"), "no rows to leave out"),
        (jb.methods.BCa(influence="positive"), "without a jackknife"),
        ("t", "df="),
    ],
)
def test_methods_that_need_rows_are_refused(method, reason):
    with pytest.raises(ValueError, match=reason):
        jb.interval(X, "mean", plan=EXPONENTIAL, method=method)


def test_a_faulty_model_is_explained():
    with pytest.raises(TypeError, match="simulate must be a function"):
        jb.plans.Parametric(jnp.mean, 3)
    with pytest.raises(ValueError, match="same structure and shapes"):
        jb.bootstrap(X[:5], "mean", plan=EXPONENTIAL)
    with pytest.raises(ValueError, match="cannot omit"):
        jb.bootstrap([1, np.nan, 2], "mean", plan=EXPONENTIAL, nan_policy="omit")
    with pytest.raises(ValueError, match="lone number"):
        jb.bootstrap(3.0, "mean", plan=EXPONENTIAL)
    with pytest.raises(TypeError, match="fit cannot be traced"):
        jb.core.bootstrap(
            X, "mean", plan=dataclasses.replace(EXPONENTIAL, fit=lambda x: float(x[0])), key=jax.random.key(0)
        )
