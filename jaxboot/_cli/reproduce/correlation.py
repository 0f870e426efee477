"""Limits for a normal correlation, and their coverage."""

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxboot import random
from jaxboot._cli.reproduce.parametric_tables import columns_of, limits_table, rerun, theory_table
from jaxboot._cli.reproduce.report import Options, Report
from jaxboot._host.problems import parametric
from jaxboot._inference.results import Intervals
from jaxboot._problems.parametric.correlation import correlation_interval

_RESAMPLES, _RANK = 999, 25  # the limits are the 25th replicates from each end


def _simulate(key: Array, n: Array, r: Array) -> tuple[Array, Array]:
    scatter = random.wishart(key, n - 1, jnp.array([[1, r], [r, 1]]))
    return scatter[0, 1] / jnp.sqrt(scatter[0, 0] * scatter[1, 1]), n


def _procedure(data: tuple[Array, Array], key: Array) -> Intervals:
    return correlation_interval(*data, method={"bootstrap": "percentile"}, n_resamples=_RESAMPLES, key=key)


def _masses(r: np.ndarray, rho: np.ndarray | float, n: float) -> np.ndarray:
    """Hotelling's (1953) density as probabilities along the last axis of r, which is evenly spaced in artanh r."""
    logs = (n / 2 - 1) * np.log1p(-(r**2)) - (n - 1.5) * np.log1p(-rho * r)
    return scipy.special.softmax(logs + np.log(scipy.special.hyp2f1(0.5, 0.5, n - 0.5, (1 + rho * r) / 2)), axis=-1)


def _theory(n: float, rho: float) -> float:
    """The percentile interval's coverage: it misses when too few replicates fall on one side of the truth."""
    r = np.tanh(np.arctanh(rho) + np.linspace(-8, 8, 200) / np.sqrt(n - 2))
    below = _masses(r, r[:, None], n)[:, r < rho].sum(axis=1).clip(0, 1)
    misses = sum(scipy.stats.binom.cdf(_RANK - 1, _RESAMPLES, p) for p in (below, 1 - below))
    return 1 - _masses(r, rho, n) @ misses


def reproduce(options: Options) -> Report:
    table = columns_of("correlation")
    cells, methods = {name: table[name] for name in ("n", "r")}, {"exact": "exact", "bootstrap": "percentile"}
    rows = list(zip(*cells.values(), strict=True))
    found = [
        parametric.correlation_interval(r, n, method=methods, n_resamples=99_999, key=options.key) for n, r in rows
    ]

    def wrong(name: str) -> np.ndarray:
        """The printed bootstrap limits have their own noise, so they get a hundredth of the width."""
        allowed = 0.0005 if name.startswith("exact") else (table["bootstrap_high"] - table["bootstrap_low"]) / 100
        return np.abs(table[f"printed_{name}"] - table[name]) > allowed

    limits, close = limits_table("Correlation", cells, table, found, wrong)
    study = rerun(_simulate, _procedure, lambda n, r: r, cells, options, 4000)
    coverage, covers = theory_table(cells, study, np.array([_theory(*row) for row in rows]))
    return Report([limits, coverage], np.concatenate([close, covers]))
