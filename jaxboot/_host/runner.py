"""The loop that feeds a study's tiles to the device and totals them on the host."""

import collections
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxboot._base.staging import specialize
from jaxboot._host.face import as_key, on_host
from jaxboot._host.study import Study
from jaxboot._studies.design import Tile, run_tile, words
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.grid import Cell
from jaxboot._studies.scoring import Tally
from jaxboot._studies.study import build_table


def run(name: str, settings: Settings, key: Any) -> Study:
    """Every cell of a study."""
    with on_host(name):
        key = as_key(key)
        tallies = [functools.reduce(Tally.merge, map(_widened, _tiles(settings, c, key))) for c in settings.cells]
    return Study(build_table(settings.cells, tallies, type(settings.scorer), np), key, settings)


def _tiles(settings: Settings, cell: Cell, key: Array) -> Iterator[Tile]:
    program = settings.apply(cell, lambda design: specialize(run_tile, (design, key), words(0), np.uint32(0)))
    pending: collections.deque[Tile] = collections.deque()
    first = 0
    while first < settings.n_datasets:
        pending.append(program(words(first), np.uint32(min(settings.n_datasets - first, 2**31))))
        first += pending[-1].size
        if len(pending) > 2:  # the device works ahead while the host totals
            yield pending.popleft()
    yield from pending


def _widened(tile: Tile) -> Tally:
    """A tile's totals in 64 bits, whatever the device has."""
    return jax.tree.map(lambda v: np.asarray(v).astype(float if v.dtype.kind == "f" else np.int64), tile.tally)
