"""What the reruns of published tables share."""

import csv
import dataclasses
import importlib.resources
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._base.table import Table

TOLERANCE = 4.0  # standard errors. Over some hundreds of cells, chance alone seldom goes further.


@dataclasses.dataclass(frozen=True)
class Options:
    """The user's choices. Without `n_datasets`, each table takes its own default."""

    n_datasets: int | None = None
    key: int = 0


@dataclasses.dataclass(frozen=True)
class Report:
    """Our figures beside the printed ones, and whether each of ours agrees with an independent recomputation."""

    tables: list[Table]
    agrees: np.ndarray

    def __str__(self) -> str:
        verdict = f"{int(np.sum(self.agrees))} of {np.size(self.agrees)} figures agree with the reference values."
        return "\n\n".join([*map(repr, self.tables), verdict])


def published(name: str) -> list[dict[str, Any]]:
    """The rows of `tables/<name>.csv`, with floats where the text is a number and NaN where it is empty."""
    text = (importlib.resources.files(__package__) / "tables" / f"{name}.csv").read_text(encoding="utf-8")
    return [{column: _parsed(entry) for column, entry in row.items()} for row in csv.DictReader(text.splitlines())]


def _parsed(entry: str) -> float | str:
    try:
        return float(entry or "nan")
    except ValueError:
        return entry


def agree(
    ours: ArrayLike, our_error: ArrayLike, theirs: ArrayLike, their_error: ArrayLike, rounding: float = 0.0
) -> np.ndarray:
    """Whether two Monte Carlo figures differ by no more than chance and the rounding of the second allow."""
    return np.abs(np.subtract(ours, theirs)) <= TOLERANCE * np.hypot(our_error, their_error) + rounding
