"""A percentile interval for the AUC of 25,000 rows, from 1,000 resamples."""

from collections.abc import Iterator

import numpy as np
from sklearn.metrics import roc_auc_score

import jaxboot as jb
from benchmarks.race import Race, same_limits


def races(n: int = 25_000, count: int = 1000) -> Iterator[Race]:
    rng = np.random.default_rng(0)
    truth = (rng.random(n) < 0.3).astype(int)
    score = truth + rng.normal(size=n)

    def ours() -> jb.Interval:
        return jb.interval((truth, score), "auc", method="percentile", n_resamples=count, key=0)

    def theirs() -> np.ndarray:
        draws = np.random.default_rng(1)
        resamples = (draws.integers(n, size=n) for _ in range(count))
        return np.quantile([roc_auc_score(truth[rows], score[rows]) for rows in resamples], [0.025, 0.975])

    yield Race(f"AUC of {n:,} rows", "scikit-learn loop", ours, theirs, same_limits, 30)
