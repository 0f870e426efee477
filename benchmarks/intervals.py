"""One interval from 1,000 rows and 9,999 resamples, and a double bootstrap."""

from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.stats

import jaxboot as jb
from benchmarks.race import Race, same_limits

DATA = np.random.default_rng(0).lognormal(size=1000)
SMALL = np.random.default_rng(0).normal(size=32)


def bca_mean() -> jb.Interval:
    return jb.interval(DATA, "mean", key=0)


def double_mean() -> jb.Interval:
    return jb.interval(SMALL, "mean", method="double", n_resamples=999, key=0)


def _scipy(statistic: Callable[..., Any], method: str) -> Any:
    return scipy.stats.bootstrap((DATA,), statistic, method=method, rng=0).confidence_interval


def _deviation(x: np.ndarray, axis: int) -> np.ndarray:
    return np.abs(x - x.mean(axis=axis, keepdims=True)).mean(axis=axis)


def _double_loop() -> np.ndarray:
    rng, n = np.random.default_rng(0), len(SMALL)
    outer = SMALL[rng.integers(n, size=(999, n))]
    shares = [np.mean(row[rng.integers(n, size=(999, n))].mean(axis=1) < SMALL.mean()) for row in outer]
    return np.quantile(outer.mean(axis=1), np.quantile(shares, [0.025, 0.975], method="weibull"), method="weibull")


def races() -> Iterator[Race]:
    yield Race("mean, BCa", "SciPy", bca_mean, lambda: _scipy(np.mean, "BCa"), same_limits, 5)
    yield Race(
        "median, percentile",
        "SciPy",
        lambda: jb.interval(DATA, "median", method="percentile", key=0),
        lambda: _scipy(np.median, "percentile"),
        same_limits,
        4,
    )
    yield Race(
        "own function, percentile",
        "SciPy",
        lambda: jb.interval(DATA, lambda x: jnp.abs(x - x.mean()).mean(), method="percentile", key=0),
        lambda: _scipy(_deviation, "percentile"),
        same_limits,
        3,
    )
    yield Race("double bootstrap", "NumPy loop", double_mean, _double_loop, same_limits, 40)
