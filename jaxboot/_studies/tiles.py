"""One tile of a study: simulate, apply the procedure, judge and total, all in one program."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.backend import BLOCK
from jaxboot._base.record import Record
from jaxboot._base.sharding import on_each
from jaxboot._base.types import AnyArray, Arrays, Key
from jaxboot._base.work import pruned, total_work
from jaxboot._compile.keyed import require_use_of_key
from jaxboot._numerics.tiling import vectorize
from jaxboot._studies.grid import Cell
from jaxboot._studies.outcomes import Criteria, Outcomes, Row
from jaxboot._studies.procedures import Procedure, Simulator
from jaxboot._studies.totals import Totals
from jaxboot.random._cipher import Domain, derive


class Experiment(Record):
    """One cell of a study, without its key and its number of data sets.

    A function that runs on the host is None, and what it returned comes into the program as `given`.
    """

    simulate: Simulator | None
    simulator_values: Cell
    procedure: Procedure | None
    procedure_values: Cell
    criteria: Criteria
    shared: bool
    rows: tuple[Row, ...] | None  # those to compute, if not all
    most: int  # no tile holds more data sets than this
    batch_size: int | None


class Tile(Record):
    """The outcomes of `size` data sets, and the totals of those among them that count."""

    size: int
    outcomes: Outcomes
    totals: Totals


class Size(Record):
    """The size of a tile and the operations for each data set, which are known once its program is traced."""

    size: int
    work: float


# What the host gives for a data set, or for each of a tile: the data or the results, or nothing.
Given: TypeAlias = Arrays
NOTHING: Given = ()

# From the number of a first data set, and what is given for each, to the outcomes of a tile.
OnTile: TypeAlias = Callable[[Array, Given], Outcomes]


def words(number: int) -> np.ndarray:
    """A data set's number as two 32-bit words, which need no x64."""
    return np.array(divmod(number, 2**32), np.uint32)


def _plus(number: AnyArray, low: AnyArray, high: AnyArray | int = 0) -> Array:
    total = number[1] + low
    return jnp.stack([number[0] + high + (total < low).astype(np.uint32), total], axis=-1)


def _key_of(key: Key, number: AnyArray, use: Domain) -> Key:
    return derive(derive(derive(key, Domain.DATASET, number[0]), Domain.DATASET, number[1]), use)


def _procedure_key(experiment: Experiment, key: Key, number: AnyArray) -> Key:
    """Under sharing, the key of the first data set in the block."""
    return _key_of(key, number & ~words(BLOCK - 1) if experiment.shared else number, Domain.PROCEDURE)


def _simulate(experiment: Experiment, key: Key, number: AnyArray) -> object:
    assert experiment.simulate is not None
    simulate = functools.partial(experiment.simulate, **experiment.simulator_values)
    require_use_of_key("simulate", simulate, key)
    return simulate(_key_of(key, number, Domain.SIMULATE))


def run_dataset(
    experiment: Experiment, key: Key, number: AnyArray, given: Given = NOTHING, procedure_key: Key | None = None
) -> tuple[object, object]:
    """The data set whose number has these two words, and the procedure's result on it."""
    if experiment.procedure is None:
        return None, given
    data = given if experiment.simulate is None else _simulate(experiment, key, number)
    procedure_key = _procedure_key(experiment, key, number) if procedure_key is None else procedure_key
    return data, experiment.procedure(data, key=procedure_key, **experiment.procedure_values)


def simulate_tile(experiment: Experiment, key: Key, first: Array) -> object:
    """Some data sets from number `first` on, stacked on a first axis."""
    on_tile, size = vectorize(functools.partial(_simulate, experiment, key), words(0), min(experiment.most, 2**13))
    return on_tile(_plus(first, lax.iota(np.uint32, size)))


def _judged(
    experiment: Experiment, key: Key, arguments: tuple[AnyArray, Given], procedure_key: Key | None = None
) -> Outcomes:
    return experiment.criteria.judge(run_dataset(experiment, key, *arguments, procedure_key)[1], experiment.rows)


