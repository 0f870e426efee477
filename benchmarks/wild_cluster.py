"""The wild cluster test: its speed on 20,000 rows in 30 clusters, and its size with 5 to 30 unequal clusters."""

from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
import scipy.stats
import statsmodels.api as sm
from wildboottest.wildboottest import wildboottest

import jaxboot as jb
from benchmarks.race import Race


def _labels(n: int, clusters: int) -> np.ndarray:
    """Clusters whose sizes grow evenly on a log scale, the largest eight times the smallest."""
    ends = np.cumsum(np.geomspace(1, 8, clusters))
    return np.searchsorted(n * ends / ends[-1], np.arange(n), side="right")


def _draw(rng: np.random.Generator, labels: np.ndarray, *shape: int) -> np.ndarray:
    """Normal values along a last axis of rows, with a correlation of a half within clusters."""
    return rng.normal(size=(*shape, labels.max() + 1))[..., labels] + rng.normal(size=(*shape, len(labels)))


def _agree(ours: jb.TestResult, theirs: pd.DataFrame) -> bool:
    statistic, p_value = theirs.iloc[0].astype(float)
    # Where the signs are enumerated, wildboottest may leave out the two sets that tie with the data.
    slack = 5 * np.sqrt(2) * ours.mc_error + 2 / ours.n_resamples
    return bool(np.isclose(ours.statistic, statistic) and abs(ours.p_value - p_value) <= slack)


def races(n: int = 20_000, clusters: int = 30, count: int = 9999) -> Iterator[Race]:
    labels = _labels(n, clusters)
    *columns, y = _draw(np.random.default_rng(0), labels, 5)
    x = pd.DataFrame(dict(zip("abcd", columns, strict=True)))
    model = sm.OLS(y, sm.add_constant(x))
    yield Race(
        "wild cluster test, ours with its interval",
        "wildboottest",
        lambda: jb.wild_cluster_test(x, y, labels, coefficient="a", multipliers="rademacher", n_resamples=count, key=0),
        lambda: wildboottest(model, B=count, cluster=labels, param="a", seed=1, show=False),
        _agree,
        20,
    )


def _rejections(clusters: int, n_datasets: int) -> tuple[float, float]:
    """How often the bootstrap and Student's t reject a true null about a predictor that is constant in clusters."""
    rng, labels = np.random.default_rng(clusters), _labels(10 * clusters, clusters)
    other, y = _draw(rng, labels, 2, n_datasets)
    x = np.stack([rng.normal(size=(n_datasets, clusters))[:, labels], other], axis=-1)

    def test(x: jax.Array, y: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        result = jb.core.wild_cluster_test(x, y, labels, coefficient=0, n_resamples=399, key=key)
        return result.p_value, result.statistic

    keys = jax.random.split(jax.random.key(0), n_datasets)
    with jax.enable_x64(True):
        p, t = map(
            np.asarray, jax.jit(lambda *all: jax.lax.map(lambda one: test(*one), all, batch_size=50))(x, y, keys)
        )
    return np.mean(p <= 0.05), np.mean(np.abs(t) > scipy.stats.t.ppf(0.975, clusters - 1))


def report(n_datasets: int = 10_000, counts: tuple[int, ...] = (5, 6, 10, 15, 30)) -> None:
    print(f"Size at 5%, from {n_datasets:,} data sets (standard error {np.sqrt(0.05 * 0.95 / n_datasets):.1%})")
    for clusters in counts:
        wild, student = _rejections(clusters, n_datasets)
        print(f"{clusters:3} clusters: wild cluster test {wild:5.1%}, cluster-robust t {student:5.1%}", flush=True)
