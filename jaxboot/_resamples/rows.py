"""Resamples made of the data's own rows, and the sums that statistics take over them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxboot._base import backend, work
from jaxboot._base.record import Record
from jaxboot._base.types import Arrays, T
from jaxboot._numerics import one_hot
from jaxboot._numerics.layout import keep_threads, materialize_floats, take
from jaxboot._numerics.reduce import masked
from jaxboot.random._cipher import to_words
from jaxboot.random._indices import block_indices, in_its_class, indices_in_any_class, leading_indices, per_block

_UNROLLED = 4  # blocks, up to which a loop costs more than it saves
_MAX_STEPS = 4096
_SPAN = 32  # blocks to a step of a long sum: enough to vectorise, and for threads to be worth waking


def n_rows(sample: object) -> int:
    """The length that the arrays of one sample share."""
    return jax.tree.leaves(sample)[0].shape[0]


class Selection(Record):
    """A resample made of the data's own rows. Past `size()` positions, the rest are padding."""

    def positions(self) -> Array:
        """The row at each position."""
        raise NotImplementedError

    def size(self) -> int | Array:
        """How many rows the resample has."""
        return self.positions().shape[0]

    def mask(self) -> Array | None:
        """Which positions are real, or None if all are."""
        return None

    def take(self, sample: T) -> T:
        """The chosen rows of every array in `sample`."""
        positions = self.positions()
        return jax.tree.map(lambda column: take(column, positions), sample)

    def counts(self, n: int, dtype: DTypeLike) -> Array:
        """How often each of the n rows occurs."""
        mask = self.mask()
        if self._tallies(n):
            return one_hot.tally(self._unordered(), n).astype(dtype)
        ones = 1 if mask is None else mask.astype(dtype)
        return jnp.zeros(n, dtype).at[self.positions()].add(ones, mode="promise_in_bounds")

    def total(self, columns: Arrays, function: Callable[..., Arrays] = lambda rows: rows) -> Any:
        """The sum over the resample of `function(columns)`, which must treat each row on its own."""
        if self._tallies(n := n_rows(columns)):
            counts = self.counts(n, np.float32)
            return jax.tree.map(lambda v: one_hot.counted_sum(counts, v), function(columns))
        mask = self.mask()
        return jax.tree.map(lambda v: masked(mask, v).sum(axis=0), function(self.take(columns)))

    def _tallies(self, n: int) -> bool:
        """Whether to count how often each of n rows is drawn, rather than visit the rows one by one."""
        return not backend.current().streaming and one_hot.can_tally(self.positions().shape[0], n)

    def _unordered(self) -> list[Array]:
        """The positions in any order, as vectors of one length, with −1 for padding."""
        positions, mask = self.positions().astype(np.int32), self.mask()
        return [positions if mask is None else jnp.where(mask, positions, -1)]


class Rows(Selection):
    """A resample given as row numbers, each between 0 and n − 1.

    >>> jb.plans.Rows(jnp.array([2, 2, 0])).take(jnp.array([10, 20, 30])).tolist()
    [30, 30, 10]
    """

    indices: Array

    def positions(self) -> Array:
        return jnp.asarray(self.indices)


class LeadingRows(Selection):
    """The data as observed: all `length` rows, or the first `real` of them."""

    length: int
    real: Array | None = None

    def positions(self) -> Array:
        return lax.iota(np.int32, self.length)

    def size(self) -> int | Array:
        return self.length if self.real is None else self.real

    def mask(self) -> Array | None:
        return None if self.real is None else lax.iota(np.int32, self.length) < self.real

    def take(self, sample: T) -> T:
        return sample

    def counts(self, n: int, dtype: DTypeLike) -> Array:
        mask = self.mask()
        return jnp.ones(n, dtype) if mask is None else mask.astype(dtype)

    def _tallies(self, n: int) -> bool:
        return False