def _outcomes_function(experiment: Experiment, key: Key, example: Given) -> tuple[OnTile, int]:
    """The function of a tile, and its size. `example` is what would be given for one data set."""
    one = functools.partial(_judged, experiment, key)

    def side_by_side(function: Callable[..., Outcomes]) -> tuple[Callable[..., Outcomes], int]:
        # Twice the usual room, since each tile is a trip to the host.
        on_tile, size = vectorize(function, (words(0), example), experiment.most, experiment.batch_size, room=2)
        return on_tile, size if experiment.batch_size and not experiment.shared else 1 << (size.bit_length() - 1)

    if not experiment.shared:
        on_tile, size = side_by_side(one)
        return lambda first, given: on_tile((_plus(first, lax.iota(np.uint32, size)), given)), size

    traced_once = jax.jit(one)
    size = side_by_side(functools.partial(traced_once, procedure_key=key))[1]

    def in_block(first: Array, given: Given) -> Outcomes:
        # The key is closed over, so that whatever depends on it alone is computed once for all the data sets.
        on_tile, _ = side_by_side(functools.partial(traced_once, procedure_key=_procedure_key(experiment, key, first)))
        return on_tile((_plus(first, lax.iota(np.uint32, min(size, BLOCK))), given))

    return (in_block, size) if size <= BLOCK else _over_blocks(in_block, size // BLOCK, example)


def _over_blocks(in_block: OnTile, count: int, example: Given) -> tuple[OnTile, int]:
    """A tile of up to `count` whole blocks: one after another on a CPU, and side by side elsewhere."""

    def one(arguments: tuple[Array, Given]) -> Outcomes:
        return in_block(*arguments)

    on_blocks: Callable[..., Outcomes] = functools.partial(lax.map, one)
    if not backend.current().streaming:
        block = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (BLOCK, *leaf.shape)), example)
        on_blocks, count = vectorize(one, (words(0), block), count, room=2)

    def on_tile(first: Array, given: Given) -> Outcomes:
        blocks = jax.tree.map(lambda leaf: leaf.reshape(count, BLOCK, *leaf.shape[1:]), given)
        outcomes = on_blocks((_plus(first, BLOCK * lax.iota(np.uint32, count)), blocks))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), outcomes)

    return on_tile, count * BLOCK


def tile_size(experiment: Experiment, key: Key, example: Given = NOTHING) -> Size:
    """The size of the tiles, for a host that must fill them."""
    one = jax.make_jaxpr(functools.partial(_judged, experiment, key))((words(0), example))
    return Size(_outcomes_function(experiment, key, example)[1], total_work(pruned(one).jaxpr))


def _tile(experiment: Experiment, outcomes: Outcomes, count: Array) -> Tile:
    size = len(outcomes.status)
    real = lax.iota(np.uint32, size) < count
    return Tile(size, outcomes, Totals.of(outcomes, real, experiment.criteria.null is not None, experiment.shared))


def run_tiles(
    experiment: Experiment, key: Key, devices: tuple[jax.Device, ...], first: Array, end: Array, given: Given = NOTHING
) -> Tile:
    """The host's unit of work: consecutive tiles from data set `first`, one to a device, stacked on a first axis.

    Data sets from `end` on are not counted. Under sharing, a tile that starts within a block must not count past it.
    """
    on_tile, size = _outcomes_function(experiment, key, jax.tree.map(lambda leaf: leaf[0, 0], given))

    def one(place: Array) -> Tile:
        start = _plus(first, place[2], place[1])
        high = (end[0] - start[0] - (end[1] < start[1]).astype(np.uint32)).astype(np.int32)
        count = jnp.where(high == 0, end[1] - start[1], jnp.where(high > 0, np.uint32(size), np.uint32(0)))
        return _tile(experiment, on_tile(start, jax.tree.map(lambda leaf: jnp.asarray(leaf)[place[0]], given)), count)

    places = np.array([[i, *words(i * size)] for i in range(len(devices))], np.uint32)
    return on_each(one, places, devices, for_host=True)


def run_all(experiment: Experiment, key: Key, n_datasets: Array) -> Totals:
    """The totals over the first `n_datasets`, in a loop on the device."""
    on_tile, size = _outcomes_function(experiment, key, NOTHING)

    @jax.jit
    def totals_from(first: Array) -> Totals:
        return _tile(experiment, on_tile(jnp.stack([np.uint32(0), first]), NOTHING), n_datasets - first).totals

    def step(number: Array, total: Totals) -> Totals:
        merged = total.merge(totals_from(number.astype(np.uint32) * size), jnp)
        return merged._replace(levels=jnp.where(number == 0, merged.levels, total.levels))

    empty = jax.tree.map(jnp.zeros_like, totals_from(jnp.zeros_like(n_datasets)))
    return lax.fori_loop(np.uint32(0), (n_datasets + (size - 1)) // size, step, empty)


def first_outcomes(experiment: Experiment, key: Key, count: int) -> Outcomes:
    """The outcomes of the first `count` data sets, on the device."""
    on_tile, size = _outcomes_function(experiment, key, NOTHING)
    tiles = lax.map(lambda first: on_tile(first, NOTHING), np.stack([words(r) for r in range(0, count, size)]))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], tiles)
