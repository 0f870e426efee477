"""Resamples made of runs of consecutive rows. A run's sum is a difference of two running sums."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.layout import high_product, materialize, take
from jaxboot._resamples import LeadingRows, Rows
from jaxboot._resamples.clusters import summable_parts
from jaxboot._resamples.deferred import NARROW, Deferred, Tabulating, looped_total
from jaxboot.plans._words import words
from jaxboot.random._cipher import Domain, fold_in, threefry, to_words
from jaxboot.random._indices import block_indices, indices, per_block

_PARTS = 256  # a mean length is read to one part in this many rows. Part of the stream.
_STRETCH = 64  # words of marks that one vector lane walks through


class Series(Tabulating, LeadingRows):
    """The data as observed, for a plan that draws runs."""

    def tabulate(self, matrix: Array) -> Array:
        """Running sums, part by part, over the series laid twice end to end. The rows are the last axis."""
        once = jnp.cumsum(summable_parts(matrix).transpose(1, 2, 0), axis=2)
        return jnp.concatenate([jnp.zeros_like(once[..., :1]), once, once[..., -1:] + once], axis=2)


def _run_sums(table: Array, starts: Array, lengths: Array) -> list[Array]:
    """For each feature, the sum over each run."""
    parts = ([take(sums, starts + lengths) - take(sums, starts) for sums in part] for part in table)
    return [sum(rest, first) for first, *rest in zip(*parts, strict=True)]


class _Runs(Deferred, Rows):
    indices: Array = dataclasses.field(init=False)
    key: Array
    n: int
    length: Array

    _deferred: ClassVar[str] = "indices"

    def size(self) -> int:
        return self.n

    def _wrapped(self, start: Array, offset: Array) -> Array:
        beyond = start - self.n + offset
        return materialize(jnp.where(beyond < 0, beyond + self.n, beyond))


class EqualRuns(_Runs):
    """Runs of one length that start below `bound`, cut off at n rows. There is room for `count` of them."""

    bound: Array | int
    count: int

    def _build(self) -> Array:
        run, offset = jnp.divmod(lax.iota(np.int32, self.n), self.length)
        return self._wrapped(take(indices(self.key, self.bound, self.count), run), offset)

    def quick_total(self, matrix: Array, table: Array | None) -> Array | None:
        if table is None or self.count == self.n or matrix.shape[1] > NARROW:
            return None
        lengths = jnp.minimum(self.n - lax.iota(np.int32, self.count) * self.length, self.length)
        starts = materialize(indices(self.key, self.bound, self.count))
        return jnp.stack([sums.sum() for sums in _run_sums(table, starts, lengths)])


class _Walk(NamedTuple):
    """For each stretch: the word of marks that is being read, what is left of it, the open run, and the sums so far."""

    word: Array
    bits: Array
    began: Array
    sums: list[Array]


class GeometricRuns(_Runs):
    """Each position starts a new run with probability 1/length, and otherwise continues the last one."""

    def _is_fresh(self, uniform: Array) -> Array:
        parts = jnp.round(jnp.clip(self.length, 1, 2**23) * _PARTS).astype(np.uint32)
        return high_product(uniform, jnp.broadcast_to(parts, uniform.shape)) < _PARTS

    def _build(self) -> Array:
        places = lax.iota(np.int32, self.n)
        began = lax.cummax(jnp.where(self._is_fresh(words(fold_in(self.key, 0), self.n)), places, 0))
        return self._wrapped(take(indices(self.key, self.n, self.n), began), places - began)

    def quick_total(self, matrix: Array, table: Array | None) -> Array | None:
        if table is None or matrix.shape[1] > NARROW:
            return None
        return looped_total(GeometricRuns._summed, self, matrix, table)

    def _marks(self) -> Array:
        """A bit for each position that starts a run, 32 to a word."""
        key, word = to_words(fold_in(self.key, 0)), lax.iota(np.uint32, -(-self.n // 32))

        def pair(j: Array, marks: Array) -> Array:
            j = j.astype(np.uint32)
            unmoved = j >> 31  # zero, which keeps the key schedule inside the loop's one kernel
            halves = threefry(key[0] ^ unmoved, key[1] ^ unmoved, np.uint32(Domain.INDEX), 16 * word + j)
            even, odd = (self._is_fresh(half).astype(np.uint32) for half in halves)
            return marks | ((even | (odd << 1)) << (2 * j))

        start = jnp.zeros_like(word + key[0] + self.length.astype(np.uint32)) | (word == 0)
        real = np.uint32(2 ** ((self.n - 1) % 32 + 1) - 1)
        marks = lax.fori_loop(np.int32(0), np.int32(16), pair, start)
        return jnp.where(word == word.size - 1, marks & real, marks)

    def _summed(self, table: Array) -> Array:
        """Walk from each mark to the next, in several stretches of the resample side by side."""
        marks, count = self._marks(), per_block(self.n)
        ways = -(-marks.size // _STRETCH)
        each = -(-marks.size // ways)
        marks, stops = jnp.pad(marks, (0, ways * each - marks.size)), each * (1 + lax.iota(np.int32, ways))

        def earliest(word: Array, bits: Array, otherwise: Array | int) -> Array:
            return jnp.where(
                bits == 0, otherwise, 32 * word + lax.population_count(~bits & (bits - 1)).astype(np.int32)
            )

        firsts = earliest(lax.iota(np.int32, marks.size), marks, self.n).reshape(ways, each).min(axis=1)
        firsts = lax.cummin(firsts, reverse=True)
        lasts = jnp.append(firsts[1:], np.int32(self.n))

        def add(walk: _Walk) -> _Walk:
            word = walk.word + (walk.bits == 0)
            more = jnp.where(word < stops, take(marks, jnp.minimum(word, stops - 1)), 0)
            bits = materialize(jnp.where(walk.bits == 0, more, walk.bits))
            end = materialize(earliest(word, bits, jnp.where(word < stops, walk.began, lasts)))
            digits = block_indices(to_words(self.key), lax.div(walk.began, np.int32(count)), self.n, count)
            starts = lax.select_n(lax.rem(walk.began, np.int32(count)), *digits).astype(np.int32)
            found = _run_sums(table, starts, end - walk.began)
            return _Walk(word, bits & (bits - 1), end, [a + b for a, b in zip(walk.sums, found, strict=True)])

        zero = jnp.zeros_like(firsts)
        sums = [jnp.zeros_like(sums[0] * zero.astype(sums.dtype)) for sums in table[0]]
        start = _Walk(zero + stops - each - 1, zero.astype(np.uint32), firsts, sums)
        return jnp.stack([v.sum() for v in lax.while_loop(lambda walk: (walk.began < lasts).any(), add, start).sums])
