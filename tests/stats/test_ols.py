"""Least squares: named columns, collinear ones, and rows that are fitted exactly."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot import plans, stats

RNG = np.random.default_rng(1)
A, B, C, NOISE = RNG.normal(size=(4, 24))
Y = 1 + 2 * A - B + NOISE
ONES, GROUP = np.ones(24), np.arange(24) % 3
SMALL = {"n_resamples": 99, "key": 0}


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.c_[ONES, A], r"x\[:, 0\] is constant.*intercept=False"),
        (np.c_[A, 0.1 * ONES], r"x\[:, 1\] is constant.*intercept=False"),
        (ONES, "x is constant"),
        (np.c_[A, 0 * A], r"x\[:, 1\] is all zeros"),
        (np.c_[A, C, B, A - 3 * B], r"x\[:, 3\] is collinear with x\[:, 0\] and x\[:, 2\], so.*column\.$"),
        (np.c_[A + 1e6, B, A + 1e6 + B], r"x\[:, 2\] is collinear with x\[:, 0\] and x\[:, 1\]"),
        (np.eye(3)[GROUP], r"x\[:, 0\], x\[:, 1\] and the intercept.*intercept=False"),
        (pd.DataFrame({"f": 32 + 1.8 * A, "c": A}), r"x\['f'\] is collinear with x\['c'\] and the intercept"),
        ({"intercept": ONES, "a": A}, "named 'intercept'.*intercept=False"),
    ],
)
def test_collinear_columns_are_named(x, message):
    with pytest.raises(ValueError, match=message):
        jb.interval((x, Y), "ols")


def test_nearly_collinear_columns_keep_their_digits(x64):
    x = np.vander(np.linspace(1, 2, 24), 7, increasing=True)
    stats.ols._check((x[:, 1:], Y))
    expected = np.linalg.lstsq(x, Y)[0]
    assert_allclose(jax.jit(stats.ols)(x[:, 1:], Y), expected, 1e-8)
    assert_allclose(jax.jit(stats.ols(intercept=False))(x, Y), expected, 1e-8)
    assert np.isnan(jax.jit(stats.ols)(x, Y)).all()


@pytest.mark.parametrize("plan", ["paired", pytest.param("wild", marks=pytest.mark.slow)])
def test_a_frame_gives_coefficients_by_name(plan):
    plain = jb.bootstrap((np.c_[B, A], Y), "ols", plan=plan, **SMALL)
    for kind in (dict, pd.DataFrame, pl.DataFrame):
        named = jb.bootstrap((kind({"z": B, "a": A}), Y), "ols", plan=plan, **SMALL)
        assert_allclose(
            [named.estimate[name] for name in ("intercept", "z", "a")], np.linalg.lstsq(np.c_[ONES, B, A], Y)[0]
        )
        assert_allclose([named.replicates[name] for name in ("intercept", "z", "a")], plain.replicates.T, atol=1e-12)


@pytest.mark.slow
def test_columns_may_be_numbered_or_have_several_parts(x64):
    expected = np.linalg.lstsq(np.c_[ONES, A, B, C], Y)[0]
    found = stats.ols(pd.DataFrame(np.c_[A, B, C], columns=[10, 2, 1]), Y)
    assert_allclose([found[name] for name in ("intercept", "10", "2", "1")], expected)
    found = jax.jit(stats.ols(intercept=False))({"rest": np.c_[A, B, C], "const": ONES}, Y)
    assert_allclose([found["const"], *found["rest"]], expected)


def own_line(x, y):
    return jnp.linalg.lstsq(jnp.column_stack([jnp.ones(len(y)), x]), y)[0]


@pytest.mark.parametrize(
    ("statistic", "plan"),
    [
        ("ols", plans.Wild()),
        pytest.param(own_line, plans.Residual(leverage=False), marks=pytest.mark.slow),
    ],
)
def test_only_what_rests_on_a_row_of_leverage_one_is_flagged(statistic, plan):
    def flagged(dummy):
        fit = jb.core.bootstrap((np.c_[A, dummy], Y), statistic, plan=plan, n_resamples=99, key=jax.random.key(0))
        return fit.status == jb.Status.FULL_LEVERAGE

    assert_array_equal(flagged(np.arange(24) == 5), [False, False, True])
    assert_array_equal(flagged(np.arange(24) != 5), [True, False, True])  # the lone row is the reference group
    assert_array_equal(flagged(np.arange(24) < 2), [False, False, False])


def test_a_column_of_ones_costs_no_second_degree_of_freedom():
    assert plans.Wild().degrees_of_freedom((jnp.c_[ONES, A], jnp.asarray(Y))) == 22
