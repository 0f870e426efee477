"""`jaxboot.compat.bootstrap` against the installed SciPy."""

import inspect

import numpy as np
import pytest
import scipy.stats

import jaxboot as jb

RNG = np.random.default_rng(0)
X, Y = RNG.lognormal(size=15), RNG.normal(size=15)
GRID = RNG.lognormal(size=(15, 2))
B = 399


def difference(x, y, axis=-1):
    return np.mean(x, axis=axis) - np.mean(y, axis=axis)


def pearson(x, y, axis):
    return scipy.stats.pearsonr(x, y, axis=axis).statistic


def ends(x):
    return np.quantile(x, 0.3), x.mean()


CASES = {
    "named": ((GRID,), np.std, {}),
    "paired, on the host": ((X, Y), pearson, {"paired": True, "alternative": "less"}),
    "independent, broadcast": ((GRID.T, Y[:9]), difference, {"axis": 1, "method": "basic", "alternative": "greater"}),
    "several values of slices": ((GRID,), ends, {"method": "percentile", "confidence_level": 0.8}),
    "integers that index": ((np.arange(15),), lambda rows: X[rows].mean(), {"method": "percentile"}),
    "NaN": ((np.append(X, np.nan),), np.nanmean, {"method": "percentile"}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("data", "statistic", "options"), CASES.values(), ids=CASES)
def test_against_scipy(data, statistic, options):
    options = {"confidence_level": 0.9, **options}
    ours = jb.compat.bootstrap(data, statistic, n_resamples=B, rng=1, **options)

    # From our replicates SciPy must find our limits.
    same = scipy.stats.bootstrap(data, statistic, n_resamples=0, bootstrap_result=ours, **options)
    np.testing.assert_allclose(ours.confidence_interval, same.confidence_interval, rtol=1e-9, strict=True)
    np.testing.assert_allclose(ours.standard_error, same.standard_error, rtol=1e-9, strict=True)
    assert type(ours.confidence_interval.low) is type(same.confidence_interval.low)

    # Its own replicates have the same distribution: the share below their quartiles, within 5 standard errors.
    theirs = scipy.stats.bootstrap(data, statistic, n_resamples=B, rng=2, **options).bootstrap_distribution
    assert ours.bootstrap_distribution.shape == theirs.shape
    for p in (0.25, 0.75):
        share = (ours.bootstrap_distribution < np.quantile(theirs, p, axis=-1, keepdims=True)).mean(axis=-1)
        assert np.all(np.abs(share - p) < 5 * np.sqrt(2 * p * (1 - p) / B))


@pytest.mark.slow
def test_an_earlier_result_is_continued():
    whole = jb.compat.bootstrap((GRID,), np.std, n_resamples=B, confidence_level=0.9, rng=1)
    start = jb.compat.BootstrapResult(None, whole.bootstrap_distribution[:, :100], None)
    joined = jb.compat.bootstrap(
        (GRID,), np.std, n_resamples=B - 100, confidence_level=0.9, bootstrap_result=start, rng=1
    )
    np.testing.assert_allclose(joined.bootstrap_distribution, whole.bootstrap_distribution)
    np.testing.assert_allclose(joined.confidence_interval, whole.confidence_interval)


def test_seeds():
    def error(**seed):
        return jb.compat.bootstrap((GRID,), np.std, n_resamples=B, confidence_level=0.5, **seed).standard_error[0]

    assert error(rng=5) == error(random_state=5) != error(rng=6)
    assert error(rng=np.random.SeedSequence(1)) == error(rng=np.random.default_rng(1))
    np.random.seed(0)
    first, second = error(), error()
    np.random.seed(0)
    assert first == error() != second


def test_signature():
    ours, theirs = (inspect.signature(f).parameters for f in (jb.compat.bootstrap, scipy.stats.bootstrap))
    assert {name: ours[name].default for name in theirs} == {name: p.default for name, p in theirs.items()}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ((), {}),
        ((X[:1],), {}),
        ((X, Y[:5]), {"paired": True}),
        ((X,), {"vectorized": "yes"}),
        ((X,), {"axis": 1.5}),
        ((X,), {"n_resamples": 0}),
        ((X,), {"n_resamples": -1}),
        ((X,), {"batch": 0}),
        ((X,), {"method": "studentized"}),
        ((X,), {"alternative": "lower"}),
        ((X,), {"bootstrap_result": 3}),
    ],
)
def test_refuses_what_scipy_refuses(data, options):
    for bootstrap in (jb.compat.bootstrap, scipy.stats.bootstrap):
        with pytest.raises((ValueError, TypeError) if bootstrap is scipy.stats.bootstrap else ValueError):
            bootstrap(data, np.mean, **options)
