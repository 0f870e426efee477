"""The loop that feeds a study's tiles to the devices and totals them on the host, in order."""

import contextlib
import dataclasses
import numbers
import pathlib
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxboot._base import backend, display
from jaxboot._base.backend import BLOCK
from jaxboot._base.types import Devices, Seed
from jaxboot._host.devices import DeviceGroup
from jaxboot._host.face import as_key, numpy_face, warn
from jaxboot._runner import progress as bars
from jaxboot._runner.checkpoint import evidence, recognition
from jaxboot._runner.checkpoint.folder import Folder, as_folder, kept
from jaxboot._runner.checkpoint.state import MOST_FAILURES, CellState, Results, StudyState
from jaxboot._runner.checkpoint.values import Name
from jaxboot._runner.program import CellProgram, Piece
from jaxboot._runner.result import Study
from jaxboot._runner.sizes import Sizes
from jaxboot._studies.measures import largest_error
from jaxboot._studies.outcomes import EVENTS, Row
from jaxboot._studies.settings import Settings
from jaxboot._studies.totals import FLAGS, Totals, gathered

# Where `target_se` may stop a cell: 256, 320, 384, 448, 512, 640, ... Totals there are kept, so a run that
# resumes makes the decisions of one that was never interrupted.
LOOKS = tuple(step << shift for shift in range(6, 60) for step in (4, 5, 6, 7))
_IS_LOOK = frozenset(LOOKS)
_AHEAD = 2  # cells that compile while one runs
_LEAST_BLOCKS = 8  # fewer say too little of their correlation to stop on


@dataclasses.dataclass
class _Task:
    """One cell of a run."""

    work: CellState
    program: CellProgram
    probed: Results | None = None  # this run's results on the saved probes
    reflagged: list[Row] = dataclasses.field(default_factory=list)  # rows whose saved flags cannot be added to
    is_prepared: bool = False

    def start(self, end: int) -> int:
        """The most data sets, up to `end`, whose totals are known for every row."""
        return min(self.work.reached(self.program.rows or (), end).values(), default=0)


def run(
    name: str,
    settings: Settings,
    key: Seed,
    checkpoint: Folder | None = None,
    progress: bool | str = "auto",
    devices: Devices = None,
    target_se: float | None = None,
) -> Study:
    """Every cell of a study. `name` is the public function, and the options are those of `evaluate`."""
    folder = None if checkpoint is None else as_folder("checkpoint", checkpoint)
    shown, target_se, group = bars.checked(progress), _checked_target(target_se), DeviceGroup.of(devices)
    with display.doing() as line, jax.default_device(group.local), numpy_face(name), kept(folder, group) as autosave:
        if not (shown and group.leads) and line.count is None:
            line.show(False)
        saved = autosave.saved
        key = group.common(as_key(saved.settings["key"] if key is None and saved else key))
        state = StudyState(recognition.describe(settings, key), saved.cells if saved else [], running=True)
        if saved:
            recognition.check_settings(saved.settings, state.settings, folder)
        sizes = Sizes(settings, key)
        works = state.states_of(settings.cells)
        tasks = [_Task(work, CellProgram(settings, work.cell, key, group, sizes)) for work in works]
        _recognise(state, tasks, folder)
        _trace_each_kind(tasks)
        starts = sum(task.start(settings.n_datasets) for task in tasks)
        with bars.bar(settings.n_datasets * len(tasks), starts, always=group.leads and shown is True) as bar:
            job = _Job(settings, target_se, folder is not None, bar, lambda: autosave.changed(state))
            done = []
            for number, task in enumerate(tasks, 1):
                bar.begin(number, len(tasks))
                for coming in tasks[number - 1 : number + _AHEAD]:
                    job.prepare(coming)
                done.append(job.finish(task))
        autosave.finished(state)
    study = Study._of(StudyState(state.settings, done), key, settings)
    notes = study._exception_notes()
    if target_se is not None and (short := sum(largest_error(work.latest()) > target_se for work in done)):
        notes.append(
            f"{short} of {len(done)} cells reached n_datasets before target_se={target_se:g}. Raise n_datasets."
        )
    warn(notes)
    return study


def _checked_target(target_se: object) -> float | None:
    if target_se is None:
        return None
    if isinstance(target_se, bool) or not isinstance(target_se, numbers.Real):
        raise TypeError(f"target_se must be a number such as 0.001, not {target_se!r}.")
    if not 0 < float(target_se) < 1:
        raise ValueError(f"target_se is the standard error of a share, so it lies between 0 and 1, not {target_se!r}.")
    return float(target_se)


