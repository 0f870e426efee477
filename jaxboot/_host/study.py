"""The result of a study, for NumPy users."""

import dataclasses
import importlib
import pathlib
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.staging import staged
from jaxboot._base.table import Table, Tabular
from jaxboot._host import checkpoint, recognition
from jaxboot._host.arrays import to_numpy
from jaxboot._host.devices import Team
from jaxboot._host.face import as_key, on_host
from jaxboot._host.ledger import Ledger
from jaxboot._host.worker import Worker
from jaxboot._inference.tidy import as_frame
from jaxboot._studies.design import run_dataset, words
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.grid import as_cells
from jaxboot._studies.study import build_table, printed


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
    _ledger: Ledger
    _settings: Settings | None

    @classmethod
    def _of(cls, ledger: Ledger, key: Array, settings: Settings | None) -> "Study":
        accounts = [account for account in ledger.accounts if account.marks]
        scorer = ledger.scorer if settings is None else type(settings.scorer)
        table = build_table([a.cell for a in accounts], [a.latest for a in accounts], scorer, np)
        return cls(table, key, [(r, dict(a.cell)) for a in accounts for r in a.failures], ledger, settings)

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
        with on_host("evaluate"):
            return to_numpy(settings.apply(matches[0], lambda design: staged(run_dataset, design, self.key, number)))

    def save(self, folder: Any, *, overwrite: bool = False) -> None:
        """Write the study to a folder, which `load_study` reads and `checkpoint=` extends.

        A folder that holds other work is refused unless `overwrite` is true.
        """
        folder, team = checkpoint.as_folder("folder", folder), Team.of(1)
        with jax.default_device(team.local), on_host("evaluate"), checkpoint.locked(folder):
            for account in self._ledger.accounts:
                if account.evidence is None and self._settings is not None:
                    account.evidence = recognition.gather_later(
                        Worker(self._settings, account.cell, self.key, team), account
                    )
            if not overwrite and (folder / checkpoint.FILE).exists():
                if _read(folder).to_json() == self._ledger.to_json():
                    return
                raise checkpoint.CheckpointError(
                    f"{folder} holds other work. Choose another folder, or pass overwrite=True."
                )
            checkpoint.write(folder, self._ledger)

    def to_frame(self) -> Any:
        """The table as a pandas data frame."""
        return as_frame(self.table)

    def plot(self, x: str | None = None, **options: Any) -> Any:
        """Draw the coverage against a grid variable. See `jaxboot.plot.study` for the options."""
        return importlib.import_module("jaxboot.plot").study(self, x, **options)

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
    ledger = _read(checkpoint.as_folder("folder", folder))
    return Study._of(ledger, as_key(ledger.settings["key"]), None)


def _read(folder: pathlib.Path) -> Ledger:
    path = folder if folder.is_file() else folder / checkpoint.FILE
    if not path.exists():
        raise FileNotFoundError(f"No study has been saved in {folder}: it has no {checkpoint.FILE}.")
    return checkpoint.parse(path.read_bytes(), path)
