"""One tile of a study: simulate, apply the procedure, score and total, all in one program."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.record import Record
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
    """The totals of one tile, which has room for `size` data sets, and whether each one failed."""

    tally: Tally
    failed: Array
    size: int


def words(number: int) -> np.ndarray:
    """A data set's number as two 32-bit words, which need no x64."""
    return np.array(divmod(number, 2**32), np.uint32)


def run_dataset(design: Design, key: Array, number: Array) -> tuple[Any, Any]:
    """The data set whose number has these two words, and the procedure's result on it."""
    own = derive(derive(key, Domain.DATASET, number[0]), Domain.DATASET, number[1])
    data = design.simulate(derive(own, Domain.SIMULATE), **design.cell)
    return data, design.procedure(data, key=derive(own, Domain.PROCEDURE))


def tile_function(design: Design, key: Array) -> tuple[Callable[[Array, Array], Tile], int]:
    """A function from a first data set's words and a count to the `Tile` of at most that many, and its size."""
    labels = []

    def one(number: Array) -> tuple[Array, ...]:
        scores: Scores = design.scorer.score(run_dataset(design, key, number)[1], design.truth)
        labels.append(scores.labels)
        return scores[1:]

    on_tile, size = vectorize(one, words(0), design.most, design.batch_size)
    size = size if design.batch_size else 1 << (size.bit_length() - 1)

    def tile(first: Array, count: Array) -> Tile:
        offsets = lax.iota(np.uint32, size)
        low = first[1] + offsets
        levels, events, widths = on_tile(jnp.stack([first[0] + (low < offsets), low], axis=-1))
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
        return Tile(tally, real & events[:, design.scorer.events.index("failed")].any(axis=-1), size)

    return tile, size


def run_tile(design: Design, key: Array, first: Array, count: Array) -> Tile:
    """The host's unit of work."""
    return tile_function(design, key)[0](first, count)


def run_all(design: Design, key: Array, n_datasets: Array) -> Tally:
    """The totals over the first `n_datasets`, in a loop on the device."""
    tile, size = tile_function(design, key)

    def step(number: Array, total: Tally) -> Tally:
        first = number.astype(np.uint32) * size
        new = tile(jnp.stack([np.uint32(0), first]), n_datasets - first).tally
        merged = total.merge(new).replace(levels=jnp.where(number == 0, new.levels, total.levels))
        return jax.tree.map(lambda old, value: value.astype(old.dtype), total, merged)

    empty = jax.tree.map(jnp.zeros_like, tile(jnp.asarray(words(0)), jnp.zeros_like(n_datasets)).tally)
    return lax.fori_loop(np.uint32(0), (n_datasets + (size - 1)) // size, step, empty)
