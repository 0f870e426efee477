"""Rearrangements of rows for permutation tests: drawn at random, or listed by number.

An arrangement is named by its source: a key, or its uint32 number in the list of all of them. Only integer
arithmetic lies between the source and the rows, so they are the same on every device and for every statistic.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.types import T
from jaxboot._numerics.layout import high_product, take
from jaxboot._numerics.reduce import masked
from jaxboot.random._cipher import Domain, stored, threefry, to_words
from jaxboot.random._indices import block_indices, leading_indices, per_block
from jaxboot.random._shuffles import inserted

_MOST_DIGITS = 4  # to a step: longer chains of choices compile slowly and gain little
_STRETCHES = 16  # of rows, each dealt all at once on an accelerator
_FEW_ROWS = 256  # up to which dealing in turn takes no more steps than that

# The groups' own sizes, where `sizes` are only the room for them. For random deals on a CPU.
Real = tuple[Array, ...] | None
Carry = TypeVar("Carry")
_State = tuple[list[Array], tuple[Array, ...], Carry]


def rows_to_a_block(total: int) -> int:
    """How many of `total` rows one cipher block deals. Part of the stream."""
    return min(per_block(total), _MOST_DIGITS)


def _is_number(source: Array) -> bool:
    return source.dtype == np.uint32


def _digits(key: Array, counter: Array, radices: Sequence[Array]) -> list[Array]:
    """A uniform digit below each radix from one cipher block, in the manner of `block_indices`."""
    high, low = to_words(key)
    unmoved = counter >> 31  # zero: it keeps the key schedule inside the loop, as in `UniformRows.total`
    words = high ^ unmoved, low ^ unmoved
    if len(radices) == 1:
        return block_indices(words, counter, radices[0], 1)
    digits, half = [], len(radices) // 2
    pair = stored(*threefry(*words, np.uint32(Domain.INDEX), counter))
    for word, own in zip(pair, (radices[:half], radices[half:]), strict=True):
        for radix in own:
            digits.append(high_product(word, radix))
            word = word * radix
    return digits


def _deal(
    source: Array, sizes: tuple[int, ...], real: Real, visit: Callable[..., tuple[Carry, T]], start: Carry
) -> tuple[Carry, list[T]]:
    """Deal the pooled rows into groups of these sizes, one row after another.

    Each row joins a group with probability proportional to the places left in it (selection sampling; Fan,
    Muller and Rezucha 1962), so the state is a count for each group and arrangements run across the vector
    lanes. `visit(carry, row, joins, left)` gets a flag and the places left for each group, and returns a carry
    and an output. The last step may visit rows past the end, which join no group.
    """
    listed = _is_number(source)
    width = 1 if listed else rows_to_a_block(sum(sizes))
    *first_edges, total = itertools.accumulate(jnp.asarray(n, np.uint32) for n in real or sizes)

    def step(state: _State[Carry], counter: Array) -> tuple[_State[Carry], list[T]]:
        edges, listing, carry = state  # an edge is the number of places left in a group and all those before it
        rows = [counter * width + offset for offset in range(width)]
        radices = [total - jnp.minimum(row, total - 1) for row in rows]
        outputs = []
        for row, radix, digit in zip(rows, radices, rows if listed else _digits(source, counter, radices), strict=True):
            if listed:
                before, listing = _unrank(listing[0], listing[1], edges, radix)
            else:
                before = [digit < edge for edge in edges]
            within = [*before, row < total]
            joins = [within[0], *(now & ~earlier for earlier, now in itertools.pairwise(within))]
            bounds: list[Array | int] = [0, *edges, radix]
            left = [edge - lower for lower, edge in itertools.pairwise(bounds)]
            carry, output = visit(carry, jnp.minimum(row, total - 1), joins, left)
            edges = [edge - moved.astype(np.uint32) for edge, moved in zip(edges, before, strict=True)]
            outputs.append(output)
        return (edges, listing, carry), outputs

    # A zero made from the source has its type, including the axes of an enclosing shard_map.
    zero = (source if listed else to_words(source)[0]) & np.uint32(0)
    edges = [zero + edge for edge in first_edges]
    listing: tuple[Array, ...] = (source, zero + np.uint32(count_deals(sizes, 2**31))) if listed else ()
    start = jax.tree.map(lambda value: value + zero.astype(value.dtype), start)
    (_, _, carry), outputs = lax.scan(step, (edges, listing, start), lax.iota(np.uint32, -(-sum(sizes) // width)))
    return carry, outputs


def _deals_at_once(source: Array, sizes: tuple[int, ...]) -> bool:
    return not backend.current().streaming and not _is_number(source) and sum(sizes) > _FEW_ROWS


def _groups(key: Array, sizes: tuple[int, ...]) -> Array:
    """The group to which `_deal` gives each row, in a number of steps that hardly grows with the rows.

    Within a stretch, every row chooses from a guess at the places left, and those choices give the next guess. Each
    round settles at least one more row, and a few rounds nearly always settle all.
    """
    total = sum(sizes)
    width = rows_to_a_block(total)
    counters = lax.iota(np.uint32, _STRETCHES * -(-total // (width * _STRETCHES)))
    radices = [total - jnp.minimum(counters * width + offset, total - 1) for offset in range(width)]
    digits = jnp.stack(_digits(key, counters, radices), axis=-1).reshape(_STRETCHES, -1).astype(np.int32)

    def stretch(edges: Array, own: Array) -> tuple[Array, Array]:
        def improve(state: tuple[Array, Array]) -> tuple[Array, Array]:
            before = own < edges - jnp.cumsum(state[0], axis=1, dtype=np.int32) + state[0]
            return before, (before != state[0]).any()

        before = lax.while_loop(lambda state: state[1], improve, (own < edges, own[0] >= 0))[0]
        return edges - before.sum(axis=1, keepdims=True, dtype=np.int32), (~before).sum(axis=0, dtype=np.int32)

    edges = jnp.zeros_like(digits[0, 0]) + np.cumsum(sizes[:-1], dtype=np.int32)[:, None]
    return lax.scan(stretch, edges, digits)[1].reshape(-1)[:total]


def _unrank(rank: Array, count: Array, edges: list[Array], radix: Array) -> tuple[list[Array], tuple[Array, Array]]:
    """One row's choice in deal number `rank` of `count`, and both numbers among the deals that share it."""
    cuts = [count // radix * edge + count % radix * edge // radix for edge in edges]  # count·edge/radix, in 32 bits
    low, high = jnp.zeros_like(count), count
    for cut in cuts:
        low, high = jnp.where(rank >= cut, cut, low), jnp.where(rank < cut, jnp.minimum(high, cut), high)
    return [rank < cut for cut in cuts], (rank - low, high - low)


def count_deals(sizes: Sequence[int], most: int) -> int:
    """The multinomial coefficient of the sizes, or some number above `most` if it is that large."""
    largest, *rest = sorted(sizes, reverse=True)
    count, rows = 1, largest
    for member in (member for size in rest for member in range(1, size + 1)):
        rows += 1
        count = count * rows // member
        if count > most:
            break
    return count


def dealt(source: Array, sizes: tuple[int, ...], real: Real = None) -> list[Array]:
    """The pooled rows that each group gets, in ascending order."""
    total, ends = sum(sizes), list(itertools.accumulate(sizes))

    def sorted_by(keys: Array) -> list[Array]:
        return jnp.split(lax.sort((keys, lax.iota(np.int32, total)), num_keys=1)[1], ends[:-1])

    if _deals_at_once(source, sizes):
        return sorted_by(_groups(source, sizes))

    def place(carry: tuple[()], _: Array, joins: list[Array], left: list[Array]) -> tuple[tuple[()], Array]:
        return carry, sum(jnp.where(j, end - n, 0) for j, n, end in zip(joins, left, filled, strict=True))  # type: ignore[return-value]

    filled = [jnp.asarray(n, np.uint32) + (end - room) for end, room, n in zip(ends, sizes, real or sizes, strict=True)]
    places = jnp.stack(_deal(source, sizes, real, place, ())[1], axis=-1).reshape(-1)[:total].astype(np.int32)
    if real is not None:
        numbers = lax.iota(np.int32, total)
        rows = jnp.zeros_like(places).at[jnp.where(numbers < sum(real), places, total)].set(numbers, mode="drop")
        return jnp.split(rows, ends[:-1])
    if backend.current().one_hot:
        return sorted_by(places)
    rows = (
        jnp.zeros_like(places).at[places].set(lax.iota(np.int32, total), unique_indices=True, mode="promise_in_bounds")
    )
    return jnp.split(rows, ends[:-1])


def dealt_totals(source: Array, sizes: tuple[int, ...], tables: list[T], real: Real = None) -> list[T]:
    """For each group, the sum of its own table over the pooled rows that `dealt` gives it, with no rows stored."""
    if _deals_at_once(source, sizes):
        groups = _groups(source, sizes)
        return [
            jax.tree.map(lambda column, g=g: masked(groups == g, column).sum(axis=0), table)
            for g, table in enumerate(tables)
        ]

    def add(totals: list[T], row: Array, joins: list[Array], _: list[Array]) -> tuple[list[T], None]:
        return [
            jax.tree.map(lambda sums, column, own=own: sums + jnp.where(own, take(column, row), 0), total, table)
            for total, table, own in zip(totals, tables, joins, strict=True)
        ], None

    return _deal(source, sizes, real, add, jax.tree.map(lambda column: jnp.zeros_like(column[0]), tables))[0]


def shuffled(source: Array, count: int, length: int, real: Array | None = None) -> Array:
    """`count` independent orders of 0, ..., length − 1, as the rows of an array (Fisher and Yates).

    The numbers from `real` on stay in their places.
    """
    radices = np.tile(np.arange(2, length + 1, dtype=np.uint32), count)
    if _is_number(source):
        picks = source // np.cumprod([1, *radices[:-1]]).astype(np.uint32) % radices
    elif length == 2:
        words = leading_indices(source, 2**16, -(-count // 16), 2**16)
        picks = (words[:, None] >> np.arange(16, dtype=np.int32) & 1).reshape(-1)[:count]
    else:
        picks = leading_indices(source, radices, radices.size, 2**31 - 1)
    picks = picks.astype(np.int32).reshape(count, length - 1)
    if real is not None:
        places = np.arange(1, length, dtype=np.int32)
        picks = jnp.where(places < real, picks, places)
    if length == 2:
        return jnp.concatenate([1 - picks, picks], axis=1)
    return jax.vmap(inserted)(picks)


def count_shuffles(count: int, length: int, most: int) -> int:
    """length! to the power `count`, or some number above `most` if it is that large."""
    product = 1
    for radix in (radix for _ in range(count) for radix in range(2, length + 1)):
        product *= radix
        if product > most:
            break
    return product
