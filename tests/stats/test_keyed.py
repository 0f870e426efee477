"""A random statistic gets a new key wherever it is evaluated on a new resample."""

import jax
import numpy as np
import pytest

import jaxboot as jb

NOISE = jb.stats.Keyed(lambda x, k: jb.random.uniform(k))
X = np.arange(6.0)


class Reversed(jb.plans.Plan):
    def sampler(self, x):
        return lambda key: jb.plans.NewData(x[::-1])


def test_each_resample_and_the_estimate_have_a_key():
    fit = jb.bootstrap(X, NOISE, n_resamples=400, key=0)
    assert len({fit.estimate, *fit.replicates}) == 401
    assert abs(fit.replicates.mean() - 0.5) < 4 / np.sqrt(12 * 400)  # 4 standard errors
    assert jb.bootstrap(X, NOISE, n_resamples=400, key=1).estimate != fit.estimate


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["iid", Reversed()])
def test_nested_resamples_have_keys(plan, x64):
    class Inner(jb.methods.Method):
        def curve(self, fit):
            values = jax.numpy.append(fit.nested(lambda inner: inner.replicates, 7), fit.replicates)
            return lambda p: 0 * p + (values[:, None] == values).sum()

    assert jb.core.interval(X, NOISE, method=Inner(), plan=plan, n_resamples=9, key=jax.random.key(0)).low == 9 * 8


def test_the_jackknife_sees_the_rows_and_not_the_noise():
    noisy = jb.stats.Keyed(lambda x, *, key: x.mean() + jb.random.uniform(key))
    assert jb.jackknife(X, noisy).influence == pytest.approx(X - X.mean())


def test_columns_keep_their_types_and_their_gaps():
    looked_up = jb.stats.Keyed(lambda x, i, key: jax.numpy.nanmean(x[i % 2]) + jax.numpy.isnan(x).sum())
    found = jb.jackknife(([1, 1, 1, np.nan], [0, 1, 2, 3]), looked_up, plan="paired", nan_policy="propagate")
    assert found.values == pytest.approx([2, 2, 2, 1])


@pytest.mark.slow
def test_in_a_study():
    # The 5th and 15th of 19 replicates hold the median if 5 to 14 lie below it, which has chance 0.9808.
    study = jb.coverage(
        lambda key: jb.random.normal(key, (6,)),
        NOISE,
        truth=0.5,
        methods="percentile",
        level=0.5,
        n_resamples=19,
        n_datasets=2000,
        key=0,
        progress=False,
    )
    assert abs(study.table["coverage"][0] - 0.9808) < 4 * np.sqrt(0.9808 * 0.0192 / 2000)  # 4 standard errors
