"""One tile of a study: simulate, apply the procedure, score and total, all in one program."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.record import Record, is_array
from jaxboot._base.sharding import on_each
from jaxboot._numerics.tiling import vectorize
from jaxboot._studies.grid import Cell
from jaxboot._studies.scoring import Scorer, Scores, Tally
from jaxboot.random._cipher import Domain, derive


class Design(Record):
    """One cell of a study, without its key and its number of data sets."""

    simulate: Callable[..., Any]
    procedure: Callable[..., Any]
    scorer: Scorer
    cell: Cell
    truth: Any
    most: int  # no tile holds more data sets than this
    batch_size: int | None


class Tile(Record):
    """The totals of one tile, which has room for `size` data sets, and whether each one failed.

    `witness` holds the limits or p-values of its first data set, by which a checkpoint knows its procedure.
    """

    tally: Tally
    failed: Array
    witness: Array
    size: int


def words(number: int) -> np.ndarray:
    """A data set's number as two 32-bit words, which need no x64."""
    return np.array(divmod(number, 2**32), np.uint32)


def _plus(number: Array, high: Any, low: Any) -> Array:
    total = number[1] + low
    return jnp.stack([number[0] + high + (total < low), total], axis=-1)


def _simulate(design: Design, key: Array, number: Array) -> tuple[Any, Array]:
    own = derive(derive(key, Domain.DATASET, number[0]), Domain.DATASET, number[1])
    return design.simulate(derive(own, Domain.SIMULATE), **design.cell), own


def run_dataset(design: Design, key: Array, number: Array) -> tuple[Any, Any]:
    """The data set whose number has these two words, and the procedure's result on it."""
    data, own = _simulate(design, key, number)
    return data, design.procedure(data, key=derive(own, Domain.PROCEDURE))


def simulate_tile(design: Design, key: Array, first: Array) -> list[Array]:
    """The arrays of some data sets from number `first` on, with a row for each data set."""

    def one(number: Array) -> list[Array]:
        leaves = jax.tree.leaves(_simulate(design, key, number)[0])
        return [jnp.ravel(leaf) for leaf in leaves if isinstance(leaf, int | float) or _is_numeric(leaf)]

    on_tile, size = vectorize(one, words(0), min(design.most, 2**13))
    return on_tile(_plus(first, np.uint32(0), lax.iota(np.uint32, size)))


def _is_numeric(leaf: Any) -> bool:
    return is_array(leaf) and not jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _witness(result: Any) -> Array:
    """What a scorer judges. Other fields would make every tile compute what nobody reads."""
    entries = result.values() if isinstance(result, dict) else [result]
    fields = [getattr(entry, name, None) for entry in entries for name in ("low", "high", "p_value")]
    return jnp.concatenate(
        [jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(fields) or jax.tree.leaves(result)]
    )


def tile_function(design: Design, key: Array) -> tuple[Callable[[Array, Array], Tile], int]:
    """A function from a first data set's words and a count to the `Tile` of at most that many, and its size."""
    labels = []

    def one(number: Array) -> tuple[Array, ...]:
        result = run_dataset(design, key, number)[1]
        scores: Scores = design.scorer.score(result, design.truth)
        labels.append(scores.labels)
        return *scores[1:], _witness(result)

    on_tile, size = vectorize(one, words(0), design.most, design.batch_size, room=2)  # each tile is a trip to the host
    size = size if design.batch_size else 1 << (size.bit_length() - 1)

    def tile(first: Array, count: Array) -> Tile:
        offsets = lax.iota(np.uint32, size)
        levels, events, widths, witnesses = on_tile(_plus(first, np.uint32(0), offsets))
        real = offsets < count
        counted = real[:, None] & ~jnp.isnan(widths)
        n_widths = counted.sum(axis=0, dtype=np.int32)
        mean = jnp.where(counted, widths, 0).sum(axis=0) / jnp.maximum(n_widths, 1)
        tally = Tally(
            labels[0],
            levels[0],
            real.sum(dtype=np.int32),
            (events & real[:, None, None]).sum(axis=0, dtype=np.int32),
            n_widths,
            mean,
            (jnp.where(counted, widths - mean, 0) ** 2).sum(axis=0),
        )
        return Tile(tally, real & events[:, design.scorer.events.index("failed")].any(axis=-1), witnesses[0], size)

    return tile, size


def run_tiles(design: Design, key: Array, devices: tuple[Any, ...], first: Array, end: Array) -> Tile:
    """The host's unit of work: consecutive tiles from data set `first`, one to a device, stacked on a first axis.

    Data sets from `end` on are not counted.
    """
    tile, size = tile_function(design, key)

    def one(offset: Array) -> Tile:
        start = _plus(first, offset[0], offset[1])
        high = (end[0] - start[0] - (end[1] < start[1])).astype(np.int32)
        return tile(start, jnp.where(high == 0, end[1] - start[1], np.uint32(size) * (high > 0)))

    return on_each(one, np.stack([words(i * size) for i in range(len(devices))]), devices, for_host=True)


def run_all(design: Design, key: Array, n_datasets: Array) -> Tally:
    """The totals over the first `n_datasets`, in a loop on the device."""
    tile, size = tile_function(design, key)

    def step(number: Array, total: Tally) -> Tally:
        first = number.astype(np.uint32) * size
        new = tile(jnp.stack([np.uint32(0), first]), n_datasets - first).tally
        merged = total.merge(new)._replace(levels=jnp.where(number == 0, new.levels, total.levels))
        return jax.tree.map(lambda old, value: value.astype(old.dtype), total, merged)

    empty = jax.tree.map(jnp.zeros_like, tile(jnp.asarray(words(0)), jnp.zeros_like(n_datasets)).tally)
    return lax.fori_loop(np.uint32(0), (n_datasets + (size - 1)) // size, step, empty)
