"""For every method, an interval excludes a value exactly when its p-value is below the error rate."""

import numpy as np
import plain
import pytest

import jaxboot as jb

pytestmark = plain.quiet

X = jb.datasets.manly()
LEVELS = np.array([0.2, 0.5, 0.8, 0.9, 0.95, 0.99])
FAR = np.array([*LEVELS, *(1 - 10.0 ** -np.arange(3, 12))])


def assert_agree(p, ci, null):
    excluded = (null < ci.low) | (null > ci.high)
    clear = np.abs(p / (1 - ci.level) - 1) > 1e-6
    assert (excluded == (p < 1 - ci.level))[clear].all(), (ci.method, null, p)


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (X, "variance"),
        pytest.param((X[::-1] + 1, X), "ratio", marks=pytest.mark.slow),
    ],
    ids=["variance", "ratio"],
)
def test_abc_does_not_turn_back_far_out(data, statistic):
    fit = jb.bootstrap(data, statistic, n_resamples=9, key=0)
    ci = fit.interval("abc", level=FAR)
    assert (np.diff([*ci.low[::-1], *ci.high]) >= -1e-12).all()
    for null in fit.estimate + ci.width[3] * np.linspace(-2, 3, 21):
        assert_agree(fit.p_value(null, method="abc"), ci, null)
    limits = [fit.p_value(null, method="abc") for null in (ci.low[2], ci.high[2])]
    np.testing.assert_allclose(limits, 0.2, rtol=1e-6)


@pytest.mark.slow
def test_other_methods_that_bend_agree():
    options = {"method": ["simultaneous", "auto", "hinkley_wei"], "n_resamples": 999, "key": 0}
    intervals = jb.interval(X, "variance", level=LEVELS, **options)
    for null in np.geomspace(0.05, 30, 25):
        for name, test in jb.bootstrap_test(X, "variance", null=null, **options).items():
            assert_agree(test.p_value, intervals[name], null)
