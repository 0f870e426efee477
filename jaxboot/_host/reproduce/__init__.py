"""Published tables, rerun. Each has a module here with a function `reproduce(options) -> Report`."""

import importlib

from jaxboot._host.reproduce.report import Options, Report

NAMES = ("litters", "binomial", "poisson", "correlation", "eigenvalue", "ratio", "common-mean", "dose-response")


def reproduce(name: str, options: Options) -> Report:
    """Rerun the table with one of `NAMES`."""
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").reproduce(options)
