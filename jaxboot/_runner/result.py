"""The result of a study, for NumPy users."""

import dataclasses
import pathlib
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxboot import plot
from jaxboot._base import checks
from jaxboot._base.table import Table, Tabular
from jaxboot._compile.staging import staged
from jaxboot._host.devices import DeviceGroup
from jaxboot._host.face import as_key, numpy_face
from jaxboot._host.inputs.arrays import to_numpy
from jaxboot._inference.tidy import as_frame
from jaxboot._runner.checkpoint import folder as checkpoint
from jaxboot._runner.checkpoint import recognition
from jaxboot._runner.checkpoint.state import StudyState
from jaxboot._runner.program import CellProgram
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.grid import as_cells
from jaxboot._studies.result import build_table, printed
from jaxboot._studies.tiles import run_dataset, words


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study(Tabular):
    """How often a procedure was right.

    `table` is a dict of NumPy columns with a row for each cell, method and level, and for each `component` of
    a vector statistic. After the grid's names, `method`, `level` and `n_datasets` come shares of the data sets:

    - `coverage`, with its standard error `coverage_se`;
    - `miss_low` and `miss_high`: the truth lay below or above the interval;
    - `failed`: there was no interval. These four sum to 1;
    - `unbounded`: a limit was infinite. `mean_width` and `width_sd` are over the bounded intervals;
    - `flagged`: the status was not 0.

    `failures` lists the first ten failed data sets of each cell as pairs `(r, cell)`, for `replay(r, **cell)`.

    >>> study = jb.coverage(lambda key: jax.random.normal(key, (20,)), "mean", truth=0.0, key=0)
    >>> x, intervals = study.replay(3)
    >>> x.shape, list(intervals)
    ((20,), ['bca'])
    """

    table: dict[str, np.ndarray]
    key: Array
    failures: list[tuple[int, dict[str, Any]]]
    _state: StudyState
    _settings: Settings | None

    def __setstate__(self, fields: dict[str, object]) -> None:
        vars(self).update({"_state" if name == "_ledger" else name: v for name, v in fields.items()})  # release 0.1.0

    @classmethod
    def _of(cls, state: StudyState, key: Array, settings: Settings | None) -> "Study":
        cells = [work for work in state.cells if work.marks]
        scorer = state.scorer if settings is None else type(settings.scorer)
        table = build_table([a.cell for a in cells], [a.latest for a in cells], scorer, np)
        return cls(table, key, [(r, dict(a.cell)) for a in cells for r in a.failures], state, settings)

    def replay(self, r: int, /, **cell: Any) -> tuple[Any, Any]:
        """Data set `r` of a cell, and the procedure's result on it. A grid name with one value may be left out."""
        settings = self._settings
        if settings is None:
            raise ValueError(
                "A loaded study has no simulator to replay. Repeat the call that made it, with its folder as "
                "checkpoint: that returns the saved work, and can replay it."
            )
        wanted = as_cells([cell], ())[0]
        matches = [
            own
            for own in settings.cells
            if all(name in own and np.array_equal(own[name], value) for name, value in wanted.items())
        ]
        if len({repr(match) for match in matches}) != 1:
            raise ValueError(f"{cell} must pick one cell of the grid, such as {settings.cells[0]}.")
        number = words(checks.whole("r", r, 0, 2**62))
        with numpy_face("evaluate"):
            return to_numpy(settings.apply(matches[0], lambda design: staged(run_dataset, design, self.key, number)))

    def save(self, folder: Any, *, overwrite: bool = False) -> None:
        """Write the study to a folder, which `load_study` reads and `checkpoint=` extends.

        A folder that holds other work is refused unless `overwrite` is true.
        """
        folder, group = checkpoint.as_folder("folder", folder), DeviceGroup.of(1)
        with jax.default_device(group.local), numpy_face("evaluate"), checkpoint.locked(folder):
            for work in self._state.cells:
                if work.evidence is None and self._settings is not None:
                    work.evidence = recognition.gather_later(
                        CellProgram(self._settings, work.cell, self.key, group), work
                    )
            if not overwrite and (folder / checkpoint.FILE).exists():
                if _read(folder).to_json() == self._state.to_json():
                    return
                raise checkpoint.CheckpointError(
                    f"{folder} holds other work. Choose another folder, or pass overwrite=True."
                )
            checkpoint.write(folder, self._state)

    def to_frame(self) -> Any:
        """The table as a pandas data frame."""
        return as_frame(self.table)

    def plot(self, x: str | None = None, **options: Any) -> Any:
        """Draw the coverage against a grid variable. See `jaxboot.plot.study` for the options."""
        return plot.study(self, x, **options)

    def _table(self) -> Table:
        notes = []
        if self.failures:
            r, cell = self.failures[0]
            call = ", ".join(
                [str(r), *(f"{name}={getattr(v, '__name__', None) or repr(v)}" for name, v in cell.items())]
            )
            notes.append(f"Some data sets failed: `failures` lists the first few, and replay({call}) shows one.")
        return printed(self.table, notes)


def load_study(folder: Any) -> Study:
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
