"""The root finder and the largest eigenvalue."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxboot._numerics.eigen import largest_eigenvalue
from jaxboot._numerics.reduce import divide
from jaxboot._numerics.roots import find_root


def test_roots_are_accurate_and_failures_are_marked(x64):
    cubes = np.array([-8, 1e-30, 2, 1000, 2000, -2000, np.nan])
    roots = find_root(lambda x: x**3 - cubes, -10, 10, scale=1e-20)
    assert_allclose(roots, [*np.cbrt(cubes[:4]), np.inf, -np.inf, np.nan], 1e-15)


def test_a_jump_between_infinite_values_is_found():
    assert_allclose(find_root(lambda x: jnp.where(x < 0.3, -jnp.inf, jnp.inf), -5, 5), 0.3, atol=5e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_largest_eigenvalue_near_equal_roots_and_at_extreme_scales(order, dtype):
    rng, count, info = np.random.default_rng(0), 5000, np.finfo(dtype)
    gaps = rng.random((count, order)) * 10.0 ** rng.choice([0, 0, 0, -2, -4, -8, -12, -30], (count, order))
    values = rng.normal(size=(count, 1)) - np.cumsum(gaps, axis=1)
    values *= float(info.max) ** rng.uniform(-0.7, 0.95, (count, 1))
    vectors = np.linalg.qr(rng.normal(size=(count, order, order)))[0]
    vectors[:100] = np.eye(order)
    matrices = ((vectors * values[:, None]) @ vectors.mT).astype(dtype)
    expected = np.linalg.eigvalsh(matrices.astype(float))[:, -1]
    matrices[-3], matrices[-2, -1, 0], matrices[-1, 0, 0] = 0, np.nan, np.inf
    with jax.enable_x64(dtype == np.float64):
        actual = np.asarray(jax.jit(largest_eigenvalue)(matrices))
    assert actual.dtype == dtype
    assert np.max((np.abs(actual - expected) / np.abs(values).max(axis=1))[:-3]) < 16 * info.eps
    assert_array_equal(actual[-3:], [0, np.nan, np.nan])


def test_largest_eigenvalue_has_the_gradient_of_perturbation_theory(x64):
    matrices = np.array([[[4, 1, 0], [1, 2, 0.5], [0, 0.5, 2]], np.diag([4, 2, 2]), np.diag([4, 3, 0])])
    gradients = jax.jit(jax.vmap(jax.grad(lambda m: largest_eigenvalue((m + m.T) / 2))))(matrices)
    leading = np.linalg.eigh(matrices)[1][..., -1]
    assert_allclose(gradients, leading[:, :, None] * leading[:, None], atol=1e-12)


def test_largest_eigenvalue_needs_a_square_matrix():
    with pytest.raises(ValueError, match="`matrix` must be square"):
        largest_eigenvalue(np.ones((2, 3)))


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_quotient_is_correctly_rounded_under_vmap(depth):
    def share(count):
        return divide(count, 20)

    for _ in range(depth):
        share = jax.vmap(share)
    counts = np.arange(21, dtype=np.float32).reshape(7, 3)
    np.testing.assert_array_equal(jax.jit(share)(counts), counts / np.float32(20))
    np.testing.assert_array_equal(jax.grad(lambda c: share(c).sum())(counts), np.float32(0.05))
