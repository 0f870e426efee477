"""The work that a study has done so far."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from jaxboot._runner.checkpoint.values import Document, identity
from jaxboot._studies.grid import Cell
from jaxboot._studies.outcomes import Row
from jaxboot._studies.totals import Totals, gathered

MOST_FAILURES = 10

Results: TypeAlias = dict[Row, dict[str, np.ndarray]]


@dataclasses.dataclass(frozen=True)
class Evidence:
    """What a cell is recognised by."""

    asked: int  # how many data sets were meant to vouch for the simulator
    n_datasets: int  # and how many do
    data: list[Document]  # the size of each of their arrays, and some weighted sums
    probes: list[int]  # the data sets whose results are kept
    results: Results


@dataclasses.dataclass
class CellState:
    """The work on one cell. A method that was added later may be less far on than the others."""

    cell: Cell
    rows: tuple[Row, ...] = ()
    snapshots: dict[int, Totals] = dataclasses.field(default_factory=dict)  # the totals over the first n data sets
    failures: list[int] = dataclasses.field(default_factory=list)  # the first few data sets that failed
    evidence: Evidence | None = None
    exception: str | None = None  # the first that a procedure raised on the host

    def reached(self, rows: Sequence[Row], end: int) -> dict[Row, int]:
        """For each row, the most data sets up to `end` whose totals are known."""
        known = {row: n for n in sorted(self.snapshots) if n <= end for row in self.snapshots[n].rows}
        return {row: known.get(row, 0) for row in rows}

    def latest(self) -> Totals:
        """Each row as far as it has got."""
        sources = [self.snapshots[n] for n in sorted(self.snapshots, reverse=True)]
        if set(self.rows) <= set(sources[0].rows):
            return gathered(sources[:1], self.rows)
        return gathered(sources, [row for row, n in self.reached(self.rows, max(self.snapshots)).items() if n])

    def keep(self, totals: Totals) -> None:
        """Add a snapshot, beside any that other rows have at the same number of data sets."""
        count = int(totals.count("n_datasets")[0])
        if (other := self.snapshots.get(count)) is not None:
            totals = gathered([totals, other], [*dict.fromkeys(other.rows + totals.rows)])
        self.snapshots[count] = totals

    def part(self, like: Totals, count: int) -> "CellState":
        """The work on the rows of `like`, and on the first `count` data sets."""
        snapshots = {}
        for n, totals in self.snapshots.items():
            if n <= count and (rows := tuple(filter(set(totals.rows).__contains__, like.rows))):
                snapshots[n] = gathered([totals.with_null(like.has_null)], rows)._replace(
                    has_estimates=like.has_estimates
                )
        failures = [r for r in self.failures if r < count and snapshots[count].count("failed").any()]
        return CellState(self.cell, like.rows, snapshots, failures, self.evidence, self.exception if failures else None)


@dataclasses.dataclass
class StudyState:
    """The work on a study. `settings` holds, as JSON values, what all its cells have in common."""

    settings: Document
    cells: list[CellState]
    running: bool = False  # the last run has not reached its end

    def states_of(self, wanted: list[Cell]) -> list[CellState]:
        """The work of each cell, opened if there is none. Cells that read the same are matched in order."""
        saved: dict[str, collections.deque[CellState]] = collections.defaultdict(collections.deque)
        for work in self.cells:
            saved[identity(work.cell)].append(work)
        found = []
        for cell in wanted:
            if waiting := saved[identity(cell)]:
                found.append(waiting.popleft())
                found[-1].cell = cell
            else:
                found.append(CellState(cell))
                self.cells.append(found[-1])
        return found
