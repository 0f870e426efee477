"""A statistic's value in a population, and the refusal of one that has none."""

import numpy as np

from jaxboot._base.components import host_flatten
from jaxboot._base.types import Arrays, Value
from jaxboot._compile.staging import staged
from jaxboot._engine.problem import Problem
from jaxboot._host.inputs.arrays import take_rows, to_numpy
from jaxboot._resamples import n_rows
from jaxboot.plans import Independent, Paired
from jaxboot.stats._means import OfMeans
from jaxboot.stats._ranks import OfRanks
from jaxboot.stats._statistic import Statistic, Structured

_RESAMPLES, _LONG_ONES, _REWEIGHTED = 32, 5, 12
_ROUNDING = 1e-9


def _value(statistic: Statistic, samples: tuple[Arrays, ...], separate: bool) -> Value:
    problem = Problem(samples, statistic, Independent()) if separate else Problem(samples[0], statistic, Paired())
    return problem.bound(problem.observed)


def value(statistic: Statistic, samples: tuple[Arrays, ...], separate: bool) -> Value:
    """The statistic of these rows."""
    return to_numpy(staged(_value, statistic, samples, separate))


def is_vouched_for(statistic: Statistic) -> bool:
    """Whether this is a built-in that has a value in any population, and that is cheap on many rows."""
    if isinstance(statistic, OfRanks):
        inner = np.asarray(statistic.probabilities)
        return statistic.finish is None and bool(((inner > 0) & (inner < 1)).all())
    return isinstance(statistic, Structured) and not isinstance(statistic, OfMeans)


def require_population_value(statistic: Statistic, samples: tuple[Arrays, ...], separate: bool, copies: int) -> None:
    """Refuse a statistic that changes when each row gets so many `copies`, or that only sees which values occur."""
    rng, sizes = np.random.default_rng(0), list(map(n_rows, samples))

    def on(rows: list[np.ndarray]) -> np.ndarray:
        return host_flatten(value(statistic, tuple(map(take_rows, samples, rows)), separate)).astype(float)

    def reweighted(n: int) -> np.ndarray:
        weights = rng.exponential(size=n) ** 3
        return np.append(np.arange(n), rng.choice(n, n * (copies - 1), p=weights / weights.sum()))

    resamples = [[rng.integers(n, size=n) for n in sizes] for _ in range(_RESAMPLES)]
    short = np.ma.masked_invalid([on(rows) for rows in resamples])
    try:
        long = np.array([on([np.tile(own, copies) for own in rows]) for rows in resamples[:_LONG_ONES]])
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            "check finds the true value by giving statistic many more rows than the data has, and it failed on "
            "those. It must take any number of rows, and every column that it uses must be in data."
        ) from error
    if long.shape[1] != short.shape[1]:
        raise ValueError("statistic has a component for each row, or the like, so it has no value in a population.")
    spread, rounding = short.std(axis=0), _ROUNDING * np.abs(short).max(axis=0)
    if (np.ma.median(np.abs(long - short[:_LONG_ONES]), axis=0) > 1.5 * spread + rounding).any():
        raise ValueError(
            "statistic changes with the number of rows, as a sum or a standard error does, so it has no true value "
            "in a population. Check a statistic that does not: an interval for a sum covers as that for the mean does."
        )
    uneven = np.array([on([reweighted(n) for n in sizes]) for _ in range(_REWEIGHTED)])
    if ((np.ptp(uneven, axis=0) <= 1e-3 * rounding) & (spread > rounding)).any():
        raise ValueError(
            "statistic depends only on which values occur, as a maximum, a range or a number of distinct values "
            "does. Its true value lies where the data say nothing, and the ordinary bootstrap fails for it. "
            "Check a quantile instead, or simulate a population of your own with jaxboot.coverage."
        )
