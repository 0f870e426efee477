"""Many columns sorted at once, by Batcher's (1968) bitonic network.

A comparison sort stalls on its branches. The network has none, and each of its steps is a minimum or a maximum of whole
rows, so the columns fill a CPU's vector lanes.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.layout import materialize, take

_FUSED = 2  # steps to a pass over memory. Each one more doubles the rows that are read.


def _partners(n: int) -> np.ndarray:
    """In a step, row i meets row i ^ mask. Two sorted runs are merged by folding one onto the other, then halving."""
    masks = []
    for level in range(1, (n - 1).bit_length() + 1):
        masks += [2**level - 1, *(2**bit for bit in reversed(range(level - 1)))]
    return np.array(masks + [0] * (-len(masks) % (2 * _FUSED)), np.int32).reshape(-1, 2, _FUSED)


def _after(columns: Array, rows: Array, masks: Array) -> Array:
    """What these rows hold after some steps. The smaller value goes to the earlier row."""
    if not masks.size:
        return take(columns, rows)
    partners = rows ^ masks[-1]
    partners = jnp.where(partners < len(columns), partners, rows)
    own, other = _after(columns, rows, masks[:-1]), _after(columns, partners, masks[:-1])
    # Unlike jnp.maximum, which looks for NaN, each of these is one instruction.
    larger, smaller = jnp.where(own > other, own, other), jnp.where(own < other, own, other)
    return jnp.where((partners < rows)[:, None], larger, smaller)


def sort_columns(columns: Array) -> Array:
    """Each column of a matrix of floats in ascending order. There must be no NaN."""
    rows = lax.iota(np.int32, len(columns))

    def two_passes(columns: Array, masks: Array) -> tuple[Array, None]:
        # There and back again, so that the loop copies nothing.
        return _after(materialize(_after(columns, rows, masks[0])), rows, masks[1]), None

    return lax.scan(two_passes, columns, jnp.asarray(_partners(len(columns))))[0]
