"""Coverage and width of the percentile interval for a ratio of normal means."""

import jax.numpy as jnp
from jax import Array

from jaxboot._cli.reproduce.parametric_tables import LEVEL, RESAMPLES, columns_of, coverage_report, rerun, summaries
from jaxboot._cli.reproduce.report import Options, Report
from jaxboot._inference.results import Interval
from jaxboot._problems.parametric.ratio_of_means import ratio_of_means_interval


def _simulate(key: Array, n1: Array, n2: Array, mean2: Array, variance2: Array) -> tuple[Array, Array, Array]:
    return summaries(key, jnp.array([1, mean2]), jnp.array([1, variance2]), jnp.array([n1, n2]))


def _procedure(data: tuple[Array, Array, Array], key: Array) -> Interval:
    return ratio_of_means_interval(*data, level=LEVEL, n_resamples=RESAMPLES, key=key)


def reproduce(options: Options) -> Report:
    table = columns_of("ratio_of_means")
    cells = {name: table[name] for name in ("n1", "n2", "mean2", "variance2")}
    ours = rerun(_simulate, _procedure, lambda mean2, **_: 1 / mean2, cells, options, 2000)
    return coverage_report("Ratio of means, with mean1 = variance1 = 1", cells, table, ours, 10_000)
