"""The result of a study, for NumPy users."""

import contextlib
import dataclasses
import pathlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxboot import plot
from jaxboot._base import checks
from jaxboot._base.backend import BLOCK
from jaxboot._base.table import Table, Tabular
from jaxboot._base.types import AnyArray, Key, Value
from jaxboot._host.devices import DeviceGroup
from jaxboot._host.face import as_key, numpy_face
from jaxboot._runner.checkpoint import document, evidence, recognition
from jaxboot._runner.checkpoint import folder as checkpoint
from jaxboot._runner.checkpoint.state import StudyState
from jaxboot._runner.program import CellProgram
from jaxboot._runner.sizes import Sizes
from jaxboot._studies.grid import Cell, find_cell
from jaxboot._studies.measures import largest_inflation
from jaxboot._studies.settings import Settings
from jaxboot._studies.tables import Columns, Report, printed, records
from jaxboot._studies.totals import FLAGS, gathered, ordered

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_START_AGAIN = "For them, run the study again in another folder."
_NOT_STORED = {
    "estimates": "Bias, empirical SE and RMSE are NaN where the study began in a jaxboot that did not store them.",
    "rejections": "Rejection rates are NaN where the study began without a null.",
    "flagged": "The share flagged is NaN where the flags changed after the study began.",
    "flags": "Shares are NaN where the study began without counting each flag, or with other flags.",
}
_ENOUGH_BLOCKS = 20
_STRONG_INFLATION = 4  # chance seldom takes the usual factor of 1 to 1.3 so far


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study(Tabular):
    """How well a procedure did.

    `table` is a dict of NumPy columns with a row for each cell, `statistic`, `method` and `level`, and for each
    `component` of a vector. After those and `n_datasets` come the measures that apply. One that ends in `_se` is
    the Monte Carlo standard error of the one before it.

    - `coverage`; `miss_low` and `miss_high`, where the truth lay below or above the interval; and `failed`, where
      there was no result. These four shares sum to 1.
    - `mean_width` and `width_sd`, over the bounded intervals. `unbounded` is the share with an infinite limit.
    - `rejection_rate`: how often a test rejected, or an interval excluded `null`.
    - `bias`, `empirical_se` and `rmse`, over the finite estimates.
    - `flagged`: the share whose status was not 0.

    `failures` lists the first ten failed data sets of each cell as pairs `(r, cell)`, for `replay(r, **cell)`.

    >>> simulate = lambda key: jax.random.normal(key, (20,))
    >>> study = jb.coverage(simulate, "mean", truth=0.0, methods=["percentile", "bca"], key=0)
    >>> list(study.compare("bca", "percentile"))[2:4]
    ['coverage_difference', 'coverage_difference_se']
    >>> study.records(2)["method"].tolist()
    ['percentile', 'bca', 'percentile', 'bca']
    """

    table: dict[str, np.ndarray]
    key: Key
    failures: list[tuple[int, Cell]]
    _state: StudyState
    _settings: Settings | None

    @classmethod
    def _of(cls, state: StudyState, key: Key, settings: Settings | None) -> "Study":
        table = {name: np.asarray(values) for name, values in _report(state).table().items()}
        return cls(table, key, [(r, dict(work.cell)) for work in state.cells for r in work.failures], state, settings)

    @property
    def notes(self) -> tuple[str, ...]:
        """What failed, and why any measure is missing or rough, each with its remedy."""
        notes, totals = self._exception_notes(), _report(self._state).totals
        if waiting := sum(not work.snapshots for work in self._state.cells):
            notes.append(
                f"The study is unfinished: {waiting} of its {len(self._state.cells)} cells have not begun. "
                "Repeat the call that made it to go on."
            )
        elif self._state.running:
            notes.append(
                "The study is unfinished: its run was stopped or is still going, and n_datasets says how far it got. "
                "Repeat the call that made it to go on."
            )
        if self.failures:
            r, cell = self.failures[0]
            values = (f"{name}={getattr(v, '__name__', None) or repr(v)}" for name, v in cell.items())
            call = ", ".join([str(r), *values])
            notes.append(f"Some data sets failed: `failures` lists the first few, and replay({call}) shows one.")
        if any(own.by_row.blocks and own.count("n_datasets").min() < 1.5 * BLOCK for own in totals):
            notes.append(
                "There are too few data sets to measure the correlation within blocks, so the standard errors leave "
                "it out. Raise n_datasets, or use shared=False."
            )
        few = (own for own in totals if own.count("n_datasets").max() < _ENOUGH_BLOCKS * BLOCK)
        if max(map(largest_inflation, few), default=1) >= _STRONG_INFLATION:
            notes.append(
                "Some results depend much on their block's resamples, and so few blocks give only a rough standard "
                f"error. Raise n_datasets to {_ENOUGH_BLOCKS * BLOCK:,}, or use shared=False."
            )
        lacking = {
            "estimates": [own.by_row.moments[0, 0] for own in totals if own.has_estimates],
            "rejections": [own.count("rejection_rate") for own in totals],
            "flagged": [own.count("flagged") for own in totals],
        }
        return (*notes, *(note for name, parts in lacking.items() for note in _if_unknown(name, parts)))

    def _exception_notes(self) -> list[str]:
        work = next((work for work in self._state.cells if work.exception), None)
        if work is None:
            return []
        where = f", in the cell {work.cell}" if work.cell else ""
        return [
            f"The procedure raised on some data sets, which count as failed. The first was {work.exception}{where}."
        ]

    @property
    def flags(self) -> Columns:
        """The share of the data sets with each bit of `Status`, under the bit's name, for each row of `table`."""
        report = _report(self._state)
        return report.flags(_if_unknown("flags", [totals.count(name) for totals in report.totals for name in FLAGS]))

    def compare(self, a: str, b: str) -> Columns:
        """The paired differences a − b between two methods, or two statistics, in each cell.

        The result is a dict of columns that prints as a table and has `to_frame()`. It holds `coverage_difference`,
        `width_difference`, `mse_difference` and, for tests, `rejection_difference`, each with its `_se`. Widths
        and errors are over the data sets where both have one.

        A pair that was not totalled is computed now: one method was added on a resume, or there are very many.
        """
        report, totals = _report(self._state), []
        for cell, own, pairs in zip(report.cells, report.totals, report.pairs(a, b)[1], strict=True):
            wanted = tuple(map(ordered, pairs))
            found = gathered([own], own.rows, wanted)
            if self._settings is not None and found.by_pair and np.isnan(found.by_pair.counts).any():
                rows = tuple(row for row in own.rows if any(row[:2] == one[:2] for pair in pairs for one in pair))
                with self._program(cell, None) as program:
                    again = program.totals(int(own.count("n_datasets")[0]), rows)
                recognition.require_same_results(own, again, "Run the study again.")
                found = gathered([own, again], own.rows, wanted)
            totals.append(found)
        unknown = any(own.by_pair and np.isnan(own.by_pair.counts).any() for own in totals)
        note = "Differences are NaN where they were not stored. Repeat the call that made the study, and compare that."
        return report._replace(totals=totals).compare(a, b, [note] * unknown)

    def records(self, count: int, /, **cell: object) -> Columns:
        """The results on the first `count` data sets of a cell, or on all if it has fewer, computed again.

        The result is a dict of columns with a row for each `dataset` and row of the table. It holds their labels,
        `estimate`, `low`, `high` and `status`, and whichever apply of `p_value`, `truth` and `covered`.
        A grid name with one value may be left out.
        """
        work = self._state.cells[find_cell([work.cell for work in self._state.cells], cell)]
        with self._program(work.cell) as program:
            outcomes = program.outcomes(min(checks.whole("count", count), max(work.snapshots)))
        return records(jax.tree.map(lambda v: v.astype(float) if v.dtype.kind == "f" else v, outcomes), np)

    def replay(self, r: int, /, **cell: object) -> tuple[Value, Value]:
        """Data set `r` of a cell, and the procedure's result on it. A grid name with one value may be left out."""
        cells = [work.cell for work in self._state.cells]
        with self._program(cells[find_cell(cells, cell)]) as program:
            return program.replay(checks.whole("r", r, 0, 2**62))

    @contextlib.contextmanager
    def _program(self, cell: Cell, devices: int | None = 1) -> Iterator[CellProgram]:
        if self._settings is None:
            raise ValueError(
                "A loaded study has no simulator to replay. Repeat the call that made it, with its folder as "
                "checkpoint: that returns the saved work, and can replay it."
            )
        group = DeviceGroup.of(None)
        group = DeviceGroup((group.local,)) if devices or group.distributed else group
        with jax.default_device(group.local), numpy_face("evaluate"):
            yield CellProgram(self._settings, cell, self.key, group, Sizes(self._settings, self.key))

    def save(self, folder: checkpoint.Folder, *, overwrite: bool = False) -> None:
        """Write the study to a folder, which `load_study` reads and `checkpoint=` extends.

        A folder that holds other work is refused unless `overwrite` is true.
        """
        path = checkpoint.as_folder("folder", folder)
        with checkpoint.locked(path):
            for work in self._state.cells:
                if work.evidence is None and self._settings is not None:
                    with self._program(work.cell) as program:
                        count, cure = min(work.snapshots), "Save a study before that, or run it with checkpoint=."
                        recognition.require_same_results(work.snapshots[count], program.totals(count), cure)
                        work.evidence = evidence.updated(program, work)
            if not overwrite and (path / checkpoint.FILE).exists():
                if document.of(_read(path)) == document.of(self._state):
                    return
                raise checkpoint.CheckpointError(
                    f"{path} holds other work. Choose another folder, or pass overwrite=True."
                )
            checkpoint.write(path, self._state)

    def to_frame(self) -> "pandas.DataFrame":
        """The table as a pandas data frame."""
        return Columns(self.table, "").to_frame()

    def plot(self, x: str | None = None, *, kind: str | None = None, **options: Any) -> "Axes":
        """Draw the coverage, or the `kind` "zip", "tails", "width" or "bias". See `jaxboot.plot.study`."""
        return plot.study(self, x, kind=kind, **options)

    def _table(self) -> Table:
        return printed(self.table, self.notes)


def _report(state: StudyState) -> Report:
    begun = [work for work in state.cells if work.snapshots]
    return Report([work.cell for work in begun], [work.latest() for work in begun], np)


def _if_unknown(name: str, totals: list[AnyArray]) -> list[str]:
    return [f"{_NOT_STORED[name]} {_START_AGAIN}"] * any(np.isnan(part).any() for part in totals)


def load_study(folder: checkpoint.Folder) -> Study:
    """The study in a checkpoint, or from `Study.save`, as far as it has got. It may still be running.

    >>> import tempfile
    >>> study = jb.coverage(lambda key: jax.random.normal(key, (20,)), "mean", truth=0.0, key=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study.save(folder)
    ...     jb.load_study(folder).table["n_datasets"].tolist()
    [1000]
    """
    state = _read(checkpoint.as_folder("folder", folder))
    return Study._of(state, as_key(state.settings["key"]), None)


def _read(folder: pathlib.Path) -> StudyState:
    path = folder if folder.is_file() else folder / checkpoint.FILE
    if not path.exists():
        raise FileNotFoundError(f"No study has been saved in {folder}: it has no {checkpoint.FILE}.")
    return checkpoint.parse(path.read_bytes(), path)
