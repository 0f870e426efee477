"""A statistic that takes no weights, on resamples of whole clusters or of a table of counts."""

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

    That has a fixed shape if every unit has `size` rows, and the samples then have their `totals`. Without a size,
    `inner` gets the weights.
    """

    inner: Statistic
    size: int = 0
    totals: tuple[int, ...] = ()

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundRepeated(self, data, observed, separate)


class _BoundRepeated(Bound):
    statistic: Repeated

    def __call__(self, draws: Draws, edits: Sequence[Edit] = ()) -> Value:
        inner, size = self.statistic.inner, self.statistic.size
        counts = tuple(draw.counts(n_rows(s), self.dtype) for draw, s in zip(draws, self.samples, strict=True))
        if not size:
            return inner(*arguments(self.data), weights=counts if self.separate else counts[0])
        parts = []
        for s, (own, total) in enumerate(zip(counts, self.statistic.totals, strict=True)):
            length = total + size * sum(int(step) for sample, _, step in edits if sample == s)
            rows = jnp.repeat(lax.iota(np.int32, own.size), jnp.round(own).astype(np.int32), total_repeat_length=length)
            parts.append(Rows(rows).take(self.samples[s]))
        return inner(*(parts if self.separate else arguments(parts[0])))

    def editor(self, units: Sequence[Units]) -> Editor:
        estimate = flatten(self(self.observed))

        def change(edits: Sequence[Edit]) -> Array:
            return flatten(self(self._edit_weights(units, edits), edits)) - estimate

        return change
