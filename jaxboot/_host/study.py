"""The result of a study, for NumPy users."""

import dataclasses
import importlib
from typing import Any

import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.staging import staged
from jaxboot._base.table import Table, Tabular
from jaxboot._host.arrays import to_numpy
from jaxboot._host.face import on_host
from jaxboot._studies.design import run_dataset, words
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.grid import as_cells
from jaxboot._studies.study import printed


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

    >>> study = jb.coverage(lambda key: jax.random.normal(key, (20,)), "mean", truth=0.0, key=0)
    >>> x, intervals = study.replay(3)
    >>> x.shape, list(intervals)
    ((20,), ['bca'])
    """

    table: dict[str, np.ndarray]
    key: Array
    _settings: Settings

    def replay(self, r: int, /, **cell: Any) -> tuple[Any, Any]:
        """Data set `r` of a cell, and the procedure's result on it. A grid name with one value may be left out."""
        settings = self._settings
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

    def to_frame(self) -> Any:
        """The table as a pandas data frame."""
        return importlib.import_module("pandas").DataFrame(self.table)

    def plot(self, x: str | None = None, **options: Any) -> Any:
        """Draw the coverage against a grid variable. See `jaxboot.plot.study` for the options."""
        return importlib.import_module("jaxboot.plot").study(self, x, **options)

    def _table(self) -> Table:
        return printed(self.table)
