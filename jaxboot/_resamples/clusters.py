"""Resamples of whole clusters, which a function of means reads from each cluster's sums."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.layout import materialize_floats, take
from jaxboot._resamples.deferred import Deferred, Tabulating
from jaxboot._resamples.rows import LeadingRows
from jaxboot._resamples.weights import Weights


def summable_parts(matrix: Array) -> Array:
    """Ever finer matrices, on a new second axis, that add up to this one.

    Each but the last lies on a grid on which any sum of its rows is exact. The last is too small for its rounding
    to matter.
    """
    info, parts = jnp.finfo(matrix.dtype), []
    for _ in range(1 if matrix.dtype == np.float64 else 2):
        fixed = lax.stop_gradient(matrix)
        power = jnp.frexp(jnp.abs(fixed).sum(axis=0, keepdims=True))[1] + 1 - info.nmant
        grid = jnp.ldexp(jnp.ones_like(fixed[:1]), jnp.maximum(power, info.minexp + 1))
        parts.append(jnp.where(jnp.isfinite(fixed), jnp.round(fixed / grid) * grid, 0))
        matrix = matrix - parts[-1]
    return jnp.stack([*parts, matrix], axis=1)


class ClusterWeights(Deferred, Tabulating, Weights):
    """`copies[g]` of cluster g, which has `sizes[g]` rows."""

    weights: Array = dataclasses.field(init=False)
    of_row: Array
    sizes: Array
    copies: Array

    def _build(self) -> Array:
        return materialize_floats(take(self.copies, self.of_row))

    def size(self) -> Array:
        return (self.copies * self.sizes.astype(self.copies.dtype)).sum()

    def tabulate(self, matrix: Array) -> Array:
        n, count = len(matrix), self.sizes.size
        if matrix.dtype == np.float64:
            return jax.ops.segment_sum(matrix, self.of_row, count)
        # A scatter adds its terms one by one, which would cost a large cluster several of float32's digits.
        ways = max(math.isqrt(n // count), 1)
        places = self.of_row * ways + lax.iota(np.int32, n) % ways
        sums = jax.ops.segment_sum(summable_parts(matrix), places, count * ways)
        return sums.reshape(count, ways, *sums.shape[1:]).sum(axis=1).sum(axis=1)

    def quick_total(self, matrix: Array, table: Array | None) -> Array | None:
        return None if table is None else Weights(self.copies).total(table)


class ClusteredRows(Tabulating, LeadingRows):
    """The data as observed, with its clusters."""

    clusters: ClusterWeights = dataclasses.field(kw_only=True)

    def tabulate(self, matrix: Array) -> Array:
        return self.clusters.tabulate(matrix)


def clusters_of(observed: object) -> ClusterWeights | None:
    """The clusters of an observed draw, if it has any."""
    if isinstance(observed, ClusteredRows):
        return observed.clusters
    return observed if isinstance(observed, ClusterWeights) else None
