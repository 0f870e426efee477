"""Distinct, non-empty subsets of n rows, drawn without replacement."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.layout import take
from jaxboot.random._cipher import Domain, block, derive


def count_subsets(n: int, most: int) -> tuple[int, float]:
    """How many subsets are used when `most` are allowed, and their share of all the non-empty ones."""
    total = 2 ** min(n, 100) - 1
    return min(total, most), min(total, most) / total


def subsets(key: Array, n: int, count: int) -> Callable[[Array], Array]:
    """A function from 0, ..., count − 1 to a subset's mask. Every choice of `count` subsets is equally likely.

    Beyond 64 rows they are drawn independently, since the chance of any repeat is below count²/2⁶⁵.
    """
    rows = np.arange(n, dtype=np.uint32)
    codes = _distinct(key, n, count) if n <= 64 else None

    def mask(number: Array) -> Array:
        if codes is None:
            counters = lax.iota(np.uint32, -(-n // 64))
            words = jnp.concatenate(block(derive(key, Domain.RESAMPLE, number), Domain.INDEX, counters))
        else:
            words = take(codes, number)
        return (jnp.repeat(words, 32)[:n] >> rows % 32) & 1 == 1

    return mask


def _distinct(key: Array, n: int, count: int) -> Array:
    """Distinct, positive n-bit numbers, as rows of a low and a high word."""
    total = 2**n - 1
    if total <= 4 * count and n < 32:  # repeats would be common, so shuffle them all
        codes = lax.iota(np.uint32, total) + 1
        if total > count:
            codes = lax.sort((*block(key, Domain.INDEX, codes), codes), num_keys=2)[2][:count]
        return jnp.stack([codes, jnp.zeros_like(codes)], axis=1)

    widths = [np.uint32(part) for part in divmod(total, 2**32)[::-1]]

    def fresh(attempt: Array) -> list[Array]:
        words = block(derive(key, Domain.SAMPLE, attempt), Domain.INDEX, lax.iota(np.uint32, count))
        return [word & width for word, width in zip(words, widths, strict=True)]

    # Which draws are replaced depends only on which are equal or empty, so no set of subsets is favoured.
    def redraw(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        attempt, pending, *old = state
        mixed = [jnp.where(pending, new, kept) for new, kept in zip(fresh(attempt), old, strict=True)]
        low, high = lax.sort(mixed, num_keys=2)
        repeated = (low == jnp.pad(low[:-1], (1, 0))) & (high == jnp.pad(high[:-1], (1, 0)))
        return attempt + 1, repeated, low, high

    zeros = jnp.zeros_like(fresh(jnp.uint32(0))[0])
    found = lax.while_loop(lambda state: state[1].any(), redraw, (jnp.uint32(0), zeros == 0, zeros, zeros))
    return jnp.stack(found[2:], axis=1)
