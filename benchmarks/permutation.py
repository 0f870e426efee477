"""Permutation tests of two samples of 500, with 9,999 permutations."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.stats

import jaxboot as jb
from benchmarks.race import Race


def _difference(x: Any, y: Any, axis: int = -1) -> Any:
    return x.mean(axis=axis) - y.mean(axis=axis)


def _agree(ours: jb.TestResult, theirs: Any) -> bool:
    return bool(abs(ours.p_value - theirs.pvalue) <= 5 * np.sqrt(2) * ours.mc_error)


def races(n: int = 500, count: int = 9999) -> Iterator[Race]:
    samples = tuple(np.random.default_rng(0).normal(size=(2, n)))
    ours = functools.partial(jb.permutation_test, samples, n_resamples=count, key=0)
    # Batches that stay in cache spare SciPy its 80 MB temporaries.
    theirs = functools.partial(
        scipy.stats.permutation_test, samples, _difference, vectorized=True, n_resamples=count, batch=200, rng=0
    )
    yield Race("permutation test, named statistic", "SciPy", lambda: ours("mean_difference"), theirs, _agree, 3)
    yield Race("permutation test, plain function", "SciPy", lambda: ours(_difference), theirs, _agree)
    yield Race(
        "permutation test, paired",
        "SciPy",
        lambda: ours("mean_difference", paired=True),
        lambda: theirs(permutation_type="samples"),
        _agree,
    )
