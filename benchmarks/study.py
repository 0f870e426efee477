"""Coverage studies of 10,000 data sets with 999 resamples each."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats
from scipy.special import ndtr, ndtri

import jaxboot as jb
from benchmarks.race import Race, same_coverage

B, DATASETS, LOOPED = 999, 10_000, 500
TAILS = np.array([0.025, 0.975])


def _ours(n: int, shared: bool, statistic="mean", truth=1.0, methods=("percentile", "bca")) -> jb.Study:
    def simulate(key: jax.Array) -> jax.Array:
        return jb.random.exponential(key, (n,))

    options = {"n_datasets": DATASETS, "shared": shared, "progress": False}
    return jb.coverage(simulate, statistic, truth=truth, methods=methods, key=0, **options)


def _scipy(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whether each method covers, from one set of replicates. The last axis of x holds a data set."""
    options = {"axis": -1, "batch": 50 if x.ndim > 1 else None, "rng": rng}
    first = scipy.stats.bootstrap((x,), np.mean, n_resamples=B, method="percentile", **options)
    second = scipy.stats.bootstrap((x,), np.mean, n_resamples=0, method="BCa", bootstrap_result=first, **options)
    return np.array([(low <= 1) & (high >= 1) for low, high in (first.confidence_interval, second.confidence_interval)])


def _scipy_loop(n: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return np.mean([_scipy(x, rng) for x in rng.exponential(size=(LOOPED, n))], axis=0)


def _scipy_batch(n: int) -> np.ndarray:
    """All the data sets in one call, which resamples them with one pattern."""
    rng = np.random.default_rng(0)
    return _scipy(rng.exponential(size=(DATASETS, n)), rng).mean(axis=1)


def _hits(x: np.ndarray, means: np.ndarray) -> list[int]:
    """How many of these data sets each method covers, with the mean's acceleration in closed form."""
    means.sort(axis=1)
    estimate = x.mean(axis=1, keepdims=True)
    squares = (x - estimate) ** 2
    a = ((squares * (x - estimate)).sum(axis=1) / (6 * squares.sum(axis=1) ** 1.5))[:, None]
    z0 = ndtri(np.count_nonzero(means < estimate, axis=1) / B)[:, None]
    w, hits = z0 + ndtri(TAILS), []
    for p in (np.broadcast_to(TAILS, w.shape), ndtr(z0 + w / (1 - a * w))):
        place = np.clip((B + 1) * p - 1, 0, B - 1.000001)
        below, above = (np.take_along_axis(means, place.astype(int) + step, axis=1) for step in (0, 1))
        limits = below + place % 1 * (above - below)
        hits.append(np.sum((limits[:, 0] <= 1) & (limits[:, 1] >= 1)))
    return hits


def _numpy_gather(n: int, chunk: int = 50) -> np.ndarray:
    """Resamples of each data set's own, in chunks that stay in cache."""
    rng, offsets = np.random.default_rng(0), n * np.arange(chunk)[:, None, None]
    chunks = rng.exponential(size=(DATASETS // chunk, chunk, n))
    hits = [_hits(x, x.ravel()[rng.integers(n, size=(chunk, B, n)) + offsets].mean(axis=2)) for x in chunks]
    return np.sum(hits, axis=0) / DATASETS


def _numpy_product(n: int, chunk: int = 250) -> np.ndarray:
    """One pattern for all, as a matrix of counts."""
    rng = np.random.default_rng(0)
    shares = rng.multinomial(n, np.full(n, 1 / n), size=B).T / n
    chunks = rng.exponential(size=(DATASETS // chunk, chunk, n))
    return np.sum([_hits(x, x @ shares) for x in chunks], axis=0) / DATASETS


def _same(ours: jb.Study, theirs: jb.Study) -> bool:
    return same_coverage(ours, theirs.table["coverage"], DATASETS)


def races() -> Iterator[Race]:
    agree, call = functools.partial(same_coverage, their_datasets=DATASETS), functools.partial
    for n, target in ((20, 5), (200, 40)):
        name, ours = f"shared study of a mean, n = {n}", call(_ours, n, True)
        yield Race(name, "SciPy's batch", ours, call(_scipy_batch, n), agree, target)
        yield Race(name, "NumPy's product", ours, call(_numpy_product, n), agree, 1)
    others = ("a user's function", lambda x: jnp.mean(x * x), 2.0, 4), ("a median", "median", np.log(2), 8)
    for name, statistic, truth, target in others:
        ours, unshared = (call(_ours, 32, shared, statistic, truth, "percentile") for shared in (True, False))
        yield Race(f"shared study of {name}, n = 32", "shared=False", ours, unshared, _same, target)
    name, ours = "unshared study of a mean, n = 20", call(_ours, 20, False)
    looped = call(same_coverage, their_datasets=LOOPED)
    yield Race(name, "SciPy loop", ours, call(_scipy_loop, 20), looped, 15, DATASETS / LOOPED)
    yield Race(name, "vectorised NumPy", ours, call(_numpy_gather, 20), agree, 3)
