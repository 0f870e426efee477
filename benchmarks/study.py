"""The coverage of percentile and BCa for a mean: n = 20, 999 resamples, 10,000 data sets (S4)."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
import scipy.stats
from scipy.special import ndtr, ndtri

import jaxboot as jb
from benchmarks.race import Race, same_coverage

N, B, DATASETS, LOOPED = 20, 999, 10_000, 500


def _ours() -> jb.Study:
    def simulate(key: jax.Array) -> jax.Array:
        return jax.random.exponential(key, (N,))

    return jb.coverage(simulate, "mean", truth=1.0, methods=["percentile", "bca"], n_datasets=DATASETS, key=0)


def _scipy_loop() -> np.ndarray:
    """Both methods from one set of replicates, for a part of the data sets."""
    rng, hits = np.random.default_rng(0), np.zeros(2)
    for x in rng.exponential(size=(LOOPED, N)):
        first = scipy.stats.bootstrap((x,), np.mean, n_resamples=B, method="percentile", rng=rng)
        second = scipy.stats.bootstrap((x,), np.mean, n_resamples=0, method="BCa", bootstrap_result=first)
        hits += [fit.confidence_interval.low <= 1 <= fit.confidence_interval.high for fit in (first, second)]
    return hits / LOOPED


def _vectorised(chunk: int = 50) -> np.ndarray:
    """Chunks that stay in cache, one flat gather, and the mean's acceleration in closed form."""
    rng, hits, tails = np.random.default_rng(0), np.zeros(2), np.array([0.025, 0.975])
    offsets = N * np.arange(chunk)[:, None, None]
    for _ in range(DATASETS // chunk):
        x = rng.exponential(size=(chunk, N))
        means = np.sort(x.ravel()[rng.integers(N, size=(chunk, B, N)) + offsets].mean(axis=2), axis=1)
        centred = x - x.mean(axis=1, keepdims=True)
        a = ((centred**3).sum(axis=1) / (6 * (centred**2).sum(axis=1) ** 1.5))[:, None]
        z0 = ndtri((means < x.mean(axis=1, keepdims=True)).mean(axis=1))[:, None]
        w = z0 + ndtri(tails)
        for m, p in enumerate([np.broadcast_to(tails, (chunk, 2)), ndtr(z0 + w / (1 - a * w))]):
            place = np.clip((B + 1) * p - 1, 0, B - 1.000001)
            below, above = (np.take_along_axis(means, place.astype(int) + step, axis=1) for step in (0, 1))
            limits = below + place % 1 * (above - below)
            hits[m] += np.sum((limits[:, 0] <= 1) & (limits[:, 1] >= 1))
    return hits / DATASETS


def races() -> Iterator[Race]:
    agree = functools.partial(same_coverage, their_datasets=LOOPED)
    yield Race("S4 coverage study", "SciPy loop", _ours, _scipy_loop, agree, 15, DATASETS / LOOPED)
    agree = functools.partial(same_coverage, their_datasets=DATASETS)
    yield Race("S4 coverage study", "vectorised NumPy", _ours, _vectorised, agree, 3)
