"""The result of a study."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot._base.record import Record
from jaxboot._base.table import Table, Tabular
from jaxboot._studies.grid import Cell, column
from jaxboot._studies.scoring import Scorer, Tally

_HIDDEN_IF_ZERO = ("failed", "unbounded", "flagged")


def build_table(cells: list[Cell], tallies: list[Tally], scorer: type[Scorer], xp: Any) -> dict[str, Any]:
    """The columns of a study, with a row for each cell, method, level and component."""
    rows = [(cell, label) for cell, tally in zip(cells, tallies, strict=True) for label in tally.labels]
    table = {name: column([cell[name] for cell, _ in rows]) for name in cells[0]}
    table["method"] = np.array([method for _, (method, _) in rows])
    if any(component for _, (_, component) in rows):
        table["component"] = np.array([component for _, (_, component) in rows])
    figures = [scorer.columns(tally, xp) for tally in tallies]
    return table | {name: xp.concatenate([part[name] for part in figures]) for name in figures[0]}


def printed(table: dict[str, Any], notes: list[str] | None = None) -> Table:
    """A study's table for reading: what is the same in every row moves to the title, and zeros go."""
    columns = {name: np.asarray(values) for name, values in table.items()}
    title = "Coverage" if "coverage" in columns else "Rejection rate"
    for name, phrase in (
        ("level", " at level {:.6g}"),
        ("alpha", " at alpha {:.6g}"),
        ("n_datasets", ", {:,} data sets"),
    ):
        if name in columns and len(np.unique(columns[name])) == 1:
            value = columns.pop(name)[0]
            title += "" if np.isnan(value) else phrase.format(value)
    shown: dict[str, Any] = {}
    for name, values in columns.items():
        is_share = name.startswith(("coverage", "miss_", "rejection")) or name in _HIDDEN_IF_ZERO
        if name not in _HIDDEN_IF_ZERO or values.any():
            shown[name] = [f"{v:.4f}" if v == 0 or v >= 5e-5 else f"{v:.1e}" for v in values] if is_share else values
    return Table(shown, title, notes or [], max_rows=120)


class Study(Tabular, Record):
    """How often a procedure was right, as a pytree. `table` has the columns of `jaxboot.Study.table`.

    >>> simulate = lambda key: jax.random.normal(key, (20,))
    >>> study = jb.core.coverage(simulate, "mean", truth=0.0, n_datasets=200, key=jax.random.key(0))
    >>> bool(study.table["coverage"][0] > 0.8)
    True
    """

    key: Any
    _cells: Any
    _tallies: list[Tally]
    _scorer: type[Scorer]

    @property
    def table(self) -> dict[str, Any]:
        """A dict of columns: NumPy arrays for the grid and the labels, and JAX arrays for the figures."""
        return build_table(self._cells.cells, self._tallies, self._scorer, jnp)

    def _table(self) -> Table:
        return printed(self.table)


class Cells:
    """The grid as a static part of a pytree."""

    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cells) and repr(self.cells) == repr(other.cells)

    def __hash__(self) -> int:
        return hash(repr(self.cells))
