"""Published tables, rerun. Each has a module here with a function `reproduce(options) -> Report`."""

from jaxboot._cli.reproduce import (
    binomial,
    common_mean,
    correlation,
    dose_response,
    eigenvalue,
    litters,
    poisson,
    ratio,
)
from jaxboot._cli.reproduce.report import Options, Report

_TABLES = {
    "litters": litters.reproduce,
    "binomial": binomial.reproduce,
    "poisson": poisson.reproduce,
    "correlation": correlation.reproduce,
    "eigenvalue": eigenvalue.reproduce,
    "ratio": ratio.reproduce,
    "common-mean": common_mean.reproduce,
    "dose-response": dose_response.reproduce,
}
NAMES = tuple(_TABLES)


def reproduce(name: str, options: Options) -> Report:
    """Rerun the table with one of `NAMES`."""
    return _TABLES[name](options)
