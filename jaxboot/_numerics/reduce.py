"""Sums and moments that stay accurate at any scale."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.backend import current
from jaxboot._base.types import Numeric

HIGHEST = lax.Precision.HIGHEST  # an accelerator's default matrix product is less precise than float32


def nonzero(value: Array) -> Array:
    """`value` with 1 in place of 0, as a divisor."""
    return jnp.where(value == 0, 1, value)


def masked(mask: Array | None, values: Array) -> Array:
    """`values` with zeros in the rows that `mask` leaves out."""
    return values if mask is None else jnp.where(mask.reshape(mask.shape + (1,) * (values.ndim - 1)), values, 0)


def root(value: Array) -> Array:
    """The square root, with a gradient of 0 rather than NaN at 0."""
    return jnp.where(value == 0, 0, jnp.sqrt(nonzero(value)))


def divide(total: Array, count: Numeric) -> Array:
    """A correctly rounded quotient. XLA would multiply by a constant's reciprocal, and 6/20 would miss 0.3."""
    divisor = jnp.broadcast_to(jnp.asarray(count, total.dtype), total.shape)
    if not current().streaming:
        return total / lax.optimization_barrier(divisor)
    # In JAX 0.10 vmap broadcasts a hidden divisor again, in plain sight. A hidden choice costs a CPU nothing.
    return total / lax.select(lax.optimization_barrier(np.True_), divisor, lax.stop_gradient(total))


def unit_scaled(values: Array, axis: int = 0) -> tuple[Array, Array]:
    """`values` divided by their largest magnitude, and that divisor, so that powers cannot overflow."""
    scale = lax.stop_gradient(nonzero(jnp.max(jnp.abs(values), axis=axis, keepdims=True)))
    return values / scale, jnp.squeeze(scale, axis)


def folded(combine: Callable[[Array, Array], Array], values: Array, neutral: float, ways: int = 16) -> Array:
    """Combine `ways` slices of a vector elementwise, which leaves a short one to reduce.

    XLA's CPU reductions hardly vectorise, and elementwise operations do.
    """
    length = -(-values.shape[0] // ways)
    whole = values.shape[0] // length
    result = values[:length]
    for part in range(1, whole):
        result = combine(result, values[part * length : (part + 1) * length])
    rest = values[whole * length :]
    if rest.size:
        result = combine(result, jnp.pad(rest, (0, length - rest.size), constant_values=neutral))
    return result
