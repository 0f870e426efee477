"""A BCa interval and a double bootstrap beside other libraries and a Numba loop. An absent peer is skipped."""

import importlib.util
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.intervals import DATA, SMALL, bca_mean, double_mean
from benchmarks.race import Call, Race, same_limits

B = 9999


def _arch() -> Call:
    from arch.bootstrap import IIDBootstrap

    return lambda: IIDBootstrap(DATA, seed=0).conf_int(np.mean, reps=B, method="bca")


def _resample() -> Call:
    from resample.bootstrap import confidence_interval

    return lambda: confidence_interval(np.mean, DATA, size=B, random_state=0)


def _statax() -> Call:
    from statax.bootstrap import BCaBootstrapper

    bootstrapper = BCaBootstrapper(jnp.mean)

    def call() -> Any:
        with jax.enable_x64(True):
            bootstrapper.resample(jnp.asarray(DATA), n_resamples=B, key=jax.random.key(0))
            return np.array(bootstrapper.ci(0.95))

    return call


def _bootstrap_ci() -> Call:
    from bootstrap_ci import Bootstrap

    def call() -> Any:
        with warnings.catch_warnings(action="ignore"):
            return Bootstrap(SMALL, np.mean).ci(np.array([0.95]), "two", "double", nr_bootstrap_samples=999, seed=0)

    return call


def _numba_means() -> Any:
    """Resample means of every row of a matrix, one index at a time from the SplitMix64 generator."""
    import numba

    @numba.njit(parallel=True, fastmath=True)
    def means(rows: np.ndarray, count: int) -> np.ndarray:
        n, out = np.uint64(rows.shape[1]), np.empty(len(rows) * count)
        for b in numba.prange(len(out)):
            row, state, total = rows[b // count], np.uint64(b) * np.uint64(0xD1342543DE82EF95), 0.0
            for _ in range(len(row) // 2):
                state += np.uint64(0x9E3779B97F4A7C15)
                z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                z ^= z >> np.uint64(31)
                total += row[(z >> np.uint64(32)) * n >> np.uint64(32)]
                total += row[(z & np.uint64(0xFFFFFFFF)) * n >> np.uint64(32)]
            out[b] = total / n
        return out.reshape(len(rows), count)

    return means


def _numba_single() -> Call:
    from scipy.special import ndtr, ndtri

    means = _numba_means()

    def call() -> Any:
        replicates, centred = means(DATA[None], B)[0], DATA - DATA.mean()
        a, z0 = (centred**3).sum() / (6 * (centred**2).sum() ** 1.5), ndtri(np.mean(replicates < DATA.mean()))
        w = z0 + ndtri([0.025, 0.975])
        return np.quantile(replicates, ndtr(z0 + w / (1 - a * w)))

    return call


def _numba_double() -> Call:
    means = _numba_means()

    def call() -> Any:
        outer = np.random.default_rng(0).choice(SMALL, (999, len(SMALL)))
        shares = np.mean(means(outer, 999) < SMALL.mean(), axis=1)
        return np.quantile(outer.mean(axis=1), np.quantile(shares, [0.025, 0.975]))

    return call


def races() -> Iterator[Race]:
    peers = [
        ("mean, BCa", bca_mean, "arch", _arch),
        ("mean, BCa", bca_mean, "resample", _resample),
        ("mean, BCa", bca_mean, "statax", _statax),
        ("mean, BCa", bca_mean, "numba", _numba_single),
        ("double bootstrap", double_mean, "bootstrap_ci", _bootstrap_ci),
        ("double bootstrap", double_mean, "numba", _numba_double),
    ]
    for name, ours, package, make in peers:
        if importlib.util.find_spec(package):
            yield Race(name, package, ours, make(), same_limits)
        else:
            print(f"{name}: {package} is not installed")
