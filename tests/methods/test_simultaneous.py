"""Bands over all the components of a statistic."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot.methods import Simultaneous


def test_joint_coverage():
    bands = {"plain": (Simultaneous(), "two-sided"), "own errors": (Simultaneous("delta"), "upper")}

    def worst_component(x, key):
        found = {}
        for name, (method, side) in bands.items():
            low, high = jb.core.interval(x, "mean", method=method, side=side, level=0.9, n_resamples=199, key=key)
            worst = jnp.argmax(jnp.maximum(low, -high))
            found[name] = jb.Interval(low[worst], high[worst], level=0.9)
        return found

    def simulate(key):
        noise = jb.random.normal(key, (100, 5))
        return (noise[:, :4] + 0.5 * noise[:, 4:]) * np.array([[1, 10, 0.1, 3]])

    table = jb.evaluate(simulate, worst_component, truth=0.0, n_datasets=2000, key=0).table
    np.testing.assert_allclose(table["coverage"], 0.9, atol=4 * np.sqrt(0.09 / 2000))


@pytest.mark.parametrize("side", ["two-sided", "lower"])
def test_the_band_is_its_formula_and_skips_what_is_constant_or_failed(side, x64):
    x = np.random.default_rng(0).exponential(size=(9, 3))
    replicates = x.mean(axis=0) + np.random.default_rng(1).exponential(size=(200, 3)) - 1
    replicates[:, 2], replicates[0, 0] = x[:, 2].mean(), np.nan

    @jax.jit
    def band(x, replicates):
        fit = Resampling(Problem(x, jb.stats.mean, jb.plans.Iid()), jax.random.key(0), 200, drawn=replicates)
        return Simultaneous().bounds(fit, side)(jnp.full(3, 0.1))

    t, error = x.mean(axis=0)[:2], np.nanstd(replicates[:, :2], axis=0, ddof=1)
    sizes = (np.abs if side == "two-sided" else np.positive)((replicates[1:, :2] - t) / error)
    reach = error * np.quantile(sizes.max(axis=1), 0.9, method="weibull")
    low, high = band(x, replicates)
    np.testing.assert_allclose(low.value[:2], t - reach)
    np.testing.assert_allclose(high.value[:2], np.inf if side == "lower" else t + reach)
    assert (low.status | high.status)[1] == jb.Status.FAILED_REPLICATES
