"""An accumulator's arrays, and the pure functions that add rows to them, merge them and read them."""

import functools
import zlib
from collections.abc import Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.components import flatten
from jaxboot._base.types import AnyArray, Arrays, Value
from jaxboot._inference.masks import filled
from jaxboot._numerics.integers import offsets
from jaxboot._numerics.linalg import product
from jaxboot._numerics.power_sums import Frame, Terms, added
from jaxboot._numerics.reduce import masked, nonzero
from jaxboot.random._cipher import as_key
from jaxboot.random._row_weights import group_keys, row_weights
from jaxboot.stats._means import FromMeans
from jaxboot.stats._shapes import widened
from jaxboot.stats._statistic import arguments
from jaxboot.stats._streamed import Moments, Streamed, streamed

_STEP = 64, 4096  # the least and the most rows in one matrix product, whose own sums are not compensated
_DIGIT = 16  # bits in the low part of the count of rows, which leaves room to add those of many devices


class Running(NamedTuple):
    """All that is kept of the rows so far."""

    key: Array  # its two words
    sums: Array  # (2, 1 + resamples, terms): pairs of floats, first for the data and then for each resample
    frame: Frame
    rows: Array  # their number, as a high and a low part
    numbered: Array  # whether some rows came without ids
    summed: Array  # a bit for each mesh axis that has been summed over
    spoilt: Array  # whether a row was not finite, or a merge was unsound
    copies: Array  # 1, unless states were added leaf by leaf

    @property
    def size(self) -> Array:
        return self.sums[0, 0, 0]


def _form(statistic: FromMeans, data: Arrays) -> tuple[Streamed, Terms]:
    form = streamed(statistic, *arguments(widened(jax.tree.map(jnp.asarray, data))))
    n, shapes = len(jax.tree.leaves(data)[0]), [column.shape for column in form.columns]
    if any(shape[:1] != (n,) for shape in shapes):
        raise ValueError(f"features must return arrays with a row for each of the batch's, not of shapes {shapes}.")
    return form, Terms(form.terms, form.width)


def empty(statistic: FromMeans, like: Arrays, key: Array, count: int) -> Running:
    form, terms = _form(statistic, like)
    nothing = jnp.zeros_like(flatten(form.columns, 1)[:1])
    frame = terms.common_frame(Frame(nothing, nothing, nothing, nothing), nothing[:, 0])
    sums, no = jnp.zeros((2, 1 + count, len(terms.terms)), nothing.dtype), jnp.zeros((), bool)
    rows = jnp.zeros(2, np.uint32)
    return Running(jax.random.key_data(key), sums, frame, rows, no, jnp.uint32(0), no, jnp.uint32(1))


def _carried(rows: Array) -> Array:
    return jnp.stack([rows[0] + (rows[1] >> _DIGIT), rows[1] & (2**_DIGIT - 1)])


def _numbers(rows: Array, real: Array) -> Array:
    """The words of the ids that count the real rows on from those so far."""
    start = rows[0] << _DIGIT | rows[1]
    low = start + (jnp.cumsum(real, dtype=np.uint32) - real)
    return jnp.stack([(rows[0] >> (32 - _DIGIT)) + (low < start), low])


def _offsets(columns: list[Array], origin: Array) -> Array:
    """The columns less their origins. Integers keep the digits that a float would lose."""
    parts, start = [], 0
    for column in columns:
        block = column.reshape(len(column), -1)
        own = origin[None, start : start + block.shape[1]]
        if jnp.issubdtype(block.dtype, jnp.integer):
            parts.append(offsets(block, own.astype(block.dtype)) + (own.astype(block.dtype).astype(own.dtype) - own))
        else:
            parts.append(block - own)
        start += block.shape[1]
    return jnp.concatenate(parts, axis=1).astype(origin.dtype)


def updated(statistic: FromMeans, state: Running, batch: Arrays, ids: Array | None, real: Array) -> Running:
    real, kind = jnp.asarray(real), state.sums.dtype
    batch = filled(batch, real, jnp.where(real, lax.iota(np.int32, len(real)), jnp.argmax(real).astype(np.int32)))
    form, terms = _form(statistic, batch)
    values = flatten(form.columns, 1).astype(kind)
    parts = Frame(*(jnp.concatenate([own[None], values]) for own in state.frame))
    frame = terms.common_frame(parts, jnp.concatenate([state.size[None], real.astype(kind)]))
    scaled = masked(real, _offsets(form.columns, frame.origin)) / frame.unit
    words = _numbers(state.rows, real) if ids is None else ids
    sums = _with_rows(terms.moved(state.sums, state.frame, frame), terms, state.key, scaled, words, real)
    finite = [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(batch)]
    return state._replace(
        sums=sums,
        frame=frame,
        rows=_carried(state.rows.at[1].add(real.sum(dtype=np.uint32))),
        numbered=state.numbered | (real.any() & (ids is None)),
        spoilt=state.spoilt | ~jnp.stack(finite).all(),
    )


