"""Sorting and order statistics. XLA compares floats slowly, so its sorts get integers."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._numerics.elementary import as_bits, from_bits
from jaxboot._numerics.layout import materialize, take
from jaxboot._numerics.network import sort_columns
from jaxboot._numerics.reduce import folded

_MANY = 2**16  # values, from which a cleverer sort repays its compilation
_FEWEST_LANES, _LONGEST_NETWORK = 16, 2**14


def _reflect(bits: Array) -> Array:
    """Reverse the order of the negative floats' bit patterns. It is its own inverse."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _keys(values: Array) -> Array:
    return _reflect(as_bits(values))


def order(values: Array) -> Array:
    """The int32 permutation that sorts floats along the last axis."""
    positions = lax.broadcasted_iota(np.int32, values.shape, values.ndim - 1)
    return lax.sort((_keys(lax.stop_gradient(values)), positions), num_keys=1)[1]


@jax.custom_batching.custom_vmap
def _sort(values: Array) -> Array:
    layout, n = backend.current(), values.shape[-1]
    rows = values.reshape(-1, n)
    many = rows.size >= _MANY or layout.shared_keys  # a study repeats even a small sort many times
    if layout.streaming and len(rows) >= _FEWEST_LANES and n <= _LONGEST_NETWORK and many:
        return sort_columns(rows.T).T.reshape(values.shape)
    # A sort runs on one CPU thread, but separate sorts run side by side.
    parts = jnp.array_split(_keys(rows), min(layout.sorts, len(rows)) if rows.size >= _MANY else 1)
    return from_bits(_reflect(jnp.concatenate([lax.sort(part, is_stable=False) for part in parts]))).reshape(
        values.shape
    )


_sort.def_vmap(lambda _, __, values: (_sort(values), True))


@jax.custom_jvp
def sort(values: Array) -> Array:
    """Floats in ascending order along the last axis. There must be no NaN."""
    return _sort(values)


@sort.defjvp
def _sort_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return sort(primals[0]), jnp.take_along_axis(tangents[0], order(primals[0]), axis=-1)


def rank_type(n: int) -> type:
    """The narrowest integer type that holds the ranks of n rows with room to bisect."""
    return np.int16 if n <= 2**14 else np.int32


def neighbours(ranks: Array, places: Array, bound: int) -> tuple[Array, Array]:
    """The order statistics at `places` (from 0) and at the places after them, of integers up to `bound`."""
    size = ranks.shape[0]
    if not backend.current().streaming:
        ordered = lax.sort(ranks, is_stable=False)
        return take(ordered, places), take(ordered, jnp.minimum(places + 1, size - 1))

    ranks = materialize(ranks)
    kind = ranks.dtype
    bits = (bound - 1).bit_length()

    def count_below(limit: Array) -> Array:
        return folded(jnp.add, (ranks < limit).astype(kind), 0).sum(dtype=np.int32)

    def find(place: Array) -> tuple[Array, Array]:
        # The order statistic is the largest value with at most `place` others below it.
        def refine(step: Array, found: Array) -> Array:
            trial = found | (1 << (bits - 1 - step)).astype(kind)
            return jnp.where(count_below(trial) <= place, trial, found)

        start = jnp.zeros_like(ranks[0] + place.astype(kind))
        found = lax.fori_loop(np.int32(0), np.int32(bits), refine, start)
        above = folded(jnp.minimum, jnp.where(ranks > found, ranks, bound - 1), bound - 1).min()
        return found, jnp.where(count_below(found + 1) > place + 1, found, above)

    return jax.vmap(find)(places)
