"""One cell's compiled programs, and the tiles that they yield."""

import collections
import functools
import itertools
import operator
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxboot._base import backend
from jaxboot._base.backend import BLOCK
from jaxboot._base.record import is_array
from jaxboot._base.types import Arrays, Key, T
from jaxboot._compile.staging import specialize, staged
from jaxboot._host.devices import DeviceGroup
from jaxboot._host.inputs.arrays import to_numpy
from jaxboot._resamples import n_rows
from jaxboot._runner.host_functions import HostFunctions
from jaxboot._runner.host_values import as_arrays, numbers_in
from jaxboot._runner.sizes import Sizes
from jaxboot._studies.grid import Cell
from jaxboot._studies.outcomes import Outcomes, Row
from jaxboot._studies.procedures import OnHost, with_plain_dicts
from jaxboot._studies.settings import Settings, compiled, room_for, sharing
from jaxboot._studies.tiles import Experiment, Tile, run_dataset, run_tiles, simulate_tile, tile_size, words
from jaxboot._studies.totals import Totals

# Python is slow, so its tiles are short enough to show progress and to be saved.
_MOST_FOR_A_PROCEDURE, _MOST_FOR_A_SIMULATOR = 32, 1024
_SHORT_SECONDS = 0.3  # longer tiles are not queued, since Ctrl-C would have to wait for them