class UniformRows(Selection):
    """`length` rows drawn with replacement from `bound`; for padded data, `real` from the first `real`.

    It holds the key rather than the indices, so that a sum can draw them as it goes.
    """

    key: Array
    length: int
    bound: int
    real: Array | None = None

    def positions(self) -> Array:
        return leading_indices(self.key, self._population(), self.length, self.bound)

    def size(self) -> int | Array:
        return self.length if self.real is None else self.real

    def mask(self) -> Array | None:
        return LeadingRows(self.length, self.real).mask()

    def _population(self) -> int | Array:
        return self.bound if self.real is None else self.real

    def _tallies(self, n: int) -> bool:
        return one_hot.can_tally(self.length, n)

    def _unordered(self) -> list[Array]:
        count = per_block(self.bound)
        counters = lax.iota(np.uint32, -(-self.length // count))
        digits = block_indices(to_words(self.key), counters, self._population(), count)
        size = jnp.asarray(self.size(), np.uint32)
        return [jnp.where(counters * count + d < size, rows.astype(np.int32), -1) for d, rows in enumerate(digits)]

    def total(self, columns: Arrays, function: Callable[..., Arrays] = lambda rows: rows) -> Any:
        if self._tallies(n_rows(columns)):
            return super().total(columns, function)
        count = per_block(self.bound)
        blocks, words = -(-self.length // count), to_words(self.key)
        if blocks <= _UNROLLED and self.real is None:
            digits = [rows for j in range(blocks) for rows in block_indices(words, j, self.bound, count)]
            taken = [function(jax.tree.map(lambda v, i=i: take(v, i), columns)) for i in digits[: self.length]]
            return jax.tree.map(lambda first, *rest: materialize_floats(sum(rest, first)), *taken)
        if not backend.current().streaming:
            span = min(blocks, _MAX_STEPS)
        elif blocks < 4 * _SPAN:  # one block a step, with the resamples across the vector lanes
            span = 1
        else:
            span = _SPAN * -(-blocks // (_SPAN * _MAX_STEPS))
        ragged = self.real is not None or self.length % (count * span) != 0
        size = jnp.asarray(self.size(), np.uint32)

        def terms(step: int | Array) -> Arrays:
            counters = jnp.asarray(step, np.uint32) * span + lax.iota(np.uint32, span)
            # This is zero. It stops XLA from hoisting the key schedule into seven arrays for each step to read.
            unmoved = (keep_threads(step) if span > 1 else jnp.asarray(step, np.uint32)) >> 31
            fresh, parts = (words[0] ^ unmoved, words[1] ^ unmoved), []
            for digit, rows in enumerate(block_indices(fresh, counters, self._population(), count)):
                mask = counters * count + digit < size if ragged else None
                values = function(jax.tree.map(lambda column, rows=rows: take(column, rows), columns))
                parts.append(jax.tree.map(lambda v, mask=mask: masked(mask, v), values))
            return jax.tree.map(lambda first, *rest: sum(rest, first), *parts)

        # Zeros made from a dead first step inherit its type, including the axes of an enclosing shard_map.
        zeros = jax.tree.map(jnp.zeros_like, terms(0))
        steps = -(-self.size() // (count * span))
        with work.at_most(-(-blocks // span)):
            sums = lax.fori_loop(0, steps, lambda step, sums: jax.tree.map(jnp.add, sums, terms(step)), zeros)
        return jax.tree.map(lambda v: v.sum(axis=0), sums)


class RowsInAnyClass(UniformRows):
    """The same where `real` may lie in a lower class of the index stream than `bound`."""

    def positions(self) -> Array:
        return indices_in_any_class(self.key, jnp.asarray(self.real), self.length)

    def _unordered(self) -> list[Array]:
        return Selection._unordered(self)

    def total(self, columns: Arrays, function: Callable[..., Arrays] = lambda rows: rows) -> Arrays:
        if self._tallies(n_rows(columns)):
            return super().total(columns, function)

        def within(bound: int) -> Arrays:
            return UniformRows(self.key, bound, bound, self.real).total(columns, function)

        return in_its_class(jnp.asarray(self.real), self.length, within)
