"""Whether `shared=True` keeps a study's coverage, and whether its standard error is the spread over keys."""

from typing import NamedTuple

import jax
import numpy as np

import jaxboot as jb

N = 15


def _exponential(key: jax.Array, mean: float = 1.0) -> jax.Array:
    return mean * jb.random.exponential(key, (N,))


CASES = {
    "mean": {"statistic": "mean", "truth": 1.0},
    "median": {"statistic": "median", "truth": np.log(2)},
    "parametric": {"statistic": "mean", "truth": 1.0, "plan": jb.plans.Parametric(lambda x: x.mean(), _exponential)},
}


class Agreement(NamedTuple):
    """Figures over many keys."""

    separate: float  # the mean coverage without sharing
    shared: float
    difference_se: float
    reported_se: float  # the mean `coverage_se` with sharing
    spread: float  # the standard deviation of the coverage with sharing
    separate_spread: float


def measure(name: str, n_keys: int, n_datasets: int, n_resamples: int) -> Agreement:
    """The same percentile study for many keys, with and without sharing."""

    def over_keys(shared: bool) -> np.ndarray:
        def one(key: jax.Array) -> tuple[jax.Array, jax.Array]:
            sizes = {"n_datasets": n_datasets, "n_resamples": n_resamples}
            study = jb.core.coverage(_exponential, methods="percentile", shared=shared, key=key, **sizes, **CASES[name])
            table = study.table
            return table["coverage"][0], table["coverage_se"][0]

        return np.array(jax.lax.map(one, jb.random.split(jax.random.key(0), n_keys)), float)

    (separate, _), (shared, errors) = over_keys(False), over_keys(True)
    difference_se = np.std(shared - separate, ddof=1) / np.sqrt(n_keys)
    spreads = shared.std(ddof=1), separate.std(ddof=1)
    return Agreement(separate.mean(), shared.mean(), difference_se, errors.mean(), *spreads)


def report(n_keys: int = 400) -> None:
    print(f"Percentile intervals for {N} exponential values, {n_keys} keys")
    print(f"{'':10} resamples data sets  separate   shared  (difference's se)  se / spread  spread / separate's")
    for name in CASES:
        for n_resamples, n_datasets in ((39, 10_000), (999, 1000), (999, 10_000)):
            found = measure(name, n_keys, n_datasets, n_resamples)
            print(
                f"{name:10} {n_resamples:9} {n_datasets:9} {found.separate:9.4f} {found.shared:8.4f} "
                f"{found.difference_se:18.4f} {found.reported_se / found.spread:12.2f} "
                f"{found.spread / found.separate_spread:20.2f}",
                flush=True,
            )
