"""Poisson weights that depend on the key, the resample and a row's id, and on nothing else.

One cipher block, at the row's 64-bit id, gives its weights in four resamples: one from each 16 bits. Every
probability is within 2⁻¹⁶ of that of Poisson(1). The mean is exactly 1, and the variance is 1 − 2⁻¹⁵.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxboot.random._cipher import Domain, block, stored, threefry

PER_BLOCK = 4

# The chance of a weight above 0, 1, 2, ..., in units of 2⁻¹⁶. Part of the stream.
_TAILS = (41427, 17317, 5263, 1244, 240, 39, 5, 1)


def group_keys(key: Array, count: int) -> tuple[Array, Array]:
    """The words of a key for every four of `count` resamples."""
    return block(key, Domain.RESAMPLE, lax.iota(np.uint32, -(-count // PER_BLOCK)))


def row_weights(keys: tuple[Array, Array], ids: tuple[Array, Array], dtype: DTypeLike) -> list[Array]:
    """Four arrays of shape (groups, rows). Entry [j][g] belongs to resample 4g + j. `ids` is (high, low) words."""
    words = stored(*threefry(keys[0][:, None], keys[1][:, None], ids[0][None], ids[1][None]))
    halves = [half.astype(np.int32) for word in words for half in (word >> np.uint32(16), word & np.uint32(0xFFFF))]
    # A difference's sign bit is the comparison, without leaving the 32-bit lanes for booleans.
    return [jnp.asarray(-sum((half - tail) >> 31 for tail in _TAILS), dtype) for half in halves]
