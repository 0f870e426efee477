"""`jaxboot.core` under JAX's transformations, and what compiles when."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb

BATCH = np.random.default_rng(0).gamma(4, size=(3, 12))
X = BATCH[0]
B = 199


@pytest.mark.slow
@plain.quiet
def test_float32_under_scan_and_vmap_agrees_with_the_host():
    methods = ["t", "bca", "studentized", "shortest", "abc", "hinkley_wei", jb.methods.Double(50)]

    def one(x, seed, level):
        return jb.core.interval(x, "std", method=methods, level=level, n_resamples=B, key=jax.random.key(seed))

    def step(_, level):
        return None, jax.vmap(one, (0, 0, None))(BATCH, jnp.arange(3), level)

    found = jax.jit(lambda levels: jax.lax.scan(step, None, levels)[1])(np.array([0.5, 0.7]))
    assert list(found) == ["t", "bca", "studentized", "shortest", "abc", "hinkley_wei", "double"]
    for seed, x in enumerate(BATCH):
        host = jb.interval(x, "std", method=methods, level=[0.5, 0.7], n_resamples=B, key=seed)
        for name, ci in host.items():
            assert found[name].low.dtype == np.float32
            assert_allclose(plain.limits(found[name])[:, :, seed], plain.limits(ci), rtol=1e-4, err_msg=name)
            assert_array_equal(found[name].status[:, seed], ci.status)


def test_results_cross_jit():
    fit, left_out = jax.jit(
        lambda x, key: (jb.core.bootstrap(x, lambda v: v.mean(), n_resamples=B, key=key), jb.core.jackknife(x, "mean"))
    )(X, jax.random.key(0))
    limits, resample, classical = jax.jit(lambda f, j, b: (f.interval("percentile"), f.resample(b), j.interval()))(
        fit, left_out, 4
    )
    resamples = X[plain.rows(0, 12, B)]
    assert_allclose(plain.limits(limits), plain.quantile(resamples.mean(axis=1), [0.025, 0.975]), rtol=1e-6)
    assert_allclose(resample, resamples[4], rtol=1e-6)
    assert_allclose(plain.limits(classical), scipy.stats.ttest_1samp(X, 0).confidence_interval(), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "methods", "n"),
    [
        ("std", ["normal", "studentized"], 12),
        ("mean", ["percentile"], 70),
        ("median", ["basic"], 11),
        (lambda x: jnp.log(x).mean(), ["bca", "jackknife"], 12),
    ],
    ids=["std", "long mean", "median", "plain"],
)
def test_gradients_match_finite_differences(x64, statistic, methods, n):
    def total(x):
        found = jb.core.interval(x, statistic, method=methods, n_resamples=B, key=jax.random.key(0), batch_size=64)
        return sum(ci.low + 2 * ci.high for ci in found.values())

    x, direction = np.random.default_rng(0).gamma(4, size=(2, n))
    # XLA's default level. At the tests' level 1, JAX 0.12.1 miscompiles a sum of padded arrays for AVX2.
    both, h = jax.jit(jax.value_and_grad(total), compiler_options={"xla_backend_optimization_level": 3}), 1e-7
    slope = (both(x + h * direction)[0] - both(x - h * direction)[0]) / (2 * h)
    assert np.asarray(both(x)[1]) @ direction == pytest.approx(float(slope), rel=1e-5)


def test_bad_values_give_flags_and_nan():
    def run(x, level):
        return jb.core.interval(x, "median", method="percentile", level=level, n_resamples=B, key=jax.random.key(0))

    batch = np.array([X, X, X, X])
    batch[1, 3], batch[2, 3] = np.nan, np.inf
    ci = jax.jit(jax.vmap(run))(batch, np.array([0.9, 0.9, 0.9, 95]))
    assert ci.status.tolist() == [0, *[jb.Status.INVALID] * 3]
    assert np.isnan(plain.limits(ci)).tolist() == [[False, True, True, True]] * 2


def test_what_cannot_be_traced_is_explained():
    key = jax.random.key(0)
    for call, message in [
        (lambda x: jb.interval(x, "mean"), "jaxboot.core.interval"),
        (lambda x: jb.core.interval(x, "mean", key=0), "key must be a JAX key"),
        (lambda x: jb.core.interval(x, "mean", n_resamples=x[0], key=key), "n_resamples sets a shape"),
        (lambda x: jb.core.interval({"top": x, "bottom": x}, "ratio", key=key), "sorts its keys"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            jax.eval_shape(call, X)


def test_new_values_and_new_lambdas_compile_nothing():
    def run(x, level, key, weights):
        ci = jb.interval(x, lambda v: v @ weights, method="percentile", level=level, n_resamples=B, key=key)
        assert_allclose(plain.limits(ci), plain.quantile(x[plain.rows(key, 12, B)] @ weights, plain.tails(level)))

    with plain.compilations() as first:
        run(X, 0.9, 0, BATCH[1])
    with plain.compilations() as later:
        run(BATCH[1], 0.8, 5, BATCH[2])
    assert first and not later


def test_a_loop_over_sample_sizes_compiles_once_a_size_class():
    x = np.random.default_rng(0).normal(size=64)
    jb.interval(x[:16], "mean", method="percentile", n_resamples=B, key=0)
    with plain.compilations() as seen:
        for n in range(5, 65):
            ci = jb.interval(x[:n], "mean", method="percentile", n_resamples=B, key=n)
            assert ci.low == pytest.approx(plain.quantile(x[plain.rows(n, n, B)].mean(axis=1), 0.025))
    assert len(seen) <= 2


def test_a_variable_that_changes_between_calls_is_read_again():
    offsets, factor = np.zeros(2), 1.0

    def statistic(x):
        return factor * x.mean() + offsets.sum() + jnp.sum(x[:2] * 0 + offsets)

    estimates = [jb.jackknife(X, statistic).estimate]
    offsets[1] = 5
    estimates.append(jb.jackknife(X, statistic).estimate)
    factor = 2.0
    estimates.append(jb.jackknife(X, statistic).estimate)
    assert_allclose(estimates, [X.mean(), X.mean() + 10, 2 * X.mean() + 10])
    assert not jax.config.jax_enable_x64


def test_import_has_no_side_effects():
    script = """
import sys, jax
from jax._src import xla_bridge
before = dict(jax.config.values)
import jaxboot
assert {name: jax.config.values[name] for name in before} == before
assert not xla_bridge.backends_are_initialized()
assert not {"scipy.special", "scipy.stats", "pandas", "polars", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
