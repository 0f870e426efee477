"""Integers that have more digits than a float holds."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.components import as_float
from jaxboot._base.types import AnyArray


def _is_wide(values: AnyArray) -> bool:
    return jnp.issubdtype(values.dtype, jnp.integer) and values.dtype.itemsize >= 4


def offsets(values: Array, origin: Array) -> Array:
    """`values − origin` as floats. Integers are subtracted first, and so keep the digits in which they differ."""
    if not (_is_wide(values) and _is_wide(origin)):
        return as_float(values) - as_float(origin)
    if values.dtype != origin.dtype:  # by way of a number that both types hold
        least, most = (
            max(jnp.iinfo(v.dtype).min for v in (values, origin)),
            min(jnp.iinfo(v.dtype).max for v in (values, origin)),
        )
        shared = jnp.clip(origin, np.array(least, origin.dtype), np.array(most, origin.dtype))
        return offsets(values, shared.astype(values.dtype)) - offsets(origin, shared)
    # A distance may overflow the signed type, and never the unsigned one.
    distance = (jnp.maximum(values, origin) - jnp.minimum(values, origin)).view(np.dtype(f"u{values.dtype.itemsize}"))
    return jnp.where(values < origin, -as_float(distance), as_float(distance))


def faithful_floats(values: AnyArray) -> Array:
    """Columns as floats, with NaN for a column of integers whose rounding is not small beside a standard error."""
    values = jnp.asarray(values)
    floats = as_float(values)
    if not _is_wide(values):
        return floats
    error = jnp.abs(offsets(values, floats.astype(values.dtype))).max(axis=0, keepdims=True)
    reach = offsets(values.max(axis=0, keepdims=True), values.min(axis=0, keepdims=True))
    return jnp.where((reach > 0) & (error > 0.02 * reach / len(values) ** 0.5), jnp.nan, floats)
