"""The loop that feeds a study's tiles to the devices and totals them on the host, in order."""

import contextlib
import dataclasses
import functools
import numbers
import pathlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxboot._base import backend
from jaxboot._host.devices import DeviceGroup
from jaxboot._host.face import as_key, numpy_face, warn
from jaxboot._runner import progress as bars
from jaxboot._runner.checkpoint import recognition
from jaxboot._runner.checkpoint.folder import CheckpointError, as_folder, kept
from jaxboot._runner.checkpoint.state import MOST_FAILURES, CellState, Name, StudyState
from jaxboot._runner.program import CellProgram
from jaxboot._runner.result import Study
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.grid import Cell
from jaxboot._studies.scoring import Tally

# Where `target_se` may stop a cell: 256, 320, 384, 448, 512, 640, ... Totals there are kept, so a run that
# resumes makes the decisions of one that was never interrupted.
LOOKS = tuple(step << shift for shift in range(6, 60) for step in (4, 5, 6, 7))
_IS_LOOK = frozenset(LOOKS)


def run(
    name: str,
    settings: Settings,
    key: Any,
    *,
    checkpoint: Any = None,
    progress: bool | str = "auto",
    devices: Any = None,
    target_se: float | None = None,
) -> Study:
    """Every cell of a study. `name` is the public function, and the options are those of `evaluate`."""
    folder = None if checkpoint is None else as_folder("checkpoint", checkpoint)
    shown, target_se, group = bars.checked(progress), _checked_target(target_se), DeviceGroup.of(devices)
    with jax.default_device(group.local), numpy_face(name), kept(folder, group) as autosave:
        saved = autosave.saved
        key = group.common(as_key(saved.settings["key"] if key is None and saved else key))
        state = StudyState(recognition.describe(settings, key), saved.cells if saved else [])
        if saved:
            _refuse(folder, "; ".join(recognition.setting_differences(saved.settings, state.settings)))
        cells = state.states_of(settings.cells)
        program_for = functools.partial(CellProgram, settings, key=key, group=group)
        starts = [_start(work, settings.n_datasets) for work in cells]
        bar = bars.Progress(group.leads and shown, settings.n_datasets * len(cells), sum(starts))
        with contextlib.closing(bar):
            _refuse(folder, _changes(state, cells, program_for))
            job = _Job(settings, target_se, folder is not None, program_for, bar, lambda: autosave.changed(state))
            done = []
            for number, work in enumerate(cells, 1):
                bar.begin(number, len(cells))
                done.append(work.up_to(job.finish(work)))
    if target_se is not None and (short := sum(_error(work.latest) > target_se for work in done)):
        warn([f"{short} of {len(done)} cells reached n_datasets before target_se={target_se:g}. Raise n_datasets."])
    return Study._of(StudyState(state.settings, done), key, settings)


def _checked_target(target_se: Any) -> float | None:
    if target_se is None:
        return None
    if isinstance(target_se, bool) or not isinstance(target_se, numbers.Real):
        raise TypeError(f"target_se must be a number such as 0.001, not {target_se!r}.")
    if not 0 < float(target_se) < 1:
        raise ValueError(f"target_se is the standard error of a share, so it lies between 0 and 1, not {target_se!r}.")
    return float(target_se)


def _refuse(folder: pathlib.Path | None, difference: str | None) -> None:
    if difference:
        raise CheckpointError(
            f"The checkpoint in {folder} belongs to another study: {difference}. "
            "Undo the change, or choose another folder."
        )


def _changes(state: StudyState, cells: list[CellState], program_for: Callable[[Cell], CellProgram]) -> str | None:
    """How this study differs from the saved one, in any cell that it will take from there."""

    def change(work: CellState) -> str | None:
        found = recognition.difference(program_for(work.cell), work)
        return f"in the cell {work.cell}, {found}" if found and work.cell else found

    if begun := [work for work in cells if work.marks]:
        return next(filter(None, map(change, begun)), None)
    for work in state.cells:  # every cell is new, so one of the others must vouch for the study
        if work.marks and not any(isinstance(leaf, Name) for leaf in jax.tree.leaves(work.cell)):
            with contextlib.suppress(LookupError, TypeError, ValueError):  # the functions may have dropped that cell
                return change(work)
    return None


def _start(work: CellState, end: int) -> int:
    """The most data sets, up to `end`, whose totals are known."""
    return max((n for n in work.marks if n <= end), default=0)


def _error(tally: Tally) -> float:
    """The largest standard error in a cell. Two more hits and misses keep a run of luck from looking certain."""
    share = (tally.counts[0] + 2) / (tally.n_datasets + 4)
    return float(np.sqrt(share * (1 - share) / tally.n_datasets).max())


@dataclasses.dataclass
class _Job:
    """Brings the cells of one run to their end."""

    settings: Settings
    target_se: float | None
    is_saved: bool
    program_for: Callable[[Cell], CellProgram]
    bar: bars.Progress
    changed: Callable[[], None]

    def finish(self, work: CellState) -> int:
        """Do what the cell still needs, and return its number of data sets."""
        most = self.settings.n_datasets
        worker = functools.cache(lambda: self.program_for(work.cell))
        if self.is_saved and recognition.wants_evidence(work, most):
            work.evidence = recognition.gather(worker())
        expected = most
        for end in self._stops(_start(work, most)):
            if end not in work.marks:
                self._advance(work, worker(), end)
            if self.target_se is not None:
                needed = end * (_error(work.marks[end]) / self.target_se) ** 2
                guess = end if needed <= end else min(most, next((n for n in LOOKS if n >= needed), most))
                guess = max(guess, _start(work, most))
                self.bar.expect(guess - expected)
                expected = guess
                if needed <= end:
                    break
        return end

    def _stops(self, start: int) -> Iterator[int]:
        # Without a target, only those that waste little of a tile.
        least = 0 if self.target_se is not None else max(start, 4 * backend.current().tile_lanes)
        yield from (n for n in LOOKS if least <= n < self.settings.n_datasets)
        yield self.settings.n_datasets

    def _advance(self, work: CellState, worker: CellProgram, end: int) -> None:
        done = first = _start(work, end)
        counted = _start(work, self.settings.n_datasets)
        for tally, failed, _ in worker.pieces(first, end):
            if len(work.failures) < MOST_FAILURES and failed.any():
                found = {done + int(i) for i in np.flatnonzero(failed)[:MOST_FAILURES]}
                work.failures = sorted(found.union(work.failures))[:MOST_FAILURES]
            # One assignment records a tile, so an interruption finds the work in order.
            before, done = done, done + int(tally.n_datasets)
            work.marks[done] = work.marks[before].merge(tally) if before else tally
            if before != first and before not in _IS_LOOK:
                del work.marks[before]
            self.bar.advance(max(done, counted) - max(before, counted))
            self.changed()
