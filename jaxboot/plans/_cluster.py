"""Resampling whole clusters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.status import Status, flag
from jaxboot._base.types import Arrays
from jaxboot._numerics.layout import float_type, materialize, take
from jaxboot._resamples import Draws, NewData, Rows, Units, Weights
from jaxboot.plans._labels import Labelled
from jaxboot.plans._plan import FEWEST, Plan, Sampler
from jaxboot.plans._stratified import rows_within
from jaxboot.plans._words import sum_over_copies
from jaxboot.random._cipher import fold_in
from jaxboot.random._indices import indices


class Cluster(Labelled):
    """Whole clusters of any sizes, with replacement (Davison and Hinkley 1997, section 3.8).

    A row's weight is the number of times that its cluster was drawn, so the statistic must accept weights.
    The jackknife leaves out a cluster. With `within=True` the rows of every drawn cluster are resampled too,
    which counts the variation within clusters twice and so widens the interval. Fewer than 8 clusters are
    flagged as a small sample.

    >>> plan = jb.plans.Cluster(["a", "a", "b", "c", "c", "c"])
    >>> [round(float(v), 3) for v in jb.core.jackknife([1, 3, 8, 2, 2, 2], "mean", plan=plan).values]
    [3.5, 2.0, 4.0]
    """

    within: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(within=checks.boolean("within", self.within))
        if not is_traced(self.labels) and self._n_groups < 2:
            raise ValueError("labels must name at least 2 clusters. One cluster cannot show how clusters vary.")

    def _once_each(self, data: Arrays) -> "_Copies":
        codes = self._codes(data)
        # Traced labels have room for more clusters than there are.
        return _Copies(codes, (lax.iota(np.int32, self._n_groups) <= codes.max()).astype(np.int32))

    def sampler(self, data: Arrays) -> Sampler:
        clusters = self._once_each(data)
        if not self.within:
            return clusters.sampler(data)
        rows = rows_within(clusters.of_row, self._n_groups)

        def counts(key: Array) -> Array:
            return Rows(rows(key)).counts(clusters.of_row.size, np.int32)

        def draw(key: Array) -> Weights:
            copies = clusters.tally(clusters.choose(key))
            return Weights(sum_over_copies(fold_in(key, 0), copies, counts).astype(float_type()))

        return draw

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return self._once_each(data).units(data)

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        return self._once_each(data).degrees_of_freedom(data)

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array:
        return flag(Status.SMALL_SAMPLE, self._once_each(data).copies.sum() < FEWEST)

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        if self.within:
            raise ValueError(
                "plan Cluster(within=True) cannot be nested, which this method needs: its weights do not tell "
                "the copies of a cluster apart. Use within=False, or method='bca'."
            )
        return self._once_each(data).nest(data, draw)


class _Copies(Plan):
    """The cluster plan for a data set that holds `copies[g]` of cluster g, as a resample does."""

    of_row: Array
    copies: Array

    def observed(self, data: Arrays) -> Draws:
        return (Weights(take(self.copies, self.of_row).astype(float_type())),)

    def choose(self, key: Array) -> Array:
        """Which of the copies are drawn. Those past their number are padding."""
        return indices(key, self.copies.sum(dtype=np.int32), self.copies.shape)

    def tally(self, chosen: Array) -> Array:
        """How often each row's cluster is among the chosen clusters."""
        real = lax.iota(np.int32, chosen.size) < self.copies.sum()
        times = jnp.zeros_like(chosen).at[chosen].add(real.astype(np.int32), mode="promise_in_bounds")
        return materialize(take(times, self.of_row))

    def sampler(self, data: Arrays) -> Sampler:
        room = self.copies.size
        owners = jnp.repeat(lax.iota(np.int32, room), self.copies, total_repeat_length=room)
        return lambda key: Weights(self.tally(take(owners, self.choose(key))).astype(float_type()))

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return (Units(self.copies.size, of_row=self.of_row, copies=self.copies),)

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        return self.copies.sum() - 1

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        assert isinstance(draw, tuple) and isinstance(draw[0], Weights)
        copies = jax.ops.segment_max(draw[0].weights.astype(np.int32), self.of_row, self.copies.size)
        return _Copies(self.of_row, jnp.maximum(copies, 0)), data
