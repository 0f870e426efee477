"""Coverage and width of intervals for the largest eigenvalue of six 3 × 3 covariance matrices."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot import random
from jaxboot._cli.reproduce.parametric_tables import LEVEL, RESAMPLES, columns_of, coverage_report, rerun
from jaxboot._cli.reproduce.report import Options, Report
from jaxboot._inference.results import Intervals
from jaxboot._problems.parametric.largest_eigenvalue import largest_eigenvalue_interval

_ENTRIES = (("s11", "s12", "s13"), ("s12", "s22", "s23"), ("s13", "s23", "s33"))


def _matrix(entries: dict[str, Any]) -> list[list[Any]]:
    return [[entries[name] for name in row] for row in _ENTRIES]


def _simulate(key: Array, n: Array, **entries: Array) -> tuple[Array, Array]:
    return random.wishart(key, n - 1, jnp.array(_matrix(entries))) / (n - 1), n


def _procedure(data: tuple[Array, Array], key: Array) -> Intervals:
    methods = ["studentized", "percentile"]
    return largest_eigenvalue_interval(*data, method=methods, level=LEVEL, n_resamples=RESAMPLES, key=key)


def reproduce(options: Options) -> Report:
    table = columns_of("largest_eigenvalue")
    cells = {name: table[name][::2] for name in ("s11", "s12", "s22", "s13", "s23", "s33", "n")}  # two methods each
    ours = rerun(_simulate, _procedure, lambda **cell: np.linalg.eigvalsh(_matrix(cell))[-1], cells, options, 1000)
    spectra = np.linalg.eigvalsh(np.moveaxis(np.array(_matrix(table)), -1, 0))[:, ::-1]
    names = np.array([", ".join(f"{value:.4g}" for value in row) for row in spectra])
    labels = {"eigenvalues": names, "n": table["n"], "method": table["method"]}
    report = coverage_report("Largest eigenvalue", labels, table, ours, 4000)
    (shown,) = report.tables
    shown.notes = [*shown.notes, "The source gives the last matrix's eigenvalues as 4, 4, 2."]
    return report
