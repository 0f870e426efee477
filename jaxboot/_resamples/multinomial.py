"""One multinomial draw of all the observations that a table of counts stands for.

The rows are laid out in order as slots: one for each observation of a rare row, and one in all for a common row.
Slots are grouped in cells. A common row is a cell by itself, and the runs between are cut at every multiple of
`_WIDTH`. A binary tree shares the total out among the cells, with a binomial draw at each node. Within a cell each
observation picks a slot, since an index costs a small part of a binomial.

A node is numbered by the cell at which it splits, so neither spare room nor the order of work changes a draw.
"""

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.types import AnyArray
from jaxboot._numerics.layout import float_type, materialize, take
from jaxboot._resamples.deferred import NARROW, Deferred, looped_total
from jaxboot._resamples.weights import Weights
from jaxboot.random._cipher import fold_in, to_words
from jaxboot.random._counts import left_share
from jaxboot.random._indices import block_indices, per_block

# These two are part of the stream.
RARE = 16  # the largest count of a rare row
_WIDTH = 128

_DIGITS = per_block(_WIDTH)
_SPAN = 48  # cipher blocks to a step: one step serves all but one full cell in ten million


class Room(NamedTuple):
    """Bounds that hold for any order of the rows. They fix the shapes."""

    slots: int
    cells: int
    wide: int  # cells of several slots

    @classmethod
    def of(cls, counts: np.ndarray) -> Self:
        """For known counts. The bounds are rounded up, so that similar tables share a program."""
        common = int(np.count_nonzero(counts > RARE))
        slots, rare = common + int(counts.sum(where=counts <= RARE)), int(np.count_nonzero(counts)) - common
        wide = min(common + 1, rare) + slots // _WIDTH if rare else 0
        return cls(rounded_up(max(slots, _WIDTH), 2), rounded_up(common + wide, 3), rounded_up(wide, 3))

    @classmethod
    def for_any(cls, n: int, total: int | None = None) -> Self:
        """For n rows whose counts are traced."""
        slots = RARE * n if total is None else min(RARE * n, total)
        cuts = slots // _WIDTH
        wide = min((n + 1) // 2, slots // (RARE + 1) + 1) + cuts
        return cls(slots, min(n + cuts, wide + slots // (RARE + 1)), wide)


def rounded_up(n: int, bits: int) -> int:
    """The next number with so many significant bits."""
    step = 1 << max(n.bit_length() - bits, 0)
    return -(-n // step) * step


class Cells(NamedTuple):
    """The layout of one table."""

    ranks: Array  # of each slot's row, in the order of the layout
    rows: Array  # the same row in the data's numbering
    first: Array  # each cell's first slot, and then the end of the last
    before: Array  # how many observations precede each of those
    wide: Array  # the cells that have several slots, then padding
    n_wide: Array

    @classmethod
    def of(cls, counts: Array, order: Array, room: Room) -> Self:
        counts = take(counts, order)
        lengths, slot = jnp.where(counts > RARE, 1, counts), lax.iota(np.int32, room.slots)
        ranks = jnp.repeat(lax.iota(np.int32, counts.size), lengths, total_repeat_length=room.slots)
        own, used = take(counts, ranks), lengths.sum(dtype=np.int32)
        common = own > RARE
        opens = (slot < used) & ((slot % _WIDTH == 0) | common | jnp.roll(common, 1))
        first = _where_true(opens, room.cells + 1, used)
        passed = jnp.cumsum(jnp.where(common, own, 1) * (slot < used), dtype=np.int32)
        before, wide = take(jnp.pad(passed, (1, 0)), first), jnp.diff(first) > 1
        return cls(ranks, take(order, ranks), first, before, _where_true(wide, room.wide, 0), wide.sum(dtype=np.int32))


def _where_true(marks: Array, size: int, fill: Array | int) -> Array:
    places = jnp.where(marks, jnp.cumsum(marks, dtype=np.int32) - 1, size)
    return jnp.full(size, fill, np.int32).at[places].set(lax.iota(np.int32, marks.size), mode="drop")


class Counted(Deferred, Weights):
    """Whole numbers of each row, too large for float32. `order` is that of the first column of the array `sorts`."""

    weights: Array = dataclasses.field(init=False)
    order: Array
    observed: Array
    sorts: AnyArray | None = dataclasses.field(default=None, kw_only=True)

    def whole(self) -> Array:
        """The weights as int32."""
        return self.observed

    def _build(self) -> Array:
        return self.whole().astype(float_type())

    def size(self) -> Array:
        return self.observed.sum(dtype=np.int32).astype(float_type())

    def quick_total(self, matrix: Array, table: Array | None) -> Array | None:
        return None

    def ranks_at(self, places: Array, order: Array | None = None) -> Array:
        """Where the observations at `places`, from 0, lie among the rows in the first column's order, or in another."""
        ends = jnp.cumsum(take(self.whole(), self.order if order is None else order), dtype=np.int32)
        return jnp.minimum(jnp.searchsorted(ends, places, side="right"), ends.size - 1).astype(np.int32)


class Multinomial(Counted):
    """A resample of the `observed` counts."""

    key: Array
    cells: Cells

    def _left(self, middle: Array, half: Array, total: Array) -> Array:
        """How many of the `total` in the cells within `half` of `middle` fall before it."""
        before = self.cells.before
        low, mid, high = (take(before, jnp.minimum(middle + way * half, before.size - 1)) for way in (-1, 0, 1))
        return left_share(self.key, middle, total, mid - low, high - mid)

    def _zero(self) -> Array:
        """It varies as the draw does, which the start of a loop under `shard_map` must."""
        return jnp.zeros_like(to_words(self.key)[0].astype(np.int32) + self.cells.before[-1])

    def _by_cell(self) -> Array:
        """The whole tree."""
        n = self.cells.first.size - 1
        start = jnp.zeros(n + 1, np.int32).at[n].set(self.cells.before[n]) + self._zero()

        def split(passed: Array, nodes: tuple[Array, Array]) -> tuple[Array, None]:
            middle, half = nodes
            low, high = take(passed, middle - half), take(passed, jnp.minimum(middle + half, n))
            return passed.at[middle].set(low + self._left(middle, half, high - low), mode="promise_in_bounds"), None

        return jnp.diff(lax.scan(split, start, _schedule(n))[0] if n > 1 else start)

    def _picks(self, cell: Array, count: Array, step: Array | int) -> list[Array]:
        """One step's worth of a cell's `count` picks, as offsets from its first slot. The rest are `_WIDTH`."""
        width = take(self.cells.first, cell + 1) - take(self.cells.first, cell)
        blocks = step * _SPAN + lax.iota(np.int32, _SPAN)
        digits = block_indices(to_words(fold_in(self.key, cell)), blocks, width, _DIGITS)
        return [jnp.where(blocks * _DIGITS + d < count, v.astype(np.int32), _WIDTH) for d, v in enumerate(digits)]

    def _lone(self, by_cell: Array) -> tuple[Array, Array]:
        """Each cell's first row, and its count if the cell has no other slot."""
        first, rows = self.cells.first, self.cells.rows
        return take(rows, jnp.minimum(first[:-1], rows.size - 1)), jnp.where(jnp.diff(first) == 1, by_cell, 0)

    def whole(self) -> Array:
        cells, by_cell = self.cells, self._by_cell()
        rows, counts = self._lone(by_cell)
        found = jnp.zeros_like(self.observed).at[rows].add(counts, mode="promise_in_bounds")
        if not cells.wide.size:
            return found
        counts = jnp.where(lax.iota(np.int32, cells.wide.size) < cells.n_wide, take(by_cell, cells.wide), 0)

        def add(step: Array, found: Array) -> Array:
            picks = jnp.stack(jax.vmap(self._picks, (0, 0, None))(cells.wide, counts, step))
            slots = jnp.minimum(take(cells.first, cells.wide)[None, :, None] + picks, cells.rows.size - 1)
            return found.at[take(cells.rows, slots)].add((picks < _WIDTH).astype(np.int32), mode="promise_in_bounds")

        return lax.fori_loop(np.int32(0), _steps(counts.max()), add, found)

    def quick_total(self, matrix: Array, table: Array | None) -> Array | None:
        if matrix.shape[1] > NARROW or not (self.cells.wide.size and backend.current().streaming):
            return None
        return looped_total(Multinomial._gathered, self, matrix, matrix)

    def _gathered(self, matrix: Array) -> Array:
        cells, by_cell = self.cells, self._by_cell()
        rows, counts = self._lone(by_cell)
        by_slot = jnp.pad(take(matrix, cells.rows).T, ((0, 0), (0, _WIDTH)))

        def add_cell(number: Array, sums: list[Array]) -> list[Array]:
            cell = take(cells.wide, number)
            count = take(by_cell, cell)
            window = jnp.pad(lax.dynamic_slice_in_dim(by_slot, take(cells.first, cell), _WIDTH, 1), ((0, 0), (0, 1)))

            def add(step: Array, sums: list[Array]) -> list[Array]:
                picks = self._picks(cell, count, step)
                return [sum((take(v, p) for p in picks), total) for v, total in zip(window, sums, strict=True)]

            return lax.fori_loop(np.int32(0), _steps(count), add, sums)

        zeros = [jnp.zeros_like(v[0] * self._zero().astype(v.dtype), shape=(_SPAN,)) for v in by_slot]
        sums = lax.fori_loop(np.int32(0), cells.n_wide, add_cell, zeros)
        return Weights(counts).total(take(matrix, rows)) + jnp.stack([v.sum() for v in sums])

    def ranks_at(self, places: Array, order: Array | None = None) -> Array:
        """In the first column's order this takes one path down the tree for each place."""
        if order is not None:
            return super().ranks_at(places, order)
        cells, zeros = self.cells, jnp.zeros_like(places + self._zero())
        depth = (cells.first.size - 2).bit_length()

        def descend(level: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            cell, count, place = state
            half = np.int32(1) << (depth - 1 - level)
            left = self._left(cell + half, half, count)
            right = place >= left
            return cell + right * half, jnp.where(right, count - left, left), place - right * left

        start = zeros, zeros + cells.before[-1], zeros + places
        cell, count, place = lax.fori_loop(np.int32(0), np.int32(depth), descend, start)
        cell = jnp.minimum(cell, cells.first.size - 2)
        slots = take(cells.first, cell)
        if cells.wide.size:
            slots += jax.vmap(self._offset_at)(cell, count, place)
        return take(cells.ranks, jnp.minimum(slots, cells.ranks.size - 1))

    def _offset_at(self, cell: Array, count: Array, place: Array) -> Array:
        """An order statistic of a cell's picks, by bisection."""
        wide = take(self.cells.first, cell + 1) - take(self.cells.first, cell) > 1
        count = jnp.where(wide, count, 0)
        usual = [materialize(picks.astype(np.int16)) for picks in self._picks(cell, count, 0)]

        def refine(bit: Array, found: Array) -> Array:
            trial = found | (np.int32(_WIDTH // 2) >> bit)

            def below(picks: list[Array]) -> Array:
                return jnp.asarray(sum((v < trial.astype(v.dtype)).astype(np.int32) for v in picks)).sum(dtype=np.int32)

            def add(step: Array, total: Array) -> Array:
                return total + below(self._picks(cell, count, step))

            return jnp.where(lax.fori_loop(np.int32(1), _steps(count), add, below(usual)) <= place, trial, found)

        return wide * lax.fori_loop(np.int32(0), np.int32(_WIDTH.bit_length() - 1), refine, jnp.zeros_like(place))


def _steps(count: Array) -> Array:
    return -(-count // (_SPAN * _DIGITS))


def _schedule(n: int) -> tuple[Array, Array]:
    """The nodes over n cells and their half-widths, parents first, in steps of one size so that they compile once."""
    size, steps = max(n // 16, 1), []
    for half in 1 << np.arange((n - 1).bit_length())[::-1]:
        level = np.arange(half, n, 2 * half)
        steps += [(np.resize(level[start : start + size], size), half) for start in range(0, len(level), size)]
    middles, halves = zip(*steps, strict=True)
    return jnp.asarray(np.array(middles, np.int32)), jnp.asarray(np.array(halves, np.int32))