def _with_rows(sums: Array, terms: Terms, key: Array, columns: Array, ids: Array, real: Array) -> Array:
    """The sums with some more rows, taken a few at a time so that their weights stay in the cache."""
    n, count = len(real), sums.shape[1] - 1
    keys = group_keys(as_key(key), count)
    most = int(np.clip(1 << (max(backend.current().tile_elements // count, 1).bit_length() - 1), *_STEP))
    steps = -(-n // most)
    length = -(-n // steps)

    def cut(array: Array) -> Array:
        padding = [(0, steps * length - n)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding).reshape(steps, length, *array.shape[1:])

    @functools.partial(jax.checkpoint, prevent_cse=False)  # a gradient draws the weights again, and stores none
    def totals(columns: Array, high: Array, low: Array, real: Array) -> Array:
        products = masked(real, terms.of(columns))
        lanes = [product(weights, products) for weights in row_weights(keys, (high, low), sums.dtype)]
        resampled = jnp.stack(lanes, axis=1).reshape(-1, products.shape[1])[:count]
        return jnp.concatenate([products.sum(axis=0, keepdims=True), resampled])

    pieces = cut(columns), cut(ids[0]), cut(ids[1]), cut(real)
    # Zeros made from a dead first step inherit its type, including the axes of an enclosing shard_map.
    start = sums + jnp.zeros_like(totals(*(piece[0] for piece in pieces)))
    return lax.scan(lambda sums, piece: (added(sums, totals(*piece)), None), start, pieces)[0]


def merged(statistic: FromMeans, like: Arrays, one: Running, other: Running) -> Running:
    terms = _form(statistic, like)[1]
    parts = Frame(*map(jnp.stack, zip(one.frame, other.frame, strict=True)))
    frame = terms.common_frame(parts, jnp.stack([one.size, other.size]))
    first, second = (terms.moved(state.sums, state.frame, frame) for state in (one, other))
    unsound = (one.numbered & other.numbered) | (one.key != other.key).any()
    return Running(
        one.key,
        added(added(first, second[0]), second[1]),
        frame,
        _carried(one.rows + other.rows),
        one.numbered | other.numbered,
        one.summed | other.summed,
        one.spoilt | other.spoilt | unsound,
        jnp.maximum(one.copies, other.copies),
    )


def summed(statistic: FromMeans, like: Arrays, state: Running, axes: tuple[Hashable, ...]) -> Running:
    def how_many(marks: Array) -> Array:
        return lax.psum(marks.astype(np.int32), axes)

    terms, state = _form(statistic, like)[1], jax.tree.map(jnp.asarray, state)
    parts, sizes = lax.all_gather(lax.stop_gradient((state.frame, state.size)), axes)
    frame = lax.pmax(terms.common_frame(parts, sizes), axes)  # which tells JAX that every device has the same
    key, numbered = lax.pmax(state.key, axes), how_many(state.numbered)
    bits = np.bitwise_or.reduce([np.uint32(1 << zlib.crc32(str(axis).encode()) % 32) for axis in axes])
    again = how_many((state.summed & bits != 0) & (state.size > 0)) > 1
    spoilt = (how_many(state.spoilt | (state.key != key).any()) > 0) | (numbered > 1) | again
    sums = lax.psum(terms.moved(state.sums, state.frame, frame), axes)
    marks = state.summed | jnp.where(sizes.any(), bits, np.uint32(0))
    marks, copies = lax.pmax((marks, state.copies), axes)
    return Running(key, sums, frame, _carried(lax.psum(state.rows, axes)), numbered > 0, marks, spoilt, copies)


def finished(statistic: FromMeans, like: Arrays, state: Running) -> tuple[Value, AnyArray, Array, Array]:
    """The estimate, the flattened replicates, the number of rows, and the number of independent units among them."""
    form, terms = _form(statistic, like)
    sums, n = state.sums.sum(axis=0), lax.stop_gradient(state.size)
    values = jax.vmap(lambda own: form.finish(Moments(own, terms, state.frame)))(sums)
    void = state.spoilt | (state.copies != 1) | (n < 2)
    values = jax.tree.map(lambda leaf: jnp.where(void, jnp.nan, leaf), values)
    # The size of a resample has the variance Σm² over clusters of m rows, and n²/Σm² is their effective number.
    crowding = lax.stop_gradient(((sums[1:, 0] - n) ** 2).mean() / nonzero(n))
    clusters = jnp.where(crowding > 1 + 5 * (2 / (len(sums) - 1)) ** 0.5, n / nonzero(crowding), n)
    return jax.tree.map(lambda leaf: leaf[0], values), flatten(values, 1)[1:], n, clusters
