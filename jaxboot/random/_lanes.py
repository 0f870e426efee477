"""The driver of every sampler: one attempt in each lane, then retries in the lanes that rejected.

A lane is one element of a draw under all enclosing `vmap`s. Its bits depend only on its key, its index and
its own count of attempts, so the order in which lanes are served never shows in a result.
"""

import enum
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.checks import MAX_COUNT
from jaxboot._numerics import layout
from jaxboot._numerics.elementary import as_bits, from_bits, normal_deviate
from jaxboot.random._cipher import Domain, threefry, to_words

# Attempts return integers: a count, or the bits of a float. As a float, this one is a NaN.
REJECTED = -1

_GROUP = 32
_SLOTS = 4  # cipher blocks that one attempt may read
_ATTEMPTS = 256  # every sampler accepts over a third of the time, so only a fault could use these up


class Stream(enum.IntEnum):
    """Which run of counters a sampler reads. The values are part of the stream."""

    UNIFORM = 0
    NORMAL = 1
    EXPONENTIAL = 2
    GAMMA = 3
    CHISQUARE = 4
    BETA_A = 5
    BETA_B = 6
    T_NORMAL = 7
    T_GAMMA = 8
    BINOMIAL = 9
    POISSON = 10
    WISHART_NORMAL = 11
    WISHART_GAMMA = 12
    HYPERGEOMETRIC = 13
    MULTIVARIATE_HYPERGEOMETRIC = 14


def _fraction(high: Array, low: Array, dtype: np.dtype) -> Array:
    """64 bits as a float strictly between 0 and 1, so that the two widths differ only by rounding."""
    value = high.astype(dtype) * 2.0**-32 + (low.astype(dtype) + 0.5) * 2.0**-64
    return jnp.minimum(value, 1 - np.finfo(dtype).epsneg)


def _kept(x: Array) -> Array:
    """`x` in memory, or XLA would run the cipher again for each reader."""
    return from_bits(layout.materialize(as_bits(x)))


class Source(NamedTuple):
    """The random bits of one attempt in each lane. Different slots are independent."""

    k0: Array
    k1: Array
    counter: Array | np.uint32
    element: Array

    def _words(self, slot: int) -> tuple[Array, Array]:
        return threefry(self.k0, self.k1, self.counter + np.uint32(slot), self.element)

    def uniform(self, slot: int, dtype: np.dtype, *, keep: bool = True) -> Array:
        """Uniform on the open interval (0, 1)."""
        value = _fraction(*self._words(slot), dtype)
        return _kept(value) if keep else value

    def normal(self, slot: int, dtype: np.dtype) -> Array:
        """The normal quantile of that uniform, folded first so that both tails have all 64 bits."""
        high, low = self._words(slot)
        flip = -(high >> 31)
        tail = _fraction(high ^ flip, low ^ flip, dtype)
        signed = _kept(jnp.where(flip == 0, -tail, tail))
        return jnp.copysign(normal_deviate(jnp.abs(signed)), signed)


Attempt = Callable[..., Array]


def elements(shape: tuple[int, ...]) -> Array:
    """The number of each element of a draw, in row-major order."""
    if math.prod(shape) > MAX_COUNT:
        raise ValueError(f"shape asks for more than {MAX_COUNT:,} values. Draw them in parts, a key to each.")
    return lax.iota(np.uint32, math.prod(shape)).reshape(shape)


