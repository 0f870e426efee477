"""A declared structure changes no replicate and no jackknife value, and users' own classes fit in."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot import stats

pytestmark = plain.quiet

RNG = np.random.default_rng(0)
X, Y, Z = RNG.lognormal(size=(3, 41))
TIED = np.round(X * 2)
WIDE = RNG.normal(size=(41, 8))
B = 60


def least_squares(x, y):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), x]), y)[0]


def quartiles(x):
    return np.quantile(x, [0, 0.25, 0.5, 0.9, 1], axis=0)


CASES = {
    "many means": ((WIDE,), "mean", lambda x: x.mean(axis=0)),
    "std": ((X,), "std", lambda x: x.std(ddof=1)),
    "skewness": ((X,), "skewness", scipy.stats.skew),
    "correlation": ((X, Y), "correlation", lambda x, y: np.corrcoef(x, y)[0, 1]),
    "ols": ((np.column_stack([X, Y + 1e4]), Z), "ols", least_squares),
    "quantiles": ((np.column_stack([X, TIED]),), stats.quantile([0, 0.25, 0.5, 0.9, 1]), quartiles),
    "trimmed": ((TIED[:40],), stats.trimmed_mean(0.1), lambda x: scipy.stats.trim_mean(x, 0.1)),
    "own means": ((X,), stats.OfMeans(jnp.log, jnp.exp), scipy.stats.gmean),
    "own ranks": ((X,), stats.OfRanks([0.25, 0.75], lambda q: q[1] - q[0]), scipy.stats.iqr),
    "weighted": ((X,), stats.Weighted(lambda x, w: w.sum() / (w / x).sum()), scipy.stats.hmean),
}


def on_rows(reference, data, rows):
    return np.array([reference(*(column[chosen] for column in data)) for chosen in rows])


@pytest.mark.slow
@pytest.mark.parametrize(("data", "statistic", "reference"), CASES.values(), ids=CASES)
def test_replicates_and_jackknife_values(data, statistic, reference):
    n, given = len(data[0]), data if len(data) > 1 else data[0]
    fit = jb.bootstrap(given, statistic, n_resamples=B, key=0)
    assert_allclose(fit.estimate, reference(*data), rtol=1e-9)
    assert_allclose(fit.replicates, on_rows(reference, data, plain.rows(0, n, B)), rtol=1e-8)
    others = [np.delete(np.arange(n), i) for i in range(n)]
    assert_allclose(jb.jackknife(given, statistic).values, on_rows(reference, data, others), rtol=1e-8)


def test_whole_weights_stand_for_copies(x64):
    cases = [CASES[name] for name in ("std", "correlation", "quantiles", "trimmed")]
    named = [getattr(stats, s) if isinstance(s, str) else s for _, s, _ in cases]
    weights = RNG.poisson(1, 41)
    found = jax.jit(lambda w: [s(*d, weights=w[: len(d[0])]) for s, (d, _, _) in zip(named, cases, strict=True)])
    for value, (data, _, reference) in zip(found(weights * 1.0), cases, strict=True):
        assert_allclose(value, reference(*(np.repeat(v, weights[: len(v)], axis=0) for v in data)), rtol=1e-10)


@pytest.mark.parametrize("place", [0, 7])
def test_an_outlier_costs_the_resamples_that_miss_it_no_digits(place):
    x, rows = X.copy(), plain.rows(0, 41, B)
    x[place] = 1e14
    for data, name in (
        ((x,), "std"),
        ((x,), "skewness"),
        ((x, Y), "correlation"),
        ((np.tile(x, (8, 1)).T,), "many means"),
    ):
        _, statistic, reference = CASES[name]
        fit = jb.bootstrap(data if len(data) > 1 else data[0], statistic, n_resamples=B, key=0)
        assert_allclose(fit.replicates, on_rows(reference, data, rows), rtol=1e-8, err_msg=name)


def test_the_jackknife_of_an_outlier_keeps_its_digits():
    x = X.copy()
    x[3] = 1e9
    for data, name in (((x,), "std"), ((x,), "skewness"), ((x, Y), "correlation")):
        _, statistic, reference = CASES[name]
        result = jb.jackknife(data if len(data) > 1 else data[0], statistic)
        assert result.values[3] == pytest.approx(reference(*(np.delete(v, 3) for v in data)), rel=1e-6), name


def test_library_functions_keep_their_own_meaning():
    for function in (np.std, jnp.std):
        assert jb.jackknife(X, function).estimate == pytest.approx(X.std(), rel=1e-12)
    assert jb.jackknife(WIDE, np.mean).estimate == pytest.approx(WIDE.mean(), rel=1e-12)


class Moment(stats.Statistic):
    power: int
    accepts_weights = True

    def __call__(self, x, weights=None):
        return jnp.average(x**self.power, weights=weights)


class Rotations(jb.plans.Plan):
    """The first `length` rows from a random start, wrapping round."""

    length: int

    def sampler(self, x):
        return lambda key: jb.plans.Rows((jb.random.indices(key, len(x)) + jnp.arange(self.length)) % len(x))


class Reflected(jb.methods.Method):
    def curve(self, fit):
        draws = fit.distribution
        return lambda p: 2 * fit.estimate - draws.quantile(1 - p)


def test_a_statistic_a_plan_and_a_method_of_ones_own():
    fit = jb.bootstrap(X, Moment(2), plan=Rotations(5), n_resamples=B, key=0)
    rows = (plain.rows(0, 41, B)[:, :1] + np.arange(5)) % 41
    assert_allclose(fit.replicates, (X[rows] ** 2).mean(axis=1), rtol=1e-12)
    ci = fit.interval(Reflected(), level=0.8)
    assert ci.method == "reflected"
    assert_allclose(plain.limits(ci), 2 * (X**2).mean() - plain.quantile(fit.replicates, [0.9, 0.1]), rtol=1e-12)
    with pytest.raises(ValueError, match="Rotations has no jackknife"):
        fit.interval("bca")
    assert_allclose(jb.jackknife(X, Moment(3)).pseudovalues, X**3, atol=1e-10)


def test_a_plan_of_weights_needs_a_statistic_that_takes_them():
    class Exponential(jb.plans.Plan):
        def sampler(self, x):
            return lambda key: jb.plans.Weights(jax.random.exponential(key, x.shape))

    fit = jb.bootstrap(X, Moment(1), plan=Exponential(), n_resamples=B, key=0)
    assert fit.replicates[3] == pytest.approx(np.average(X, weights=fit.resample(3)), rel=1e-12)
    with pytest.raises(ValueError, match="must accept weights"):
        jb.bootstrap(X, lambda x: x.mean(), plan=Exponential(), key=0)
    with pytest.raises(ValueError, match="not smooth"):
        jb.interval(X, "median", method="abc")


def test_padding_costs_a_trimmed_mean_no_digits():
    x = np.float32([0.1, -0.3, 0.2, 0.7, -0.3, 0.4])
    real = np.arange(4096) < len(x)
    found = jb.core.jackknife(np.resize(x, len(real)), jb.stats.trimmed_mean(0.2), where=real).estimate
    np.testing.assert_allclose(found, np.sort(x)[1:-1].mean(), atol=1e-7)
