"""The result of a study in the pure face."""

import contextlib
from collections.abc import Iterator

import jax.numpy as jnp

from jaxboot._base import checks
from jaxboot._base.record import Record
from jaxboot._base.table import Table, Tabular
from jaxboot._base.types import Key
from jaxboot._compile.settings import own_transfers, promotion
from jaxboot._compile.staging import staged
from jaxboot._studies.grid import Cell, find_cell
from jaxboot._studies.measures import Figures
from jaxboot._studies.settings import Settings, compiled, room_for
from jaxboot._studies.tables import Columns, Report, printed, records
from jaxboot._studies.tiles import first_outcomes
from jaxboot._studies.totals import Totals, ordered


@contextlib.contextmanager
def _own_settings() -> Iterator[None]:
    """A user's strict modes are not meant for the arithmetic of a table."""
    with promotion(), own_transfers():
        yield


class Cells:
    """The grid as a static part of a pytree."""

    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cells) and repr(self.cells) == repr(other.cells)

    def __hash__(self) -> int:
        return hash(repr(self.cells))


class Study(Tabular, Record):
    """How often a procedure was right, as a pytree. Its members mean what those of `jaxboot.Study` do.

    Their columns are NumPy arrays for the grid and the labels, and JAX arrays for the figures. `jaxboot.plot.study`
    draws it.

    >>> simulate = lambda key: jax.random.normal(key, (20,))
    >>> study = jb.core.coverage(simulate, "mean", truth=0.0, n_datasets=200, key=jax.random.key(0))
    >>> bool(study.table["coverage"][0] > 0.8)
    True
    """

    key: Key
    _cells: Cells
    _totals: list[Totals]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_settings"}

    @property
    def _report(self) -> Report:
        return Report(self._cells.cells, self._totals, jnp)

    @property
    @_own_settings()
    def table(self) -> Figures:
        """A dict of columns, with a row for each cell, statistic, method, level and component."""
        return self._report.table()

    @property
    @_own_settings()
    def flags(self) -> Columns:
        """The share of the data sets with each bit of `Status`, for each row of `table`."""
        return self._report.flags()

    @_own_settings()
    def compare(self, a: str, b: str) -> Columns:
        """The paired differences a − b between two methods, or two statistics, in each cell."""
        for totals, pairs in zip(self._totals, self._report.pairs(a, b)[1], strict=True):
            if any(ordered(pair) not in totals.pairs for pair in pairs):
                raise ValueError(
                    f"The study has no totals for {a!r} against {b!r}: with many rows, it pairs each only with the "
                    "first. Run it with one of these two first, or with fewer methods."
                )
        return self._report.compare(a, b)

    def records(self, count: int, /, **cell: object) -> Columns:
        """The results on the first `count` data sets of a cell, computed again from their keys."""
        # The functions may close over tracers, so they are no part of the pytree.
        settings: Settings | None = vars(self).get("_settings")
        if settings is None:
            raise ValueError(
                "This study has passed through a JAX transformation or a pickle, which keeps only its totals. "
                "Call records where the study is made."
            )
        count = min(checks.whole("count", count), settings.n_datasets)
        experiment = settings.experiment(settings.cells[find_cell(settings.cells, cell)])._replace(most=room_for(count))
        outcomes = compiled(experiment, lambda own: staged(first_outcomes, own, self.key, count))
        with _own_settings():
            return records(outcomes, jnp)

    def _table(self) -> Table:
        return printed(self.table)
