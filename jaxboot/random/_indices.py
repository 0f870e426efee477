"""Uniform row indices, several to a cipher block.

A 32-bit word is read as a fraction, and its leading digits in base n are indices. A word gives as many
digits as keep n**digits within 2**20, so any joint outcome has the right probability to 1 part in 4,096.
Beyond n = 2**16 an index takes a whole 64-bit block.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.types import T
from jaxboot._numerics.layout import high_product
from jaxboot.random._cipher import Domain, as_key, stored, threefry, to_words

# (largest bound, indices to a block). Part of the stream.
_CLASSES = ((16, 10), (32, 8), (64, 6), (1024, 4), (2**16, 2), (checks.MAX_COUNT, 1))


def per_block(bound: int) -> int:
    """How many indices below `bound` one block gives."""
    return next(count for largest, count in _CLASSES if bound <= largest)


def block_indices(words: tuple[Array, Array], counter: ArrayLike, n: ArrayLike, count: int) -> list[Array]:
    """The `count` indices below `n` in each block, as uint32. Block j fills positions j·count onward."""
    high, low = stored(*threefry(*words, np.uint32(Domain.INDEX), jnp.asarray(counter, np.uint32)))
    n = jnp.asarray(n, np.uint32)
    if count == 1:
        middle = high * n
        carry = middle + high_product(low, n) < middle
        return [high_product(high, n) + carry.astype(np.uint32)]
    digits = []
    for word in (high, low):
        for _ in range(count // 2):
            digits.append(high_product(word, n))
            word = word * n
    return digits


def leading_indices(key: Array, n: ArrayLike, length: int, bound: int) -> Array:
    """The first `length` indices below `n`, which may be traced. `bound` is static and in the class of `n`."""
    count = per_block(bound)
    digits = block_indices(to_words(key), lax.iota(np.uint32, -(-length // count)), n, count)
    return jnp.stack(digits, axis=-1).reshape(-1)[:length].astype(np.int32)


def in_its_class(n: Array, length: int, function: Callable[[int], T]) -> T:
    """`function(bound)`, for a bound in the class of a traced n of at most `length`."""
    bounds = [largest for largest, _ in _CLASSES if largest < length]
    place = (n > np.array(bounds, np.int32)).sum(dtype=np.int32)
    return lax.switch(place, [functools.partial(function, bound) for bound in (*bounds, length)])


def indices_in_any_class(key: Array, n: Array, length: int) -> Array:
    """`leading_indices` for a traced n of at most `length`, whichever class it is in. Those past the first n vary."""
    return in_its_class(n, length, lambda bound: jnp.pad(leading_indices(key, n, bound, bound), (0, length - bound)))


def indices(key: Array, n: ArrayLike, shape: int | tuple[int, ...] = ()) -> Array:
    """Independent int32 indices, uniform on 0, ..., n − 1.

    `n` is a Python int, or an array (traced or not) that broadcasts to `shape`. An array takes a slower
    stream, with 64 bits to an index. A longer draw starts with the shorter one.

    >>> jb.random.indices(jax.random.key(0), 10, (2, 3)).shape
    (2, 3)
    """
    key = as_key(key)
    shape = (shape,) if isinstance(shape, int) else tuple(shape)
    if isinstance(n, int | np.integer):
        n = checks.whole("n", n)
        return leading_indices(key, n, math.prod(shape), n).reshape(shape)
    shape = np.broadcast_shapes(shape, jnp.shape(n))
    bounds = jnp.broadcast_to(n, shape).reshape(-1)
    return leading_indices(key, bounds, bounds.size, checks.MAX_COUNT).reshape(shape)
