"""The work that a study has done so far, and its form as plain JSON values (docs/checkpoint-format.md)."""

import collections
import dataclasses
import json
import math
import re
from typing import Any

import numpy as np

from jaxboot._studies.grid import Cell
from jaxboot._studies.scoring import Scorer, Tally

MOST_FAILURES = 10

_TOTALS = {"counts": np.int64, "n_widths": np.int64, "mean_width": float, "width_squares": float}


@dataclasses.dataclass
class CellState:
    """The work on one cell."""

    cell: Cell
    marks: dict[int, Tally] = dataclasses.field(default_factory=dict)  # the totals over the first n data sets
    failures: list[int] = dataclasses.field(default_factory=list)  # the first few data sets that failed
    evidence: dict[str, Any] | None = None  # what the cell is recognised by

    @property
    def latest(self) -> Tally:
        return self.marks[max(self.marks)]

    def up_to(self, count: int) -> "CellState":
        """The work on the first `count` data sets."""
        marks = {n: tally for n, tally in self.marks.items() if n <= count}
        return CellState(self.cell, marks, [r for r in self.failures if r < count], self.evidence)


@dataclasses.dataclass
class StudyState:
    """The work on a study. `settings` holds, as JSON values, what all its cells have in common."""

    settings: dict[str, Any]
    cells: list[CellState]

    def __setstate__(self, fields: dict[str, object]) -> None:
        vars(self).update({"cells" if name == "accounts" else name: v for name, v in fields.items()})  # release 0.1.0

    def states_of(self, wanted: list[Cell]) -> list[CellState]:
        """The work of each cell, opened if there is none. Cells that read the same are matched in order."""
        saved = collections.defaultdict(collections.deque)  # type: ignore[var-annotated]
        for work in self.cells:
            saved[_identity(work.cell)].append(work)
        found = []
        for cell in wanted:
            if waiting := saved[_identity(cell)]:
                found.append(waiting.popleft())
                found[-1].cell = cell
            else:
                found.append(CellState(cell))
                self.cells.append(found[-1])
        return found

    @property
    def scorer(self) -> type[Scorer]:
        """The kind of scorer that counts the saved events."""
        kinds = Scorer.__subclasses__()
        for kind in kinds:
            if list(getattr(kind, "events", ())) == self.settings["events"]:
                return kind
            kinds.extend(kind.__subclasses__())
        raise ValueError(f"This version of jaxboot has no study that counts {self.settings['events']}. Upgrade it.")

    def to_json(self) -> dict[str, Any]:
        # A cell without work stays, because it tells apart the later ones that read the same.
        return {"settings": self.settings, "cells": [_cell_to_json(work) for work in self.cells]}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "StudyState":
        return cls(saved["settings"], [_cell_from_json(entry) for entry in saved["cells"]])


class Name(str):
    """Stands for a grid value that JSON cannot hold, such as a function."""


def listed(values: Any) -> Any:
    """An array as nested lists, with strings for the floats that JSON lacks."""
    array = np.asarray(values)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str).astype(object)).tolist()


def _cell_to_json(work: CellState) -> dict[str, Any]:
    return {
        "cell": {name: _encoded(value) for name, value in work.cell.items()},
        "rows": [list(label) for label in work.latest.labels] if work.marks else [],
        "levels": listed(work.latest.levels) if work.marks else [],
        "marks": [
            {"n_datasets": n} | {name: listed(getattr(tally, name)) for name in _TOTALS}
            for n, tally in sorted(work.marks.items())
        ],
        "failures": work.failures,
        "evidence": work.evidence,
    }


def _cell_from_json(entry: dict[str, Any]) -> CellState:
    rows, levels = tuple(map(tuple, entry["rows"])), np.array(entry["levels"], float)
    marks = {
        mark["n_datasets"]: Tally(
            rows, levels, np.int64(mark["n_datasets"]), *(np.array(mark[name], kind) for name, kind in _TOTALS.items())
        )
        for mark in entry["marks"]
    }
    cell = {name: _decoded(value) for name, value in entry["cell"].items()}
    return CellState(cell, marks, entry["failures"], entry["evidence"])


def _encoded(value: Any) -> Any:
    if isinstance(value, Name):
        return {"name": str(value)}
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encoded(entry) for entry in value]}
    if isinstance(value, dict):
        return {"dict": [[_encoded(name), _encoded(entry)] for name, entry in value.items()]}
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biuf":
        return {"array": listed(value), "dtype": np.asarray(value).dtype.name}
    return {"name": getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))}


def _decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"], value["dtype"])
    ((kind, content),) = value.items()
    if kind in ("name", "float"):
        return Name(content) if kind == "name" else float(content)
    if kind == "dict":
        return {_decoded(name): _decoded(entry) for name, entry in content}
    return {"list": list, "tuple": tuple}[kind](map(_decoded, content))


def _identity(cell: Cell) -> str:
    # A grid's 1 becomes 1.0 when 0.5 joins it, and is still the same cell.
    whole = {name: int(v) if isinstance(v, float) and v.is_integer() else v for name, v in cell.items()}
    return json.dumps({name: _encoded(value) for name, value in whole.items()}, sort_keys=True)
