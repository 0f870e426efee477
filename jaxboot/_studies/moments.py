"""Moments that can be merged, in JAX or in NumPy.

They are one array. Its first axis holds the count, the mean, and the sums of the second and any higher powers of
the deviations from that mean. So they stay accurate far from zero.
"""

from types import ModuleType

import jax.numpy as jnp
from jax import Array

from jaxboot._base.types import AnyArray


def of(values: Array, order: int = 2, weights: Array | None = None) -> Array:
    """The moments along the last axis, up to `order`. NaN marks a value that is absent."""
    present = ~jnp.isnan(values)
    weights = present.astype(values.dtype) if weights is None else weights
    count = weights.sum(axis=-1)
    mean = (weights * jnp.where(present, values, 0)).sum(axis=-1) / jnp.maximum(count, 1)
    deviations = jnp.where(present, values - mean[..., None], 0)
    return jnp.stack([count, mean, *((weights * deviations**power).sum(axis=-1) for power in range(2, order + 1))])


def merge(first: AnyArray, second: AnyArray, xp: ModuleType) -> AnyArray:
    """The moments of both samples together (Chan, Golub and LeVeque 1983; Pébay 2008), of order 2 or 4."""
    count, step = first[0] + second[0], second[1] - first[1]
    share = second[0] / xp.maximum(count, 1)
    between = first[0] * share * step * step
    merged = [count, first[1] + step * share, first[2] + second[2] + between]
    if len(first) > 3:
        back, forth = -step * share, step * (1 - share)  # from the new mean to each old one
        cubes = between * (back + forth) + 3 * (back * first[2] + forth * second[2])
        fourths = between * (back * back + back * forth + forth * forth)
        fourths += back * (6 * back * first[2] + 4 * first[3]) + forth * (6 * forth * second[2] + 4 * second[3])
        merged += [first[3] + second[3] + cubes, first[4] + second[4] + fourths]
    return xp.asarray(merged)
