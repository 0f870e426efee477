"""The standard error of a statistic of a time series, from the slowest swings of its block jackknife."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._engine.leverage import remnant
from jaxboot._engine.problem import Problem
from jaxboot._numerics.layout import take
from jaxboot._numerics.linalg import product
from jaxboot._numerics.reduce import nonzero, root, unit_scaled
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import Rows, Weights, n_rows
from jaxboot.stats._ols import Ols

_MOST_BLOCKS, _MOST_GROUPS = 64, 16
_FEWEST_WAVES, _MOST_WAVES = 6, 16
_NOISY = range(32, 449)  # lengths of series whose blocks are too short to average out noise, and enough to group


class LongRun(NamedTuple):
    error: Array
    df: Array
    stretches: Array  # how many independent blocks would tell as much
    memory: Array  # the correlation of one block with the next


def _cover(n: int, most: int) -> tuple[np.ndarray, int]:
    """The starts and the length of at most so many equal blocks that cover n places. Some may overlap."""
    length = -(-n // most)
    count = -(-n // length)
    return np.arange(count) * (n - length) // max(count - 1, 1), length


def block_shares(problem: Problem) -> Array:
    """Each block's share of the estimate's error, from leaving it out."""
    n = n_rows(problem.data)
    starts, length = _cover(n, _MOST_BLOCKS)

    def change(block: Array) -> Array:
        start = take(jnp.asarray(starts, np.int32), block)
        if isinstance(problem.statistic, Ols):
            place = lax.iota(np.int32, n) - start
            weights = jnp.where((place >= 0) & (place < length), remnant(problem), 1)
            return problem.value((Weights(weights),)) - problem.estimate
        rows = lax.iota(np.int32, n - length)
        return problem.value((Rows(jnp.where(rows < start, rows, rows + length)),)) - problem.estimate

    changes = tiled_map(change, len(starts))
    return (changes.mean(axis=0, keepdims=True) - changes) * ((n - length) / (len(starts) * length))


def long_run(problem: Problem, most_waves: Array | float) -> LongRun:
    """The figures from the blocks, or in a short series from groups of them if those give the wider interval."""
    n, (shares, scale) = n_rows(problem.data), unit_scaled(block_shares(problem))
    found = _from_waves(shares, n, most_waves, 1)
    if n in _NOISY:  # noise hides a slow swing from the correlation of neighbours, but never wholly
        starts, length = _cover(len(shares), _MOST_GROUPS)
        groups = shares[starts[:, None] + np.arange(length)].sum(axis=1) * (len(shares) / (len(starts) * length))
        other = _from_waves(groups - groups.mean(axis=0, keepdims=True), n, most_waves, 2 * found.memory)
        wider = other.error / (1 - 1 / other.df) > found.error / (1 - 1 / found.df)  # roughly as Student's quantile
        found = jax.tree.map(lambda a, b: jnp.where(wider, a, b), other, found)
    return found._replace(error=scale * found.error)


def _from_waves(shares: Array, n: int, most_waves: Array | float, most_memory: Array | float) -> LongRun:
    """The mean square of the first cosine transforms, each raised by what an AR(1) spectrum has lost there."""
    count, kind = len(shares), shares.dtype
    waves = np.arange(1, min(np.clip(round(0.3 * n ** (2 / 3)), _FEWEST_WAVES, _MOST_WAVES), count - 1) + 1)
    angles = np.pi * waves / count
    powers = 2 * product(jnp.asarray(np.cos(np.outer(angles, np.arange(count) + 0.5)), kind), shares) ** 2

    memory = (shares[1:] * shares[:-1]).sum(axis=0) / nonzero((shares**2).sum(axis=0))
    memory = jnp.clip(memory + (1 + 4 * memory) / count, 0, most_memory)  # less its bias
    # Sums over blocks are more alike than the persistence of their rows would make them.
    memory = jnp.minimum(memory ** (3 / (2 + (count / n) ** 2)), max(1 - 2 / count, 0))
    lost = 1 + jnp.asarray(1 - np.cos(angles), kind)[:, None] * (2 * memory / (1 - memory) ** 2)[None]
    used = (jnp.asarray(waves, kind) <= jnp.maximum(most_waves, 2)).astype(kind)
    variance = (used[:, None] * lost * powers).sum(axis=0) / used.sum()

    stretches = count * (1 - memory) / (1 + memory)
    # With long memory the error rests on the estimate of that memory, which a few stretches give poorly.
    return LongRun(root(variance), jnp.minimum(jnp.maximum(1 + stretches / 3, 2), used.sum()), stretches, memory)
