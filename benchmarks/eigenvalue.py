"""One cell of the 3 × 3 eigenvalue study: n = 20, both methods, 999 resamples, 2,000 data sets."""

import functools
from collections.abc import Iterator

import jax
import numpy as np

import jaxboot as jb
from benchmarks.race import Race, same_coverage

COVARIANCE = np.array([[4.0, -2, 6], [-2, 17, 1], [6, 1, 35]])
SPECTRUM = np.linalg.eigvalsh(COVARIANCE)
N, B, DATASETS = 20, 999, 2000


def _ours(datasets: int) -> jb.Study:
    def simulate(key: jax.Array) -> jax.Array:
        return jb.random.wishart(key, N - 1, COVARIANCE) / (N - 1)

    def procedure(covariance: jax.Array, key: jax.Array) -> dict[str, jb.Interval]:
        methods = ["studentized", "percentile"]
        return jb.core.largest_eigenvalue_interval(covariance, N, method=methods, n_resamples=B, key=key)

    return jb.evaluate(simulate, procedure, truth=SPECTRUM[-1], n_datasets=datasets, key=0)


def _spectra(rng: np.random.Generator, spectrum: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Eigenvalues of sample covariances. Bartlett's triangle gives the lower half, which is all that is read."""
    first, second, third = (rng.chisquare(N - 1 - j, shape) for j in range(3))
    x, y, z = rng.standard_normal((3, *shape))
    u, v, w = np.moveaxis(np.sqrt(spectrum / (N - 1)), -1, 0)
    root, matrix = np.sqrt(first), np.zeros((*shape, 3, 3))
    matrix[..., 0, 0] = u * u * first
    matrix[..., 1, 1] = v * v * (x * x + second)
    matrix[..., 2, 2] = w * w * (y * y + z * z + third)
    matrix[..., 1, 0] = u * v * x * root
    matrix[..., 2, 0] = u * w * y * root
    matrix[..., 2, 1] = v * w * (x * y + z * np.sqrt(second))
    return np.linalg.eigvalsh(matrix)


def _vectorised(datasets: int, chunk: int = 20) -> np.ndarray:
    """The same shortcuts as ours: a diagonal scale, and one draw and one sort for both methods."""
    rng, hits, truth = np.random.default_rng(0), np.zeros(2), SPECTRUM[-1]
    ranks = np.rint((B + 1) * np.array([0.025, 0.975])).astype(int) - 1
    for _ in range(datasets // chunk):
        observed = _spectra(rng, SPECTRUM, (chunk, 1))
        percentile = np.sort(_spectra(rng, observed, (chunk, B))[..., -1], axis=1)[:, ranks]
        for m, limits in enumerate([observed[..., -1] ** 2 / percentile[:, ::-1], percentile]):
            hits[m] += np.sum((limits[:, 0] <= truth) & (truth <= limits[:, 1]))
    return hits / datasets


def races(datasets: int = DATASETS) -> Iterator[Race]:
    ours, theirs = (functools.partial(side, datasets) for side in (_ours, _vectorised))
    agree = functools.partial(same_coverage, their_datasets=datasets)
    yield Race("eigenvalue study", "vectorised NumPy", ours, theirs, agree, 4)
