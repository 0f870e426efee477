"""Coverage and width of the percentile interval for the common mean of two normal samples."""

import jax.numpy as jnp
from jax import Array

from jaxboot._cli.reproduce.parametric_tables import LEVEL, RESAMPLES, columns_of, coverage_report, rerun, summaries
from jaxboot._cli.reproduce.report import Options, Report
from jaxboot._inference.results import Interval
from jaxboot._problems.parametric.common_mean import common_mean_interval


def _simulate(key: Array, n1: Array, n2: Array, variance1: Array, variance2: Array, mean: Array) -> tuple[Array, ...]:
    return summaries(key, jnp.array([mean, mean]), jnp.array([variance1, variance2]), jnp.array([n1, n2]))


def _procedure(data: tuple[Array, Array, Array], key: Array) -> Interval:
    return common_mean_interval(*data, level=LEVEL, n_resamples=RESAMPLES, key=key)


def reproduce(options: Options) -> Report:
    table = columns_of("common_mean")
    cells = {name: table[name] for name in ("n1", "n2", "variance1", "variance2", "mean")}
    ours = rerun(_simulate, _procedure, lambda mean, **_: mean, cells, options, 1000)
    return coverage_report("Common mean", cells, table, ours, 10_000)
