"""One program for the cells of a brief study, whatever their sample sizes and populations.

Each cell then compiles only its simulator. Its data sets are padded to a common number of rows, and get the resamples
that they would get alone.
"""

import collections
import contextlib
import dataclasses
import functools
from collections.abc import Hashable
from typing import NamedTuple

import jax
import numpy as np

from jaxboot._base.types import Arrays, Key
from jaxboot._compile.skeleton import separate
from jaxboot._compile.staging import staged
from jaxboot._compile.traces import Trace
from jaxboot._host.padding import can_pad, capacity
from jaxboot._inference.arguments import prepare
from jaxboot._resamples import n_rows
from jaxboot._studies.grid import Cell
from jaxboot._studies.procedures import IntervalProcedure, OnHost, Verbatim
from jaxboot._studies.settings import Settings, compiled, sharing
from jaxboot._studies.tiles import Experiment, tile_size
from jaxboot.methods._auto import Auto, size_band
from jaxboot.plans._plan import FEWEST_ROWS
from jaxboot.plans._rows import Roomy, RoomyApart
from jaxboot.stats._means import FromMeans
from jaxboot.stats._ranks import FromRanks

_FEWEST_SIMULATORS = 3  # two programs of their own compile side by side, and so as soon
# Operations in a padded cell, beyond which padding may cost more than compiling. Most sums skip it, and ranks cannot.
_MOST_FOR_MEANS, _MOST_FOR_RANKS = 1.5e11, 5e10


class Padded(NamedTuple):
    """A cell without its simulator, and a data set of the shape that it is given."""

    experiment: Experiment
    example: Arrays
    most_work: float

    def with_rows(self, count: int) -> "Padded":
        blank = jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape[1:]), leaf.dtype), self.example)
        return self._replace(example=blank)

    @property
    def longest(self) -> int:
        return max(map(len, jax.tree.leaves(self.example)))

    def kind(self) -> Hashable:
        """Equal for cells that one program can serve."""
        procedure = self.experiment.procedure
        assert isinstance(procedure, IntervalProcedure)
        chooses = any(isinstance(method, Auto) for _, method in procedure.methods)
        return separate((procedure, self.with_rows(0).example))[0], size_band(self.longest) if chooses else None


class Sizes:
    """Which cells of a study are padded, and how far. That depends on its settings alone."""

    def __init__(self, settings: Settings, key: Key) -> None:
        self._settings, self._key = settings, key

    def padded(self, experiment: Experiment) -> Padded | None:
        """None for a cell that gets a program of its own."""
        own = self._bare(experiment) if self._rooms else None
        room = 0 if own is None else self._rooms.get(own.kind(), 0)
        return own.with_rows(room) if own is not None and own.longest <= room else None

    @functools.cached_property
    def _rooms(self) -> dict[Hashable, int]:
        settings = dataclasses.replace(self._settings, truth=0.0, null=None)  # a truth may take long to compute
        if isinstance(settings.simulate, OnHost) or not isinstance(settings.procedure, IntervalProcedure):
            return {}
        forms = [_form(settings.simulator_values(cell)) for cell in settings.cells]
        if len(set(forms)) < _FEWEST_SIMULATORS:
            return {}
        kinds: dict[Hashable, dict[str, Padded]] = collections.defaultdict(dict)
        for form, cell in zip(forms, settings.cells, strict=True):
            if (bare := self._bare(settings.experiment(cell))) is not None:
                kinds[bare.kind()][form] = bare
        return {kind: room for kind, cells in kinds.items() if (room := self._room([*cells.values()]))}

    def _room(self, cells: list[Padded]) -> int:
        """The most rows that are both wanted and cheap, or 0."""
        with contextlib.suppress(Exception):  # whatever is wrong with a cell is raised in its turn
            while len(cells) >= _FEWEST_SIMULATORS:
                room = capacity(max(cell.longest for cell in cells))
                experiment, example, most_work = cells[0].with_rows(room)
                with sharing(experiment.shared):
                    size = staged(tile_size, experiment, self._key, example)
                if (excess := size.work * self._settings.n_datasets / most_work) <= 1:
                    return room
                cells = [cell for cell in cells if capacity(cell.longest) <= room / excess]
        return 0

    def _bare(self, experiment: Experiment) -> Padded | None:
        """With the cell's own numbers of rows, if they can be padded."""
        with contextlib.suppress(Exception):
            return _without_simulator(experiment, compiled(experiment, functools.partial(_blank, key=self._key)))
        return None


def _form(values: Cell) -> str:
    """Equal for cells whose simulators share a program."""
    return repr(jax.tree.map(lambda v: np.shape(v) if isinstance(v, float | np.ndarray) else v, values))


def _blank(experiment: Experiment, key: Key) -> Arrays:
    """A data set of zeros."""
    assert experiment.simulate is not None
    trace = Trace.of(experiment.simulate, separate(((key,), experiment.simulator_values))[0])
    return trace.output.unflatten([np.zeros(v.aval.shape, v.aval.dtype) for v in trace.jaxpr.outvars])  # type: ignore[attr-defined]


def _without_simulator(experiment: Experiment, example: Arrays) -> Padded | None:
    """The cell with a plan that knows how many rows are real."""
    procedure, layouts, most_work = experiment.procedure, set(), _MOST_FOR_MEANS
    assert isinstance(procedure, IntervalProcedure)
    for _, given in procedure.statistics:
        data, statistic, plan = prepare(example, given.value if isinstance(given, Verbatim) else given, procedure.plan)
        if not can_pad(statistic, plan, procedure.methods):
            return None
        if not isinstance(statistic, FromMeans):
            # Under sharing a statistic of ranks resamples its sorted rows, and no padded sample is sorted.
            if experiment.shared or not isinstance(statistic, FromRanks):
                return None
            most_work = _MOST_FOR_RANKS
        layouts.add((RoomyApart if plan.separate else Roomy, tuple(map(n_rows, plan.samples(data)))))
    (kind, sizes), *others = layouts
    if others or {leaf.shape[:1] for leaf in jax.tree.leaves(example)} != {(n,) for n in sizes}:
        return None
    if min(sizes) < FEWEST_ROWS:  # rounding alone decides some of their flags
        return None
    procedure = procedure._replace(plan=kind(tuple(map(np.int32, sizes))))
    return Padded(experiment._replace(simulate=None, simulator_values={}, procedure=procedure), example, most_work)
