"""A compiled program is reused exactly when it still computes the same, under any of JAX's settings."""

import functools
import gc
import random
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot._compile import cache
from jaxboot._compile.staging import _apply, staged

X = np.arange(1.0, 9)
KEY = jax.random.key(0)


def test_a_changed_derivative_rule_is_followed():
    def with_jvp(slope):
        f = jax.custom_jvp(lambda x: 2 * x)
        f.defjvp(lambda x, t: (f(*x), slope * t[0]))
        return f

    def with_vjp(slope):
        f = jax.custom_vjp(lambda x: 2 * x)
        f.defvjp(lambda x: (f(x), None), lambda _, t: (slope * t,))
        return f

    for make in (with_jvp, with_vjp):
        for slope in (3.0, 5.0, np.array([7.0]).reshape(()), np.array([9.0]).reshape(())):
            assert jax.grad(functools.partial(staged, _apply, make(slope)))(1.0) == slope


def test_a_changed_batching_rule_is_followed():
    for shift in (1.0, 2.0):
        f = jax.custom_batching.custom_vmap(lambda x: x)
        f.def_vmap(lambda _, __, x, shift=shift: (x + shift, True))
        assert_allclose(jax.vmap(lambda x, f=f: staged(_apply, f, x))(X), X + shift)


def test_a_changed_setting_is_followed():
    def draw(key):
        return jax.random.normal(key, (4,))

    for partitionable in (True, False, True):
        with jax.threefry_partitionable(partitionable):
            assert_allclose(staged(_apply, draw, KEY), draw(KEY), rtol=1e-6)


@pytest.mark.parametrize("ours_first", [True, False])
@pytest.mark.filterwarnings("error::jaxboot.PerformanceWarning")
def test_one_closed_over_index_serves_both_widths(ours_first):
    index = np.array([0, 2])

    def statistic(x):
        return jnp.sum(x[index])

    theirs = jax.jit(statistic)
    calls = [lambda: jb.jackknife(X, statistic).estimate, lambda: theirs(jnp.asarray(X))]
    assert [call() for call in (calls if ours_first else calls[::-1]) * 2] == [4] * 4


def test_programs_let_go_of_closed_over_arrays():
    table = np.ones(8)
    alive = weakref.ref(table)
    assert staged(_apply, lambda x, table=table: x @ table + 0.25, X) == 36.25
    del table
    gc.collect()
    assert alive() is None


@pytest.mark.skipif(not cache.share_of_mappings(), reason="needs Linux's count of mappings")
def test_programs_make_way_when_mappings_run_short(monkeypatch):
    def compile_some(first):
        for number in range(first, first + 8):
            assert staged(_apply, lambda x, number=number: x.sum() + number, X) == 36 + number
        return cache.share_of_mappings()

    monkeypatch.setattr("jaxboot._compile.staging._cache", cache.ProgramCache())
    start, grown = cache.share_of_mappings(), compile_some(100)
    real = cache.share_of_mappings
    monkeypatch.setattr(cache, "share_of_mappings", lambda: 0.5 + real())
    assert compile_some(200) - 0.5 < grown - (grown - start) / 2


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "noise",
    [lambda: np.random.normal(size=8), lambda: scipy.stats.expon.rvs(), random.random, lambda: GENERATOR.random(8)],
)
def test_draws_from_outside_jax_are_refused(noise):
    staged(_apply, lambda key: jb.random.normal(key, (8,)) + X, KEY)  # the same program, with a fixed array
    with pytest.raises(ValueError, match="different results for the same arguments"):
        staged(_apply, lambda key: jb.random.normal(key, (8,)) + noise(), KEY)


def test_a_callback_is_not_taken_for_a_draw():
    def noisy(key):
        jax.debug.callback(lambda value: None, 1.5)
        return jb.random.uniform(key) * 0 + 2

    assert staged(_apply, noisy, KEY) == 2


def test_a_guard_on_transfers_stops_neither_face():
    x = jnp.asarray(X)
    with jax.transfer_guard("disallow"):
        pure = jb.core.interval(x, "mean", method="percentile", n_resamples=99, key=KEY)
        plain = jb.interval(X, "mean", method="percentile", n_resamples=99, key=0)
    assert_allclose(list(pure), list(plain), rtol=1e-6)


def test_strict_promotion_holds_for_a_users_function_alone():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jb.core.jackknife(X, "std").estimate == pytest.approx(X.std(ddof=1))
        with pytest.raises(ValueError, match="rank_promotion"):
            jb.core.jackknife(X, lambda x: (x[:, None] * x).sum())
