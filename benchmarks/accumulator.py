"""A percentile interval for the mean of a million rows that arrive in batches, from 999 Poisson resamples."""

from collections.abc import Iterator

import numpy as np

import jaxboot as jb
from benchmarks.race import Race, same_limits


def races(n: int = 10**6, length: int = 4096, count: int = 999) -> Iterator[Race]:
    batches = np.split(np.random.default_rng(0).exponential(size=n), range(length, n, length))

    def ours() -> jb.Interval:
        running = jb.accumulator("mean", like=batches[0], n_resamples=count, key=0)
        for batch in batches:
            running = running.update(batch)
        return running.interval("percentile")

    def theirs() -> np.ndarray:
        rng, sums = np.random.default_rng(1), np.zeros((count, 2))
        for batch in batches:
            sums += rng.poisson(size=(count, len(batch))).astype(float) @ np.c_[batch, np.ones(len(batch))]
        return np.quantile(sums[:, 0] / sums[:, 1], [0.025, 0.975])

    yield Race(f"Accumulated mean of {n:,} rows", "NumPy's Poisson", ours, theirs, same_limits, 5)
