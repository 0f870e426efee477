"""Limits for a Poisson mean, and their coverage."""

import numpy as np
import scipy
from jax import Array

from jaxboot import random
from jaxboot._cli.reproduce.parametric_tables import columns_of, limits_table, rerun, theory_table
from jaxboot._cli.reproduce.report import Options, Report
from jaxboot._host.problems import parametric
from jaxboot._inference.results import Intervals
from jaxboot._problems.parametric.poisson_mean import poisson_mean_interval

_METHODS = {"exact": "exact", "bootstrap": "percentile"}
_RESAMPLES, _RANK = 999, 25  # the limits are the 25th replicates from each end


def _simulate(key: Array, n: Array, total: Array) -> tuple[Array, Array]:
    return random.poisson(key, total), n


def _procedure(data: tuple[Array, Array], key: Array) -> Intervals:
    return poisson_mean_interval(*data, method=_METHODS, n_resamples=_RESAMPLES, key=key)


def _theory(total: float) -> list[float]:
    """Each method's coverage, as a sum over the counts that could be observed."""
    poisson, binomial, k = scipy.stats.poisson, scipy.stats.binom, np.arange(10 * total)
    exact = (poisson.cdf(k, total) >= 0.025) & (poisson.sf(k - 1, total) >= 0.025)
    misses = sum(binomial.cdf(_RANK - 1, _RESAMPLES, p) for p in (poisson.cdf(total, k), poisson.sf(total - 1, k)))
    return [poisson.pmf(k, total) @ covers for covers in (exact, 1 - misses)]


def reproduce(options: Options) -> Report:
    table = columns_of("poisson_mean")
    cells = {name: table[name] for name in ("n", "total")}
    found = [
        parametric.poisson_mean_interval(total, n, method=_METHODS, n_resamples=99_999, key=options.key)
        for n, total in zip(*cells.values(), strict=True)
    ]
    limits, close = limits_table(
        "Poisson mean", cells, table, found, lambda name: np.abs(table[f"printed_{name}"] - table[name]) > 0.051
    )
    study = rerun(_simulate, _procedure, lambda n, total: total / n, cells, options, 4000)
    coverage, covers = theory_table(cells, study, np.ravel([_theory(total) for total in table["total"]]))
    return Report([limits, coverage], np.concatenate([close, covers]))
