"""Gauss–Legendre quadrature, and the argument handling that the distribution functions share."""

from collections.abc import Callable
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxboot._base import backend


def as_floats(*values: ArrayLike) -> list[Array]:
    """The arguments, broadcast and in their common floating type, which is at least float32."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.promote_types(jnp.result_type(*arrays, float), jnp.float32)
    # Loops need carries that vary over the same shard_map axes as their bodies: a shared zero gives them all.
    zero = sum(jnp.zeros_like(array, dtype) for array in arrays)
    backend.require_float(dtype)
    return [array.astype(dtype) + zero for array in arrays]


@cache
def legendre_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def integrate(integrand: Callable[[Array], Array], length: Array, count: int = 64) -> Array:
    """The integral from 0 to `length`. The integrand receives the nodes on a new first axis."""
    shape = (count,) + (1,) * length.ndim
    nodes, weights = (jnp.asarray(part.reshape(shape), length.dtype) for part in legendre_rule(count))
    return length * jnp.sum(weights * integrand(nodes * length[None]), axis=0)
