"""Confidence intervals in one call."""

from typing import Any

from jax import Array

from jaxboot._base import checks
from jaxboot._compile.staging import staged
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._inference.arguments import as_asked, as_level, as_methods, prepare
from jaxboot._inference.limits import make_interval, method_bounds
from jaxboot._inference.results import Interval, Intervals
from jaxboot.methods import Method
from jaxboot.plans import Plan
from jaxboot.random._cipher import as_key
from jaxboot.stats import Statistic


def interval(
    data: Any,
    statistic: Any,
    *,
    method: Any = "bca",
    level: Any = 0.95,
    side: str = "two-sided",
    plan: Any = None,
    n_resamples: int = 9999,
    key: Array,
    batch_size: int | None = None,
) -> Any:
    """A confidence interval for a statistic, as a pure function of the data and the key.

    The arguments are those of `jaxboot.interval`. The data, the key and `level` may be traced.

    >>> batch = jax.random.normal(jax.random.key(0), (3, 40))
    >>> keys = jb.random.split(jax.random.key(1), 3)
    >>> jax.vmap(lambda x, key: jb.core.interval(x, "median", key=key))(batch, keys).low.shape
    (3,)
    """
    source = (*prepare(data, statistic, plan), as_key(key), *loop_sizes(n_resamples, batch_size), None)
    return summarize(source, method, level, side)


def loop_sizes(n_resamples: Any, batch_size: Any) -> tuple[int, int | None]:
    """Both as whole numbers."""
    return checks.whole("n_resamples", n_resamples, 2), checks.optional_size("batch_size", batch_size)


# Data, statistic, plan, key, number of resamples, batch size, and the replicates if they are drawn already.
Source = tuple[Any, Statistic, Plan, Array, int, int | None, Array | None]


def open_source(source: Source) -> Resampling:
    """The engine's view of a source, inside a compiled function."""
    return Resampling(Problem(*source[:3]), *source[3:])


def summarize(source: Source, method: Any, level: Any, side: str) -> Any:
    """One `Interval`, or a dict of them for several methods."""
    methods = tuple(as_methods(method).items())
    found = staged(_intervals, source, methods, as_level(level), checks.side(side))
    return as_asked(found, method)


def _intervals(source: Source, methods: tuple[tuple[str, Method], ...], level: Array, side: str) -> dict[str, Interval]:
    fit, found = open_source(source), Intervals()
    for label, method in methods:
        chosen = method.resolve(fit)
        name = label if chosen is method else chosen.label
        found[label] = make_interval(method_bounds(chosen, fit, side), fit.estimate, level, side, name, fit.structure)
    return found
