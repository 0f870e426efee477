"""Random integers for the plans. No float decides which rows a resample holds, so its width cannot."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot.random._cipher import Domain, block, fold_in


def words(key: Array, count: int) -> Array:
    """`count` uniform uint32 values, two to a cipher block."""
    halves = block(key, Domain.INDEX, lax.iota(np.uint32, -(-count // 2)))
    return jnp.stack(halves, axis=-1).reshape(-1)[:count]


def sum_over_copies(key: Array, copies: Array, counts: Callable[[Array], Array]) -> Array:
    """For each row, the sum of as many independent draws of `counts(key)` as the row has copies."""

    def add(number: Array, total: Array) -> Array:
        return total + jnp.where(number < copies, counts(fold_in(key, number)), 0)

    # Zeros made from a dead draw inherit its type, including the axes of an enclosing shard_map.
    return lax.fori_loop(np.int32(0), copies.max(), add, jnp.zeros_like(counts(key) + copies))
