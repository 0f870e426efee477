"""A study of a mean whose simulator is NumPy's: n = 20, 999 resamples, 10,000 data sets."""

import functools
from collections.abc import Iterator

import numpy as np
import scipy.stats

import jaxboot as jb
from benchmarks.race import Race, same_coverage

N, B, DATASETS = 20, 999, 10_000


def _simulate(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=N)


def _ours() -> jb.Study:
    options = {"methods": "percentile", "n_resamples": B, "n_datasets": DATASETS}
    return jb.coverage(jb.on_host(_simulate), "mean", truth=0.0, shared=True, key=0, **options)


def _scipy_batch() -> float:
    rng = np.random.default_rng(0)
    x = np.array([_simulate(rng) for _ in range(DATASETS)])
    fit = scipy.stats.bootstrap((x,), np.mean, axis=-1, n_resamples=B, batch=50, method="percentile", rng=rng)
    return float(np.mean((fit.confidence_interval.low <= 0) & (fit.confidence_interval.high >= 0)))


def races() -> Iterator[Race]:
    agree = functools.partial(same_coverage, their_datasets=DATASETS)
    yield Race("study with a NumPy simulator", "SciPy's batch", _ours, _scipy_batch, agree, 1)
