"""The litter study: all twelve methods at 90%, 30 litters, 1,000 resamples, 2,048 data sets."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from scipy.special import ndtr, ndtri

import jaxboot as jb
from benchmarks.race import Race, same_coverage

M, B, DATASETS, TRUTH = 30, 1000, 2048, 1 / 11
METHODS = ["bca1", "bca2", "bca3", "bpc", "bst1", "bst2", "cls1", "cls2", "jkn1", "jkn2", "jkn3", "hwj"]
TAILS = np.array([0.05, 0.95])


def _ours(datasets: int = DATASETS) -> jb.Study:
    def procedure(data: tuple[jax.Array, jax.Array], key: jax.Array) -> dict[str, jb.Interval]:
        return jb.core.litter_interval(*data, method=METHODS, level=0.9, n_resamples=B, key=key)

    return jb.evaluate(lambda key: jb.random.litters(key, M), procedure, truth=TRUTH, n_datasets=datasets, key=0)


def _total(values: np.ndarray) -> np.ndarray:
    return values.sum(axis=1, keepdims=True)


def _quantiles(ordered: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The (B + 1)p-th value of each sorted row. NaNs, which sort last, take no part."""
    count = _total(~np.isnan(ordered))
    place = np.clip((count + 1) * np.nan_to_num(p) - 1, 0, np.maximum(count - 1, 0))
    below, above = (np.take_along_axis(ordered, side(place).astype(int), axis=1) for side in (np.floor, np.ceil))
    return below + place % 1 * (above - below)


def _off_diagonal(matrix: np.ndarray, v: np.ndarray) -> np.ndarray:
    return (np.einsum("dik,di,dk->d", matrix, v, v) - np.einsum("dii,di,di->d", matrix, v, v))[:, None]


def limits(x: np.ndarray, n: np.ndarray, xs: np.ndarray, ns: np.ndarray) -> dict[str, np.ndarray]:
    """Every method's 90% limits in NumPy, from litters shaped (data sets, M) and resamples (data sets, B, M)."""
    count, z = x.shape[1], ndtri(TAILS)
    affected, young = _total(x), _total(n)
    m, rates = affected / young, x / n
    x2, n2 = x[:, :, None] + x[:, None], n[:, :, None] + n[:, None]
    less, more = (affected - x) / (young - n), (affected + x) / (young + n)
    less2, more2 = ((affected[:, None] + s * x2) / (young[:, None] + s * n2) for s in (-1, 1))
    down, up = (count - 1) * (m - less), (count + 1) * (more - m)
    q = count * (count * m[:, None] - (count - 1) * (less[:, :, None] + less[:, None]) + (count - 2) * less2)
    error = down.std(axis=1, ddof=1, keepdims=True) / count**0.5
    found = {
        "cls1": m + z * np.sqrt(m * (1 - m) / young),
        "cls2": _total(rates) / count + z * rates.std(axis=1, ddof=1, keepdims=True) / count**0.5,
        "jkn1": m + _total(down) / count + z * error,
        "jkn2": m + z * error,
    }

    v, k, pairs = _total(down**2) / (count - 1), _total(down**3) / count, _off_diagonal(q, down) / count**2
    g1, g3 = -_total(down) / v**0.5 - (k + 2 * pairs) / (2 * v**1.5), -(2 * k + 3 * pairs) / v**1.5
    found["hwj"] = m - np.sqrt(v / count) * (-z + (g1 + g3 * (z**2 - 1) / 6) / count**0.5)

    f = (count + 1) * up
    f_sums = f[:, :, None] + f[:, None]
    f2 = (count + 2) ** 2 * (more2 - m[:, None]) - f_sums
    h = f - np.einsum("dii->di", f2) / 2
    s = np.sqrt(_total(h**2) / (count**2 * (count - 1)))
    third = _total(h**3) / count**4 + 3 * _off_diagonal(f2 - f_sums / count, h) / (count**3 * (count - 1))
    gamma = third / (_total(h**2) / count**3) ** 1.5
    found["jkn3"] = m - (_total(f) / count + s * gamma * (z**2 - 1) / 6) / count + z * s / count**0.5

    sizes = np.einsum("dbi->db", ns)
    replicates = np.einsum("dbi->db", xs) / sizes
    ordered = np.sort(replicates, axis=1)
    found["bpc"] = _quantiles(ordered, TAILS)
    z0 = ndtri((_total(replicates < m) + _total(replicates <= m)) / (2 * xs.shape[1]))
    second = down + (2 * q.sum(axis=2) - np.einsum("dii->di", q)) / (2 * (count - 1))
    for name, u in (("bca1", down), ("bca2", up), ("bca3", second)):
        u = u - _total(u) / count
        a = _total(u**3) / (6 * _total(u**2) ** 1.5)
        found[name] = _quantiles(ordered, ndtr(z0 + (z0 + z) / (1 - a * (z0 + z))))

    residuals = xs - replicates[..., None] * ns
    for name, u, step in (("bst1", down, -1), ("bst2", up, 1)):
        changes = residuals / (sizes[..., None] - ns if step < 0 else sizes[..., None] + ns)
        errors = np.sqrt(np.einsum("dbi,dbi->db", changes, changes)) * (count + step) / count
        pivots = np.sort(np.where(errors > 1e-12, (replicates - m) / errors, np.nan), axis=1)
        found[name] = m - np.sqrt(_total(u**2)) / count * _quantiles(pivots, 1 - TAILS)
    return found


def _vectorised(datasets: int = DATASETS, chunk: int = 8) -> np.ndarray:
    """Chunks that stay in cache, flat gathers, and every jackknife in closed form."""
    rng, hits = np.random.default_rng(0), np.zeros(len(METHODS))
    offsets = M * np.arange(chunk)[:, None, None]
    for _ in range(datasets // chunk):
        n = rng.choice([5, 10, 15], (chunk, M))
        x = rng.binomial(n, rng.beta(0.5, 5, n.shape))
        rows = rng.integers(M, size=(chunk, B, M)) + offsets
        ns = n.take(rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = limits(x, n, rng.binomial(ns, (x / n).take(rows)), ns)
        hits += [np.sum((found[name][:, 0] <= TRUTH) & (found[name][:, 1] >= TRUTH)) for name in METHODS]
    return hits / datasets


def races() -> Iterator[Race]:
    agree = functools.partial(same_coverage, their_datasets=DATASETS)
    yield Race("litter study", "vectorised NumPy", _ours, _vectorised, agree, 5)
