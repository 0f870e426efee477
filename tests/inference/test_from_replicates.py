"""Replicates from elsewhere give what the same replicates give here."""

import numpy as np
import pytest

import jaxboot as jb

X = jb.datasets.manly()


@pytest.mark.slow
def test_methods_agree_with_the_original():
    fit, methods = jb.bootstrap(X, "std", n_resamples=999, key=0), ["bca", "t", "jackknife"]
    left_out = [np.delete(X, i).std(ddof=1) for i in range(len(X))]
    given = jb.from_replicates({"s": fit.estimate}, {"s": fit.replicates}, jackknife={"s": left_out})
    for ours, theirs in zip(given.interval(methods).values(), fit.interval(methods).values(), strict=True):
        assert [limit["s"] for limit in ours] == pytest.approx(list(theirs))
    for method in "studentized", "abc", "hinkley_wei", "double":
        with pytest.raises(ValueError, match="only their replicates"):
            given.interval(method)


def test_failures_are_counted_and_shapes_are_checked():
    with pytest.warns(jb.BootstrapWarning, match="NaN on some"):
        fit = jb.from_replicates(1.0, [*X, np.nan])
    assert (fit.n_failed, fit.standard_error) == (1, pytest.approx(X.std(ddof=1)))
    with pytest.raises(ValueError, match="jackknife="):
        fit.interval("bca")
    assert jb.from_replicates((1.0, 2.0), (X, 2 * X)).bias == pytest.approx((X.mean() - 1, 2 * X.mean() - 2))
    with pytest.raises(ValueError, match="first axis"):
        jb.from_replicates([1.0, 2.0], np.ones((2, 30)))
