"""One study of the comparison, and its rows of the table."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

import jaxboot as jb
from jaxboot._studies.procedures import PlanByCell
from jaxboot.stats._statistic import StatisticLike

N_RESAMPLES = 399
RULE_1 = "auto, rule 1"
ANY = ("percentile", "t", "bca", RULE_1)
SMOOTH = ("percentile", "jackknife", "bca", RULE_1)
MEANS = (*SMOOTH, "symmetric")
SERIES = ("percentile", "t")
KEPT = ["n_datasets", "coverage", "coverage_se", "miss_low", "miss_high", "mean_width", "failed", "flagged"]

Cell = dict[str, float]


def cells(**axes: list) -> list[Cell]:
    """The product of the axes. The name "a__b" takes pairs. Cells that differ only in floats share a program."""
    choices = [
        [dict(zip(name.split("__"), value if "__" in name else [value], strict=True)) for value in values]
        for name, values in axes.items()
    ]
    return [{k: v for part in parts for k, v in part.items()} for parts in itertools.product(*choices)]


def only(grid: list[Cell], **values: tuple[float, ...]) -> list[Cell]:
    """The cells that have one of the given values under each name."""
    return [cell for cell in grid if all(cell[name] in kept for name, kept in values.items())]


class Design(NamedTuple):
    family: str
    name: str
    simulate: Callable[..., object]
    statistic: StatisticLike
    truth: object
    grid: list[Cell]
    rivals: tuple[str, ...] = MEANS
    plan: PlanByCell = None
    slopes_only: bool = False

    def run(self, n_datasets: int) -> pd.DataFrame:
        """A row for each cell, component and method."""
        methods = {name: jb.methods.Auto(rule=1) if name == RULE_1 else name for name in ("auto", *self.rivals)}
        table = jb.coverage(
            self.simulate,
            self.statistic,
            truth=self.truth,
            methods=methods,
            plan=self.plan,
            grid=self.grid,
            n_resamples=N_RESAMPLES,
            n_datasets=n_datasets,
            shared=True,
            key=0,
            progress=False,
        ).to_frame()
        table["cell"] = [" ".join(f"{k}={row[k]:g}" for k in self.grid[0]) for _, row in table.iterrows()]
        if self.slopes_only:
            table = table[table["component"] != "[0]"]
        if "component" in table:
            table = table.assign(cell=table["cell"] + " " + table["component"])
        return table.assign(family=self.family, design=self.name)[["family", "design", "cell", "method", *KEPT]]
