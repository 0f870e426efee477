"""Statistics that JAX cannot trace run on the host, on the same resamples."""

import os
import pickle
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats

import jaxboot as jb

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.PerformanceWarning")

X = np.random.default_rng(0).lognormal(size=12)
Y = X + np.random.default_rng(1).normal(size=12)
RUN = {"n_resamples": 199, "key": 3}


def numpy_mean(x):
    return np.asarray(x).mean()


@pytest.fixture(scope="module")
def resamples():
    """The row numbers of every resample, from a traced statistic."""
    return jb.bootstrap(np.arange(12), lambda rows: rows, **RUN).replicates.astype(int)


def centred_in_place(x):
    x[:] -= x[0]
    return x.max()


def sorted_in_place(x):
    x.sort()
    return x[3]


@pytest.mark.parametrize(
    "statistic",
    [
        scipy.stats.skew,
        lambda x: np.percentile(x, 30),
        lambda x: x[x > 0.5].mean(),
        lambda x: x[0] if x[0] > x[1] else x[2],
        lambda x: pd.Series(x).ewm(span=3).mean().iloc[-1],
        lambda x: len(set(x)),
        lambda x: x.tolist()[4],
        lambda x: float(x.sum()) + 1e9,
        centred_in_place,
        sorted_in_place,
        lambda x: -sorted_in_place(x),
    ],
)
def test_replicates_are_those_of_the_same_resamples_in_float64(statistic, resamples):
    fit = jb.bootstrap(X, statistic, **RUN)
    assert fit.estimate == statistic(X.copy())
    np.testing.assert_array_equal(fit.replicates, [statistic(X[rows]) for rows in resamples])


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (pd.DataFrame({"y": Y, "x": X}), lambda d: d.y.cov(d.x)),
        (pd.DataFrame({"y": Y, "x": X}), lambda d: d.iloc[:, 0].cov(d["x"])),
        (pl.DataFrame({"y": Y, "x": X}), lambda d: d.select(pl.cov("x", "y")).item()),
        ({"y": Y, "x": X}, lambda d: np.cov(d["x"], d["y"])[0, 1]),
    ],
)
def test_frame_methods(data, statistic, resamples):
    expected = [np.cov(X[rows], Y[rows])[0, 1] for rows in resamples]
    np.testing.assert_allclose(jb.bootstrap(data, statistic, **RUN).replicates, expected, atol=1e-12)


def test_a_series_keeps_its_names():
    result = jb.jackknife(pd.DataFrame({"y": Y, "x": X}), lambda d: d.mean())
    np.testing.assert_allclose([result.pseudovalues["x"], result.pseudovalues["y"]], [X, Y])


@pytest.mark.slow
def test_methods_with_a_jackknife_or_a_standard_error(resamples):
    methods = {
        "bca": jb.methods.BCa(interpolation="linear"),
        "supplied": jb.methods.Studentized(standard_error=scipy.stats.sem),
        "nested": jb.methods.Studentized(standard_error="jackknife"),  # for a mean, the same error
    }
    found = jb.interval(X, numpy_mean, method=methods, level=0.8, **RUN)
    means = X[resamples].mean(axis=1)
    drawn = jb.compat.BootstrapResult(None, means, None)
    bca = scipy.stats.bootstrap((X,), np.mean, n_resamples=0, confidence_level=0.8, bootstrap_result=drawn)
    pivots = np.sort((means - X.mean()) / scipy.stats.sem(X[resamples], axis=1))
    studentized = X.mean() - scipy.stats.sem(X) * pivots[[179, 19]]
    np.testing.assert_allclose([list(ci) for ci in found.values()], [bca.confidence_interval, studentized, studentized])


@pytest.mark.slow
def test_a_fit_outlives_its_call(resamples):
    fit = pickle.loads(pickle.dumps(jb.bootstrap(X, numpy_mean, n_resamples=99, key=3))).extend(100)
    np.testing.assert_allclose(fit.replicates, X[resamples].mean(axis=1), rtol=1e-14)
    np.testing.assert_array_equal(fit.resample(5), X[resamples[5]])
    np.testing.assert_allclose(list(fit.interval("percentile", level=0.9)), np.sort(fit.replicates)[[9, 189]])
    assert fit.p_value(-1.0, method="percentile") == pytest.approx(2 / 200)


def test_jackknife_of_a_structured_result():
    result = jb.jackknife((X, Y), scipy.stats.linregress, plan="paired")
    slopes = [np.polyfit(np.delete(X, i), np.delete(Y, i), 1)[0] for i in range(12)]
    np.testing.assert_allclose(result.values["slope"], slopes)


def test_weights():
    statistic = jb.stats.Weighted(lambda x, w: np.average(x, weights=w))
    np.testing.assert_allclose(jb.jackknife(X, statistic).pseudovalues, X)
    with pytest.raises(ValueError, match="differentiates the statistic"):
        jb.interval(X, statistic, method="abc")


def test_a_changed_variable_is_seen():
    scale = [1.0]

    def scaled(x):
        return scale[0] * numpy_mean(x)

    first = jb.bootstrap(X, scaled, **RUN)
    scale[0] = 2.0
    np.testing.assert_array_equal(jb.bootstrap(X, scaled, **RUN).replicates, 2 * first.replicates)


def test_it_says_once_why_it_is_slower():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for _ in range(2):
            jb.bootstrap(X, lambda x: np.ptp(np.asarray(x)), **RUN)
    assert [(w.category, w.filename) for w in seen] == [(jb.PerformanceWarning, __file__)]


@pytest.mark.parametrize("on_data", [True, False])
def test_own_exceptions_pass_plainly(on_data):
    def fussy(x):
        if len(np.unique(x)) < 12 or on_data:
            raise ZeroDivisionError("ties")
        return 1.0

    with pytest.raises(ZeroDivisionError, match=r"^ties$") as caught:
        jb.bootstrap(X, fussy, **RUN)
    assert caught.value.__context__ is None


@pytest.mark.parametrize(
    ("statistic", "error", "message"),
    [
        (lambda x: np.unique(x), ValueError, "must not depend on the resample"),
        (lambda x: np.asarray(x).sort(), TypeError, "not None"),
        (lambda x: str(float(x[0])), TypeError, "result of statistic holds text"),
        (lambda x: jnp.mean(x[x > 1]), TypeError, "JAX alone or NumPy alone"),
    ],
)
def test_refusals(statistic, error, message):
    with pytest.raises(error, match=message):
        jb.bootstrap(X, statistic, **RUN)


def test_core_says_how_to_rewrite():
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        jb.core.interval(X, scipy.stats.skew, key=jax.random.key(0))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_large_tiles_do_not_deadlock_on_one_core():
    script = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "import numpy as np, jaxboot as jb\n"
        "print(jb.interval(np.arange(2000.0), lambda x: np.asarray(x).mean(), n_resamples=999, key=0).estimate)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300, check=True)
    assert done.stdout.strip() == "999.5"
