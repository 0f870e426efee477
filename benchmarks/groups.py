"""Many small groups in a fresh process, with compilation included."""

import json
import sys
from typing import Any

import numpy as np
import scipy.stats

import jaxboot as jb
from benchmarks.footprint import fresh
from benchmarks.race import timed, verdict

_RESAMPLES = 999


def _table(count: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat(np.arange(count), rng.integers(3, 31, count)))
    return rng.lognormal(size=len(labels)), labels


def _ours(y: np.ndarray, labels: np.ndarray) -> np.ndarray:
    found = jb.interval(y, "mean", by=labels, method="percentile", n_resamples=_RESAMPLES, key=0)
    return np.stack([found.low, found.high], axis=1)


def _scipy(y: np.ndarray, labels: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    groups = np.split(y[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    options = {"method": "percentile", "n_resamples": _RESAMPLES, "rng": rng}
    return np.array([scipy.stats.bootstrap((group,), np.mean, **options).confidence_interval for group in groups])


def _measure(case: str) -> dict[str, Any]:
    side, count = case.split(":")
    table = _table(int(count))
    seconds, limits = timed(lambda: {"ours": _ours, "scipy": _scipy}[side](*table))
    return {"seconds": seconds, "limits": limits.tolist()}


def report(count: int = 10_000, repeats: int = 3) -> None:
    runs = [[fresh(__name__, f"{side}:{count}") for side in ("ours", "scipy")] for _ in range(repeats)]
    ours, theirs = np.min([[side["seconds"] for side in run] for run in runs], axis=0)
    first, second = (np.array(side["limits"]) for side in runs[0])
    # At this many resamples a limit's Monte Carlo error is about 2% of the width.
    same = np.median(np.abs(first - second) / np.ptp(second, axis=1, keepdims=True)) < 0.04
    print(
        f"{count:,} groups, mean, percentile, first call: {ours:.2f} s | a loop over SciPy {theirs:.2f} s"
        f"{verdict(theirs / ours, 2)}{'' if same else '  ANSWERS DIFFER'}"
    )


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