def draw(
    attempt: Attempt,
    key: Array,
    stream: Stream,
    element: Array,
    parameters: Sequence[Array] = (),
    *,
    active: Array | None = None,
    rejects: bool = True,
) -> Array:
    """The first result of `attempt(source, *parameters)` that is not `REJECTED`, for each element.

    The parameters and `active` broadcast to the shape of `element`. Lanes that are not active give 0, and if
    none is active then nothing runs.
    """
    operands = [*to_words(key), element, jnp.asarray(True) if active is None else active, *parameters]
    operands = [lax.stop_gradient(x).reshape((1,) * (element.ndim - x.ndim) + x.shape) for x in operands]
    first = np.uint32(Domain.SAMPLER + stream * _ATTEMPTS * _SLOTS)

    def once(number: Array | np.uint32, k0: Array, k1: Array, index: Array, live: Array, *rest: Array) -> Array:
        result = attempt(Source(k0, k1, first + number * np.uint32(_SLOTS), index), *rest)
        return jnp.where(live, result, 0)

    scalars = [jax.ShapeDtypeStruct((), x.dtype) for x in operands]
    dtype = functools.cache(lambda: jax.eval_shape(once, np.uint32(0), *scalars).dtype)  # it costs a whole trace

    @jax.custom_batching.custom_vmap
    def run(*arrays: Array) -> Array:
        shape = np.broadcast_shapes(*(x.shape for x in arrays))

        def zero() -> Array:
            """Built from the operands so that it varies over the same mesh axes as they do."""
            return functools.reduce(jnp.add, [jnp.zeros_like(x, dtype(), shape=()) for x in arrays])

        if 0 in shape:
            return jnp.broadcast_to(zero(), shape)
        fill = functools.partial(_fill, once, arrays, zero, rejects)
        if active is None:
            return fill()
        return lax.cond(arrays[3].any(), fill, lambda: jnp.broadcast_to(zero(), shape))

    @run.def_vmap
    def _(size: int, batched: Sequence[bool], *arrays: Array) -> tuple[Array, bool]:
        return run(*(x if mapped else x[None] for x, mapped in zip(arrays, batched, strict=True))), True

    return run(*operands)


def _fill(once: Attempt, arrays: Sequence[Array], zero: Callable[[], Array], rejects: bool) -> Array:
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    streaming = backend.current().streaming
    if streaming and shape and shape[-1] < min(_GROUP, max(shape)):
        # Only the innermost axis vectorises.
        longest = int(np.argmax(shape))
        turned = [jnp.swapaxes(x, longest, -1) for x in arrays]
        return jnp.swapaxes(_fill(once, turned, zero, rejects), longest, -1)
    if not rejects:
        return once(np.uint32(0), *arrays)
    if streaming and _GROUP < math.prod(shape) <= MAX_COUNT:
        return _retry_in_groups(once, arrays, layout.materialize(once(np.uint32(0), *arrays)))
    return lax.while_loop(
        lambda s: (s[1] == REJECTED).any() & (s[0] < _ATTEMPTS),
        lambda s: (s[0] + 1, jnp.where(s[1] == REJECTED, once(s[0], *arrays), s[1])),
        (np.uint32(0), jnp.broadcast_to(zero() + REJECTED, shape)),
    )[1]


def _at_lanes(array: Array, shape: tuple[int, ...], lane: Array) -> Array:
    """`broadcast_to(array, shape).ravel()[lane]`, without the broadcast."""
    if array.size == 1:
        return array.reshape(())
    if array.shape != shape:
        lane = functools.reduce(
            jnp.add,
            [
                lane // math.prod(shape[axis + 1 :]) % length * math.prod(array.shape[axis + 1 :])
                for axis, length in enumerate(array.shape)
                if length > 1
            ],
        )
    return layout.take(array.reshape(-1), lane)


def _retry_in_groups(once: Attempt, arrays: Sequence[Array], result: Array) -> Array:
    """Retry the first pending lane of every group of 32, until none is left.

    A round costs a 32nd of a full attempt, and needs no compaction, which would take a slow prefix sum.
    """
    shape, size = result.shape, result.size
    groups = -(-size // _GROUP) | 1  # a group's lanes lie this far apart; an odd stride spares the cache
    result = result.reshape(-1)
    rejected = jnp.pad(result == REJECTED, (0, groups * _GROUP - size)).reshape(_GROUP, groups)
    bits = np.uint32(1) << np.arange(_GROUP, dtype=np.uint32)[:, None]
    pending = jnp.where(rejected, bits, np.uint32(0)).sum(axis=0, dtype=np.uint32)

    def retry(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        result, pending, number = state
        others = pending & (pending - 1)
        lane = lax.population_count((pending ^ others) - 1) * groups + lax.iota(np.uint32, groups)
        safe = jnp.minimum(lane, size - 1)  # a finished group points past the end
        value = layout.materialize(once(number, *(_at_lanes(x, shape, safe) for x in arrays)))
        done = (value != REJECTED) | (number == _ATTEMPTS - 1)
        result = result.at[lane].set(value, mode="drop", unique_indices=True)
        return result, jnp.where(done, others, pending), jnp.where(done, 1, number + 1)

    state = (result, pending, jnp.ones_like(pending))
    return lax.while_loop(lambda s: s[1].max() > 0, retry, state)[0].reshape(shape)
