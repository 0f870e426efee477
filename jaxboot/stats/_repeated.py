"""A statistic that takes no weights, on resamples of whole clusters."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._base.types import Arrays, Value
from jaxboot._resamples import Draws, Rows, Units, n_rows
from jaxboot.stats._statistic import Bound, Edit, Editor, Statistic, arguments


class Repeated(Statistic):
    """`inner` of the rows, each as many times as its weight says.

    That has a fixed shape if every cluster has `size` rows. Without that, `inner` gets the weights.
    """

    inner: Statistic
    size: int = 0

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundRepeated(self, data, observed, separate)


class _BoundRepeated(Bound):
    statistic: Repeated

    def __call__(self, draws: Draws, more_clusters: int = 0) -> Value:
        n, inner, size = n_rows(self.data), self.statistic.inner, self.statistic.size
        counts = draws[0].counts(n, self.dtype)
        if not size:
            return inner(*arguments(self.data), weights=counts)
        times = jnp.round(counts).astype(np.int32)
        rows = jnp.repeat(lax.iota(np.int32, n), times, total_repeat_length=n + size * more_clusters)
        return inner(*arguments(Rows(rows).take(self.data)))

    def editor(self, units: Sequence[Units]) -> Editor:
        estimate = flatten(self(self.observed))

        def change(edits: Sequence[Edit]) -> Array:
            return flatten(self(self._edit_weights(units, edits), sum(int(step) for _, _, step in edits))) - estimate

        return change