class Piece(NamedTuple):
    """One tile on the host. Its totals have 64 bits, whatever the device has."""

    totals: Totals
    size: int
    stacked: Outcomes  # those of every device, which stay there unless they are read
    device: int

    def outcomes(self) -> Outcomes:
        """Those of the data sets that count."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[self.device, : self.size], self.stacked)


class CellProgram:
    """Computes any stretch of a cell's data sets. Nothing is traced until it is needed."""

    def __init__(
        self, settings: Settings, cell: Cell, key: Key, group: DeviceGroup, sizes: Sizes | None = None
    ) -> None:
        self.settings, self.cell, self.key, self.group, self._sizes = settings, cell, key, group, sizes
        self.experiment, self.host = settings.experiment(cell), None
        self.simulates_on_host = isinstance(settings.simulate, OnHost)
        if self.simulates_on_host or isinstance(settings.procedure, OnHost):
            self.host = HostFunctions(settings, cell, key, self._each_dataset)
        self.dtype = jax.dtypes.canonicalize_dtype(float)
        self._programs: dict[tuple[tuple[Row, ...] | None, int], Callable[[int, int], Tile]] = {}
        self._like: Totals | None = None
        self._simulated: tuple[int, Arrays] | None = None  # the last tile of data sets, after its first number
        self._size = 0  # the largest tile so far
        self._ahead = 0  # tiles that the devices work on while the host totals

    @property
    def like(self) -> Totals:
        """Some totals with all the rows of the cell."""
        if self._like is None:
            self._like = next(self.pieces(0, 1)).totals
        return self._like

    @property
    def rows(self) -> tuple[Row, ...] | None:
        """The rows, once anything has been computed."""
        return None if self._like is None else self._like.rows

    @property
    def cheap_count(self) -> int:
        """How many data sets a check may compute again. The size of a tile shows what each one costs."""
        if self.host is not None:
            return _MOST_FOR_A_PROCEDURE if self.host.applies else BLOCK
        return min(32 * self._size, 2**14) if backend.current().streaming else 1024

    def trace(self) -> None:
        """Raise now whatever is wrong with the cell's functions or its truth."""
        self._program(None, self.experiment.most)

    def prepare(self, first: int, end: int, *, looking: bool) -> None:
        """Begin to compile what `pieces` will need."""
        self._program(None, self._most(first, end, looking))

    def release(self) -> None:
        """Let go of the compiled programs, of which a process can hold only so many."""
        self._programs.clear()
        self._simulated = None
        vars(self).pop("_simulator", None)

    def _most(self, first: int, end: int, looking: bool) -> int:
        """The room in a tile, so that the work is in proportion to the stretch."""
        if backend.current().streaming:  # a tile is small, and cheaper than another program
            return self.experiment.most
        if looking:  # each look adds a seventh or more, and steps of eight keep the programs few
            return min(self.experiment.most, max(BLOCK, 8 ** (max(end.bit_length() - 2, 0) // 3)))
        return room_for(end - first)

    def _program(self, rows: tuple[Row, ...] | None, most: int) -> Callable[[int, int], Tile]:
        if (rows, most) not in self._programs:
            build = functools.partial(self._build, None if self.host is None else self.host.example)
            self._programs[rows, most] = compiled(self.experiment._replace(most=most), build, rows)
        return self._programs[rows, most]

    def _build(self, example: Arrays | None, experiment: Experiment) -> Callable[[int, int], Tile]:
        host, devices, bounds = self.host, self.group.devices, (words(0), words(0))
        count = experiment.most

        def tiles(tile: Tile) -> int:
            return -(-count // tile.size)

        if host is not None:
            most = min(experiment.most, _MOST_FOR_A_PROCEDURE if host.applies else _MOST_FOR_A_SIMULATOR)
            experiment, stacked = experiment._replace(most=most, simulate=None, simulator_values={}), host.stacked
        elif self._sizes is not None and (padded := self._sizes.padded(self.experiment)) is not None:
            experiment, example = padded.experiment._replace(most=experiment.most, rows=experiment.rows), padded.example
            stacked = functools.partial(self._padded, padded.longest)
            _ = self._simulator  # which begins to compile
        else:
            program = specialize(run_tiles, (experiment, self.key, devices), *bounds, repeats=tiles)
            return lambda first, end: self._shared(program, words(first), words(end))
        size = staged(tile_size, experiment, self.key, example).size
        blank = jax.tree.map(lambda leaf: np.zeros((len(devices), size, *leaf.shape), leaf.dtype), example)
        program = specialize(run_tiles, (experiment, self.key, devices), *bounds, blank, repeats=tiles)

        def fed(first: int, end: int) -> Tile:
            given = stacked(first, min(end, first + size * len(devices)), size * len(devices))
            given = jax.tree.map(lambda leaf: leaf.reshape(len(devices), size, *leaf.shape[1:]), given)
            return self._shared(program, words(first), words(end), given)

        return fed

    def _shared(self, program: Callable[..., T], *arguments: object) -> T:
        with sharing(self.settings.shared):
            return program(*arguments)

    def pieces(
        self, first: int, end: int, rows: tuple[Row, ...] | None = None, *, looking: bool = False
    ) -> Iterator[Piece]:
        """The tiles of the data sets from `first` up to `end`, in order. They are the same for any devices.

        `looking` says that the study may stop at `end`.
        """
        program = self._program(rows, self._most(first, end, looking))
        pending: collections.deque[Tile] = collections.deque()
        while first < end:
            # A block has one key, so the rest of one that is begun comes by itself.
            stop = min(end, first - first % -BLOCK) if self.settings.shared and first % BLOCK else end
            pending.append(tile := program(first, stop))
            if self.group.distributed:  # exchanges between processes may deadlock if they overlap
                jax.block_until_ready(tile)
            first, self._size = min(stop, first + tile.size * len(self.group.devices)), max(self._size, tile.size)
            while len(pending) > self._ahead:
                yield from self._unstacked(pending.popleft(), rows)
        for tile in pending:
            yield from self._unstacked(tile, rows)

    def _unstacked(self, tiles: Tile, rows: tuple[Row, ...] | None) -> Iterator[Piece]:
        began, (leaves, tree) = time.monotonic(), jax.tree.flatten(tiles.totals)
        jax.block_until_ready(leaves[0])
        self._ahead = 2 if time.monotonic() - began < _SHORT_SECONDS else 0
        leaves = [np.asarray(leaf).astype(float) for leaf in leaves]
        for device in range(len(self.group.devices)):
            totals = jax.tree.unflatten(tree, [leaf[device] for leaf in leaves])
            if count := int(totals.by_row.counts[0, 0]):
                self._like = totals if rows is None else self._like
                yield Piece(totals, count, tiles.outcomes, device)

    def totals(self, count: int, rows: tuple[Row, ...] | None = None) -> Totals:
        """The totals of the first `count` data sets."""
        parts = (piece.totals for piece in self.pieces(0, count, rows))
        return functools.reduce(lambda total, part: total.merge(part, np), parts)

    def outcomes(self, count: int) -> Outcomes:
        """The outcomes of the first `count` data sets."""
        parts = [piece.outcomes() for piece in self.pieces(0, count)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    def replay(self, r: int) -> tuple[object, object]:
        """Data set r, and the procedure's result on it."""
        if self.host is None:
            data, result = compiled(self.experiment, lambda own: staged(run_dataset, own, self.key, words(r)))
            return to_numpy(data), with_plain_dicts(to_numpy(result))
        (data,) = self.host.datasets(r, r + 1)
        if self.host.applies:
            return data, self.host.result(r, data)
        result = compiled(self.experiment, lambda own: staged(run_dataset, own, self.key, words(r), as_arrays(data)))[1]
        return data, with_plain_dicts(to_numpy(result))

    @functools.cached_property
    def _simulator(self) -> Callable[..., object]:
        alone = self.experiment._replace(procedure=None, procedure_values={}, shared=False)
        alone = alone if self.host is None else alone._replace(most=_MOST_FOR_A_PROCEDURE)
        return compiled(alone, lambda own: specialize(simulate_tile, (own, self.key), words(0), repeats=lambda _: 1))

    def _each_dataset(self, first: int, end: int) -> Iterator[object]:
        while first < end:
            leaves, tree = jax.tree.flatten(to_numpy(self._simulator(words(first))))
            for arrays in itertools.islice(zip(*leaves, strict=True), end - first):
                yield jax.tree.unflatten(tree, arrays)
            first += len(leaves[0])

    def _padded(self, n: int, first: int, end: int, room: int) -> Arrays:
        """`room` data sets from `first` on, with n rows each. Repeats fill up both axes."""
        parts = []
        while first < end:
            if self._simulated is None or not 0 <= first - self._simulated[0] < n_rows(self._simulated[1]):
                self._simulated = first, jax.tree.map(np.asarray, self._simulator(words(first)))
            start, tile = self._simulated
            parts.append(jax.tree.map(operator.itemgetter(slice(first - start, end - start)), tile))
            first += n_rows(parts[-1])

        def filled(*pieces: np.ndarray) -> np.ndarray:
            return np.concatenate(pieces).take(range(room), 0, mode="wrap").take(range(n), 1, mode="wrap")

        return jax.tree.map(filled, *parts)

    def data(self, count: int, most_values: int, least: int) -> list[np.ndarray]:
        """The arrays of the first `count` data sets, a row for each; or of as many, down to `least`, as fit."""
        if self.host is not None and self.host.simulates:  # their shapes may vary, so two sums stand for each
            vectors = (np.nan_to_num(numbers_in(data), posinf=0, neginf=0) for data in self.host.datasets(0, count))
            return [np.array([[np.abs(v).sum(), v @ np.cos(np.arange(len(v)))] for v in vectors])]
        parts, first = [], 0
        while first < count:
            leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(self._simulator(words(first))) if _is_numeric(leaf)]
            if not leaves:
                return []
            parts.append([leaf.reshape(len(leaf), -1) for leaf in leaves])
            first += len(leaves[0])
            count = min(count, max(least, most_values // max(1, sum(leaf.shape[1] for leaf in parts[-1]))))
        return [np.concatenate(leaves)[:count] for leaves in zip(*parts, strict=True)]


def _is_numeric(leaf: jax.Array) -> bool:
    return is_array(leaf) and not jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
