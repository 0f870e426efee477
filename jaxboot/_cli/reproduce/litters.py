"""Frangos and Schucany's (1995) table of the coverage and width of 90% intervals for litters."""

from typing import Any

import numpy as np

from jaxboot._base.table import Table
from jaxboot._cli.reproduce.report import Options, Report, agree, published
from jaxboot._problems.counts.litters import METHODS, litter_interval
from jaxboot._runner.entry import evaluate
from jaxboot.random import litters

_DATASETS = 10_000
_RECOMPUTED_FROM, _BST1_RECOMPUTED_FROM = 10_000, 6_000  # data sets
_ROUNDING = 0.0005
_NOTES = (
    "Litters have 5, 10 or 15 young and Beta(0.5, 5) risks, so the truth is 1/11. There are 1,000 resamples.",
    "The printed figures come from 1,000 data sets, so their coverage has a standard error near 0.01.",
    "The reference is an independent NumPy run of 10,000 data sets (6,000 for bst1, and none for bst2).",
)


def reproduce(options: Options) -> Report:
    """All twelve methods, for 15, 20 and 30 litters."""
    rows = {(int(row["litters"]), row["method"]): row for row in published("litters")}
    ours = evaluate(
        litters,
        lambda data, key: litter_interval(*data, key=key, method=list(METHODS), level=0.9, n_resamples=1000),
        truth=1 / 11,
        grid={"n_litters": sorted({count for count, _ in rows})},
        n_datasets=_DATASETS if options.n_datasets is None else options.n_datasets,
        key=options.key,
    ).table
    cells = list(zip(ours["n_litters"].tolist(), ours["method"].tolist(), strict=True))
    theirs = np.where(ours["method"] == "bst1", _BST1_RECOMPUTED_FROM, _RECOMPUTED_FROM)

    def column(name: str) -> np.ndarray:
        return np.array([rows.get(cell, {}).get(name, np.nan) for cell in cells])

    # The reference's own coverage gives a spread that holds up even when ours comes from very few data sets.
    chance = np.where(np.isnan(column("coverage")), ours["coverage"], column("coverage"))
    figures = {
        "coverage": (ours["coverage"], np.sqrt(chance * (1 - chance))),
        "width": (ours["mean_width"], ours["width_sd"]),
    }
    tables, agrees = [], []
    for name, (values, spread) in figures.items():
        reference, error = column(name), spread / np.sqrt(ours["n_datasets"])
        same = agree(values, error, reference, spread / np.sqrt(theirs), _ROUNDING)
        columns: dict[str, Any] = {
            "litters": ours["n_litters"],
            "method": ours["method"],
            "printed": _fixed(column(f"printed_{name}"), 2),
            "reference": _fixed(reference, 3),
            "ours": _fixed(values, 4),
            "mc_error": _fixed(error, 4),
            "agrees": np.where(np.isnan(reference), "", np.where(same, "yes", "NO")),
        }
        title = f"Frangos and Schucany (1995): {name} of 90% intervals, from {ours['n_datasets'][0]:,} data sets"
        tables.append(Table(columns, title, _NOTES if name == "width" else ()))
        agrees.append(same[~np.isnan(reference)])
    return Report(tables, np.concatenate(agrees))


def _fixed(values: np.ndarray, decimals: int) -> list[str]:
    return ["" if np.isnan(value) else f"{value:.{decimals}f}" for value in values]
