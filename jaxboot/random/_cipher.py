"""Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), and the keys derived with it."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._base import backend, checks
from jaxboot._numerics.layout import materialize

STREAM_VERSION = 1

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


class Domain(enum.IntEnum):
    """The first counter word, which keeps apart the uses of one key.

    JAX's own samplers count up from zero, so they never meet these either. The values are part of the stream.
    """

    FOLD = 0xB0070000
    INDEX = 0xB0070001
    RESAMPLE = 0xB0070002
    INNER = 0xB0070003
    SAMPLE = 0xB0070004
    DATASET = 0xB0070005
    SIMULATE = 0xB0070006
    PROCEDURE = 0xB0070007
    SAMPLER = 0xB0080000  # the samplers own the 2**16 values from here on


@jax.jit
def threefry(k0: Array, k1: Array, c0: Array, c1: Array) -> tuple[Array, Array]:
    """Encrypt the counter (c0, c1) under the key (k0, k1). All four are uint32 and broadcast together.

    Written as array operations because these vectorise and fuse; JAX's primitive is a loop on the CPU.
    """
    schedule = (k0, k1, k0 ^ k1 ^ _PARITY)
    x0, x1 = jnp.broadcast_arrays(c0 + k0, c1 + k1)
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            x0 = lax.add(x0, x1)
            left, right = (
                lax.shift_left(x1, np.uint32(bits)),
                lax.shift_right_logical(x1, np.uint32(32 - bits)),
            )
            x1 = lax.bitwise_xor(lax.bitwise_or(left, right), x0)
        x0 = x0 + schedule[group % 3]
        x1 = x1 + (schedule[(group + 1) % 3] + np.uint32(group))
    return x0, x1


def stored(high: Array, low: Array) -> tuple[Array, Array]:
    """Both words of a block, computed once and kept in memory.

    A CPU kernel has one output, so two words cost two runs of the cipher unless they are packed into one.
    A complex64 only carries their bits. A uint64 would halve the lanes that the whole cipher runs in.
    """
    if not backend.current().streaming:
        return materialize(high), materialize(low)
    packed = materialize(lax.complex(*(lax.bitcast_convert_type(word, np.float32) for word in (high, low))))
    return lax.bitcast_convert_type(packed.real, np.uint32), lax.bitcast_convert_type(packed.imag, np.uint32)


def as_key(key: Any) -> Array:
    """One typed Threefry key, from a key of any kind, typed or raw."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        if key.shape != ():
            raise ValueError(f"key must be one key, not an array of shape {key.shape}. Use jax.vmap for many.")
        if jax.random.key_impl(key) == "threefry2x32":
            return key
        words = jax.random.key_data(key)
    elif dtype == np.uint32 and key.shape == (2,):
        return jax.random.wrap_key_data(key, impl="threefry2x32")
    elif dtype == np.uint32 and key.shape == (4,):  # the raw words of an rbg key
        words = key
    else:
        raise TypeError(f"key must be a JAX key such as jax.random.key(0), not {key!r}.")
    return from_words(*threefry(words[0], words[1], words[-2], words[-1]))


def to_words(key: Array) -> tuple[Array, Array]:
    """The two uint32 words of a Threefry key."""
    words = jax.random.key_data(key)
    return words[..., 0], words[..., 1]


def from_words(high: Array, low: Array) -> Array:
    """The Threefry key with these words."""
    return jax.random.wrap_key_data(jnp.stack([high, low], axis=-1), impl="threefry2x32")


def block(key: Array, domain: ArrayLike, counter: ArrayLike) -> tuple[Array, Array]:
    """The 64 random bits at `counter` in one domain of a key, as two words."""
    domain = np.uint32(domain) if isinstance(domain, int) else domain
    return stored(*threefry(*to_words(key), domain, jnp.asarray(counter, np.uint32)))


def derive(key: Array, domain: Domain, counter: ArrayLike = 0) -> Array:
    """The key numbered `counter` in one domain of `key`."""
    return from_words(*block(key, domain, counter))


def fold_in(key: Array, number: ArrayLike) -> Array:
    """A new key for each `number` below 2³², like `jax.random.fold_in` but much faster under `vmap` on a CPU.

    >>> keys = jax.vmap(lambda i: jb.random.fold_in(jax.random.key(0), i))(jnp.arange(3))
    >>> keys.shape
    (3,)
    """
    return derive(as_key(key), Domain.FOLD, number)


def split(key: Array, count: int = 2) -> Array:
    """`count` independent keys: those that `fold_in` gives for 0, 1, ...

    >>> first, second = jb.random.split(jax.random.key(0))
    """
    return fold_in(key, np.arange(checks.whole("count", count, 0), dtype=np.uint32))
