"""Replicates that fall in separate clumps, or that rounding has blurred."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot.stats._statistic import Function

KEY = jax.random.key(0)
ANGLES = np.array([350, 355, 358, 2, 5, 8, 12, 345, 1, 359])


def test_an_angle_that_wraps_is_flagged_and_the_cure_works():
    def directions(v):
        angle = jnp.degrees(jnp.angle(jnp.exp(1j * jnp.radians(v)).mean()))
        return {"cut at 0": angle % 360, "cut at 180": angle, "sign": jnp.sign(angle) * (50 + v.std() / 100)}

    with pytest.warns(jb.BootstrapWarning, match="separate clumps"):
        ci = jb.interval(ANGLES, directions, method="percentile", key=0)
    assert ci.status == {"cut at 0": jb.Status.SEPARATE_CLUMPS, "cut at 180": 0, "sign": jb.Status.SEPARATE_CLUMPS}
    assert ci.low["cut at 180"] < scipy.stats.circmean(ANGLES, 180, -180) < ci.high["cut at 180"] < 10


@pytest.mark.parametrize(("n", "count"), [(5, 99), (9, 199), (40, 1999)])
def test_medians_counts_and_long_tails_are_not_clumps(n, count):
    rng, shape = np.random.default_rng(0), (40, n)
    outlier = rng.normal(size=shape) + 1e4 * (np.arange(n) == 0)
    sets = [rng.normal(size=shape), rng.poisson(2, shape) / 10, rng.random(shape) < 0.2, rng.standard_cauchy(shape)]
    x = np.concatenate([*sets, rng.lognormal(0, 2, shape), outlier])[:, plain.rows(0, n, count)]
    replicates = np.concatenate([f(x, axis=2) for f in (np.median, np.mean, np.std, np.max)]).T

    @jax.jit
    def status(drawn):
        problem = Problem(jnp.ones(n), Function(lambda x: jnp.zeros(drawn.shape[1])), jb.plans.Iid())
        return Resampling(problem, KEY, count, drawn=drawn).status

    assert not (status(replicates) & jb.Status.SEPARATE_CLUMPS).any()


@pytest.mark.parametrize("statistic", [jb.stats.trimmed_mean(0.1), "mean"], ids=["trimmed", "mean"])
def test_a_float32_jackknife_is_right_or_flagged(statistic):
    x = np.random.default_rng(0).normal(size=20_001).astype(np.float32)
    near, far = (jb.core.interval(x + shift, statistic, method="jackknife", key=KEY) for shift in (0, 1000))
    assert near.status == 0
    if statistic == "mean":
        assert far.status == 0
        assert_allclose(plain.limits(far) - 1000, plain.limits(near), atol=2 * np.spacing(np.float32(1000)))
    else:
        assert far.status == jb.Status.LOW_PRECISION


def test_a_float32_bootstrap_t_keeps_its_width_far_from_zero():
    x = np.random.default_rng(0).normal(size=1000).astype(np.float32)
    near, *others = (
        jb.core.interval(x + shift, "mean", method="studentized", n_resamples=999, key=KEY) for shift in (0, 3e3, 3e5)
    )
    for ci, shift, status in zip(others, (3e3, 3e5), (0, jb.Status.LOW_PRECISION), strict=True):
        assert ci.status == status
        # The data, the estimate, the replicates and the limits are each rounded by up to half a step.
        assert_allclose(plain.limits(ci) - shift, plain.limits(near), atol=2 * np.spacing(np.float32(shift)))


def test_a_sample_of_under_five_rows_is_flagged():
    x = np.array([3.1, 4.7, 9.2, 5.5, 1.0])
    options = {"method": "percentile", "n_resamples": 99, "key": 0}
    assert jb.interval((x, x), "mean_difference", **options).status == 0
    with pytest.warns(jb.BootstrapWarning, match="too small"):
        assert jb.interval((x, x[:4]), "mean_difference", **options).status == jb.Status.SMALL_SAMPLE
