"""One cell's compiled program, and the tiles that it yields."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxboot._compile.staging import specialize
from jaxboot._host.devices import DeviceGroup
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.grid import Cell
from jaxboot._studies.scoring import Tally
from jaxboot._studies.tiles import Tile, run_tiles, simulate_tile, words


class Piece(NamedTuple):
    """One tile on the host. Its totals have 64 bits, whatever the device has."""

    tally: Tally
    failed: np.ndarray
    witness: np.ndarray


class CellProgram:
    """Computes any stretch of a cell's data sets."""

    def __init__(self, settings: Settings, cell: Cell, key: Array, group: DeviceGroup) -> None:
        self.settings, self.cell, self.key, self.group = settings, cell, key, group
        self._program = settings.apply(
            cell, lambda design: specialize(run_tiles, (design, key, group.devices), words(0), words(0))
        )

    def pieces(self, first: int, end: int) -> Iterator[Piece]:
        """The tiles of the data sets from `first` up to `end`, in order. They are the same for any devices."""
        pending: collections.deque[Tile] = collections.deque()
        while first < end:
            pending.append(self._program(words(first), words(end)))
            if self.group.distributed:  # exchanges between processes may deadlock if they overlap
                jax.block_until_ready(pending[-1])
            first += pending[-1].size * len(self.group.devices)
            if len(pending) > 2:  # the devices work ahead while the host totals
                yield from _unstacked(pending.popleft())
        for tiles in pending:
            yield from _unstacked(tiles)

    def data(self, count: int, most_values: int, least: int) -> list[np.ndarray]:
        """The arrays of the first `count` data sets, a row for each; or of as many, down to `least`, as fit."""
        program = self.settings.apply(self.cell, lambda design: specialize(simulate_tile, (design, self.key), words(0)))
        parts, first = [], 0
        while first < count:
            parts.append([np.asarray(leaf) for leaf in program(words(first))])
            if not parts[-1]:
                return []
            first += len(parts[-1][0])
            count = min(count, max(least, most_values // max(1, sum(leaf.shape[1] for leaf in parts[-1]))))
        return [np.concatenate(leaves)[:count] for leaves in zip(*parts, strict=True)]


def _unstacked(tiles: Tile) -> Iterator[Piece]:
    tally = tiles.tally
    totals = [
        np.asarray(v).astype(float if v.dtype.kind == "f" else np.int64)
        for v in (tally.levels, tally.n_datasets, tally.counts, tally.n_widths, tally.mean_width, tally.width_squares)
    ]
    failed, witness = np.asarray(tiles.failed), np.asarray(tiles.witness)
    for i in np.flatnonzero(totals[1]):
        yield Piece(Tally(tally.labels, *(total[i] for total in totals)), failed[i], witness[i])
