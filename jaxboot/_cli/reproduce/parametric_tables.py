"""What the reruns of Benton and Krishnamoorthy's (2002) tables share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot import random
from jaxboot._base.table import Table
from jaxboot._cli.reproduce.report import Options, Report, agree, published
from jaxboot._runner.entry import evaluate

SOURCE = "Benton and Krishnamoorthy (2002)"
RESAMPLES = 1000
# The recomputed widths match NumPy's default quantile, at place (B − 1)p + 1, where ours is at (B + 1)p. That alone
# makes them 0.8% shorter, which the tables can resolve. This level reads the replicates at the same places.
LEVEL = 1 - 2 * ((RESAMPLES - 1) * 0.025 + 1) / (RESAMPLES + 1)
MISPRINT = "* marks a printed figure that an independent recomputation contradicts."

Columns = dict[str, np.ndarray]


def columns_of(name: str) -> Columns:
    """A published table, column by column."""
    rows = published(name)
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}


def summaries(key: Array, means: Array, variances: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The means, variances and sizes of normal samples from these populations."""
    errors = jnp.sqrt(variances / sizes) * random.normal(key, len(sizes))
    return means + errors, variances * random.chisquare(key, sizes - 1) / (sizes - 1), sizes


def rerun(
    simulate: Callable[..., Any],
    procedure: Callable[..., Any],
    truth: Callable[..., Any],
    settings: Mapping[str, np.ndarray],
    options: Options,
    n_datasets: int,
) -> Columns:
    """The study with a cell for each row of `settings`. All are floats, so one program serves every cell."""
    grid = [dict(zip(settings, map(float, row), strict=True)) for row in zip(*settings.values(), strict=True)]
    count = n_datasets if options.n_datasets is None else options.n_datasets
    return evaluate(simulate, procedure, truth=truth, grid=grid, n_datasets=count, key=options.key).table


def marked(values: np.ndarray, wrong: Sequence[bool] | np.ndarray) -> list[str]:
    """Printed figures, with a star on the misprints."""
    return [f"{value:g}{'*' if star else ' '}" for value, star in zip(values, wrong, strict=True)]


def verdicts(agrees: np.ndarray) -> np.ndarray:
    """Whether all the figures of each row agree."""
    return np.where(np.atleast_2d(agrees).all(axis=0), "yes", "NO")


def _binomial_error(coverage: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    return np.sqrt(coverage * (1 - coverage) / count)


def coverage_report(title: str, labels: Columns, table: Columns, ours: Columns, recomputed_from: int) -> Report:
    """Coverage and mean width: ours, the printed figure, and the one recomputed from that many data sets."""
    count = ours["n_datasets"]
    errors = [_binomial_error(table["coverage"], n) for n in (count, recomputed_from)]
    covers = agree(ours["coverage"], errors[0], table["coverage"], errors[1], 0.0005)
    errors = [ours["width_sd"] / np.sqrt(n) for n in (count, recomputed_from)]
    third_digit = 10 ** (np.floor(np.log10(table["width"])) - 2)
    spans = agree(ours["mean_width"], errors[0], table["width"], errors[1], third_digit / 2)
    columns: dict[str, Any] = dict(labels)
    for name, own in (("coverage", "coverage"), ("width", "mean_width")):
        columns[name] = [f"{value:.3f}" for value in ours[own]] if name == own else ours[own]
        columns[f"printed {name}"] = marked(table[f"printed_{name}"], [name in str(d) for d in table["disagrees"]])
        columns[f"recomputed {name}"] = table[name]
    agrees = np.stack([covers, spans])
    notes = [MISPRINT, "Limits are read by NumPy's 'linear' quantile rule here. The library's own are a little wider."]
    heading = f"{title}, {SOURCE}: 95% intervals, {count[0]:,} data sets a cell, {RESAMPLES:,} resamples"
    return Report([Table({**columns, "agrees": verdicts(agrees)}, heading, notes, None)], agrees)


def limits_table(
    title: str, labels: Columns, table: Columns, found: Sequence[Mapping[str, Any]], wrong: Callable[[str], np.ndarray]
) -> tuple[Table, np.ndarray]:
    """The "exact" and "bootstrap" limits of each row. `wrong(name)` finds the misprints of one column."""
    columns: dict[str, Any] = dict(labels)
    agrees = []
    for method in ("exact", "bootstrap"):
        for end, side in enumerate(("low", "high")):
            name = f"{method}_{side}"
            ours = np.array([getattr(row[method], side) for row in found])
            agrees.append(agree(ours, [row[method].mc_error[end] for row in found], table[name], 0, 0.0001))
            columns[f"{method} {side}"] = [f"{value:.4f}" for value in ours]
            columns["printed" + " " * len(agrees)] = marked(table[f"printed_{name}"], wrong(name))
    columns["agrees"] = verdicts(np.stack(agrees))
    return Table(columns, f"{title}, {SOURCE}: 95% limits", [MISPRINT], None), np.ravel(agrees)


def theory_table(labels: Columns, ours: Columns, theory: np.ndarray) -> tuple[Table, np.ndarray]:
    """A study's coverage beside its value in theory, for a source that prints only limits."""
    agrees = agree(ours["coverage"], _binomial_error(theory, ours["n_datasets"]), theory, 0)
    columns: dict[str, Any] = {
        **{name: np.repeat(values, len(theory) // len(values)) for name, values in labels.items()},
        "method": ours["method"],
        "coverage": [f"{value:.3f}" for value in ours["coverage"]],
        "theory": [f"{value:.3f}" for value in theory],
        "agrees": verdicts(agrees),
    }
    title = f"Coverage when the row's estimate is the truth (not in the source), {ours['n_datasets'][0]:,} data sets"
    return Table(columns, title, max_rows=None), agrees