def _recognise(state: StudyState, tasks: list[_Task], folder: pathlib.Path | None) -> None:
    """Refuse a study that differs from the saved one, in any cell that it will take from there."""
    begun = [task for task in tasks if task.work.snapshots]
    try:
        for task in begun:
            work = task.work
            task.probed = recognition.check_cell(task.program, work)
            task.reflagged = recognition.reflagged(task.program, work)
            task.program.release()
        for work in [] if begun else state.cells:  # every cell is new, so one of the others must vouch for the study
            if work.snapshots and not any(isinstance(leaf, Name) for leaf in jax.tree.leaves(work.cell)):
                with contextlib.suppress(
                    LookupError, TypeError, ValueError
                ):  # the functions may have dropped that cell
                    own = tasks[0].program
                    recognition.check_cell(CellProgram(own.settings, work.cell, own.key, own.group), work)
                    break
    except recognition.Difference as difference:
        raise difference.refusal(folder, work.cell) from None
    if methods := [*dict.fromkeys(row.method for task in tasks for row in task.reflagged)]:
        warn(
            [
                f"The flags of {', '.join(methods)} have changed since the study in {folder} began, as they may with "
                "a later jaxboot. The results have not, so it goes on, but old and new flags are not added up: "
                "flagged and flags will be NaN there. For those, run the study in another folder."
            ]
        )


def _trace_each_kind(tasks: list[_Task]) -> None:
    """Find a truth of the wrong form before any work is done, without tracing every cell twice."""
    forms = {repr(jax.tree.map(np.shape, task.program.experiment.criteria)): task for task in reversed(tasks)}
    for task in forms.values() if len(forms) > 1 else ():
        task.program.trace()


@dataclasses.dataclass
class _Job:
    """Brings the cells of one run to their end."""

    settings: Settings
    target_se: float | None
    is_saved: bool
    bar: bars.Progress
    changed: Callable[[], None]

    def prepare(self, task: _Task) -> None:
        """Have a cell compiled while earlier ones are. Whatever is wrong with it is raised in its turn."""
        start, most = task.start(self.settings.n_datasets), self.settings.n_datasets
        if start < most and not task.is_prepared and task.program.host is None:
            task.is_prepared = True
            with contextlib.suppress(Exception):
                task.program.prepare(start, next(self._stops(start)), looking=self.target_se is not None)

    def finish(self, task: _Task) -> CellState:
        """Do what a cell still needs, and return the part of its work that was asked for."""
        work, program, most = task.work, task.program, self.settings.n_datasets
        if self.is_saved:
            work.evidence = evidence.updated(program, work, task.probed)
        if program.rows is not None:
            work.rows = tuple(dict.fromkeys(program.rows + work.rows))
        expected = most
        for end in self._stops(task.start(most)):
            while task.start(end) < end:
                self._advance(task, end)
            if self.target_se is not None:
                needed = end * (largest_error(gathered([work.snapshots[end]], program.like.rows)) / self.target_se) ** 2
                guess = end if needed <= end else min(most, next((n for n in LOOKS if n >= needed), most))
                guess = max(guess, task.start(most))
                self.bar.expect(guess - expected)
                expected = guess
                if needed <= end:
                    break
        program.release()
        return work.part(program.like, end)

    def _stops(self, start: int) -> Iterator[int]:
        if self.target_se is None:
            least = max(start, 4 * backend.current().tile_lanes)  # only those that waste little of a tile
        else:
            least = _LEAST_BLOCKS * BLOCK if self.settings.shared else 0
        yield from (n for n in LOOKS if least <= n < self.settings.n_datasets)
        yield self.settings.n_datasets

    def _advance(self, task: _Task, end: int) -> None:
        """Bring the rows that are furthest behind up to `end`, or level with the next ones."""
        work, program = task.work, task.program
        reached, done = work.reached(program.rows or (), end), task.start(end)
        behind = tuple(row for row, count in reached.items() if count == done)
        stop = min((count for count in reached.values() if count > done), default=end)
        counted = task.start(self.settings.n_datasets)
        total, is_passing = None, False
        looking = self.target_se is not None
        for piece in program.pieces(done, stop, None if len(behind) == len(reached) else behind, looking=looking):
            if total is None:
                work.rows = work.rows or piece.totals.rows
                total = self._saved(task, done, piece.totals)
            total = piece.totals if total is None else total.merge(piece.totals, np)
            _note_failures(task, piece, done)
            before, done = done, done + piece.size
            was_passing, is_passing = is_passing, done not in work.snapshots and done not in _IS_LOOK
            work.keep(total)  # one assignment records a tile, so an interruption finds the work in order
            if was_passing:
                del work.snapshots[before]
            self.changed()
            self.bar.advance(max(done, counted) - max(before, counted))

    def _saved(self, task: _Task, count: int, like: Totals) -> Totals | None:
        """The totals to which tiles like this one are added."""
        if not count:
            return None
        saved = gathered([task.work.snapshots[count].with_null(like.has_null)], like.rows, like.pairs)
        return saved.forgetting(("flagged", *FLAGS), task.reflagged) if task.reflagged else saved


def _note_failures(task: _Task, piece: Piece, first: int) -> None:
    work = task.work
    if piece.totals.count("failed").any() and (len(work.failures) < MOST_FAILURES or first < work.failures[-1]):
        failed = piece.outcomes().events[:, EVENTS.index("failed")].any(axis=1)
        found = {first + int(i) for i in np.flatnonzero(failed)[:MOST_FAILURES]}
        work.failures = sorted(found.union(work.failures))[:MOST_FAILURES]
    if task.program.host is not None:
        work.exception = work.exception or task.program.host.exception
