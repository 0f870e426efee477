"""Resampling whole clusters."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.status import Status, flag
from jaxboot._base.types import Arrays
from jaxboot._numerics.layout import float_type, materialize, take
from jaxboot._resamples import Draws, NewData, Rows, Units, Weights, n_rows
from jaxboot._resamples.clusters import ClusteredRows, ClusterWeights
from jaxboot.plans._labels import Labelled, numbered, refuse_name
from jaxboot.plans._plan import FEWEST, Plan, Sampler
from jaxboot.plans._stratified import rows_within, strata_flags
from jaxboot.plans._words import sum_over_copies
from jaxboot.random._cipher import fold_in
from jaxboot.random._indices import indices


class Cluster(Labelled):
    """Whole clusters of any sizes, with replacement (Davison and Hinkley 1997, section 3.8).

    A row's weight is the number of times that its cluster was drawn, so in `core` the statistic must accept weights.
    The jackknife leaves out a cluster. With `within=True` the rows of every drawn cluster are resampled too,
    which counts the variation within clusters twice and so widens the interval. With `strata`, a label for each
    row, every stratum keeps its number of clusters. Fewer than 8 clusters are flagged as a small sample.

    >>> plan = jb.plans.Cluster(["a", "a", "b", "c", "c", "c"])
    >>> [round(float(v), 3) for v in jb.core.jackknife([1, 3, 8, 2, 2, 2], "mean", plan=plan).values]
    [3.5, 2.0, 4.0]
    """

    within: bool = False
    strata: ArrayLike | None = dataclasses.field(default=None, kw_only=True)
    _n_strata: int = dataclasses.field(init=False, default=0)

    _by_row: ClassVar[tuple[str, ...]] = ("labels", "strata")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(within=checks.boolean("within", self.within))
        if isinstance(self.labels, np.ndarray) and self._n_groups < 2:
            raise ValueError("labels must name at least 2 clusters. One cluster cannot show how clusters vary.")
        if self.strata is None or isinstance(self.strata, str) or isinstance(self.labels, str):
            return
        strata, count = numbered(self.strata, "strata")
        if len(strata) != len(self.labels):
            raise ValueError(f"strata has {len(strata)} labels, and must have one for each of {len(self.labels)} rows.")
        if not is_traced((strata, self.labels)):
            of_cluster = np.zeros(self._n_groups, np.int32)
            of_cluster[self.labels] = strata
            if (astray := np.flatnonzero(of_cluster[self.labels] != strata)).size:
                raise ValueError(
                    f"strata must hold each cluster whole, but that of row {astray[0]} lies in several. If the "
                    "clusters are numbered afresh in each stratum, give them labels that include the stratum."
                )
        self._set(strata=strata, _n_strata=count)

    def _once_each(self, data: Arrays) -> "_Copies":
        refuse_name(self.strata)
        codes = self._codes(data)
        sizes = jax.ops.segment_sum(jnp.ones_like(codes), codes, self._n_groups)
        # Traced labels have room for more clusters than there are. The spare ones get a stratum of their own.
        clusters = _Copies(codes, sizes, (lax.iota(np.int32, self._n_groups) <= codes.max()).astype(np.int32))
        if self.strata is None:
            return clusters
        strata = jnp.full(self._n_groups, self._n_strata, np.int32).at[codes].set(jnp.asarray(self.strata))
        return clusters._replace(strata=strata, n_strata=self._n_strata + 1)

    def observed(self, data: Arrays) -> Draws:
        clusters = self._once_each(data)
        return (ClusteredRows(n_rows(data), clusters=clusters.holding(clusters.copies)),)

    def sampler(self, data: Arrays) -> Sampler:
        clusters = self._once_each(data)
        if not self.within:
            return clusters.sampler(data)
        rows, tally = rows_within(clusters.of_row, self._n_groups), clusters.tally()

        def counts(key: Array) -> Array:
            return Rows(rows(key)).counts(clusters.of_row.size, np.int32)

        def draw(key: Array) -> Weights:
            copies = materialize(take(tally(key), clusters.of_row))
            return Weights(sum_over_copies(fold_in(key, 0), copies, counts).astype(float_type()))

        return draw

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return self._once_each(data).units(data)

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        return self._once_each(data).degrees_of_freedom(data)

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array:
        clusters = self._once_each(data)
        status = flag(Status.SMALL_SAMPLE, clusters.copies.sum() < FEWEST)
        if clusters.strata is None:
            return status
        astray = take(clusters.strata, clusters.of_row) != jnp.asarray(self.strata)
        return status | strata_flags(clusters.by_stratum()) | flag(Status.INVALID, astray.any())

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
    sizes: Array
    copies: Array
    strata: Array | None = None  # of each cluster
    n_strata: int = 1

    def holding(self, copies: Array) -> ClusterWeights:
        return ClusterWeights(self.of_row, self.sizes, copies.astype(float_type()))

    def observed(self, data: Arrays) -> Draws:
        return (self.holding(self.copies),)

    def by_stratum(self) -> Array:
        """How many clusters each stratum has."""
        assert self.strata is not None
        return jax.ops.segment_sum(self.copies, self.strata, self.n_strata)

    def tally(self) -> Callable[[Array], Array]:
        """A function from a key to how often each cluster is drawn."""
        places, count = lax.iota(np.int32, self.copies.size), self.copies.sum(dtype=np.int32)
        owners, real = jnp.repeat(places, self.copies, total_repeat_length=places.size), places < count
        among = None
        if self.strata is not None:
            among = rows_within(jnp.where(real, take(self.strata, owners), self.n_strata - 1), self.n_strata)

        def draw(key: Array) -> Array:
            chosen = take(owners, among(key) if among else indices(key, count, places.shape))
            return jnp.zeros_like(chosen).at[chosen].add(real.astype(np.int32), mode="promise_in_bounds")

        return draw

    def sampler(self, data: Arrays) -> Sampler:
        tally = self.tally()
        return lambda key: self.holding(tally(key))

    def units(self, data: Arrays) -> tuple[Units, ...]:
        # As floats, because JAX divides int32 in float32.
        return (Units(self.copies.size, self.of_row, self.strata, self.n_strata, self.copies.astype(float_type())),)

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        if self.strata is None:
            return self.copies.sum() - 1
        return jnp.maximum(self.copies.sum() - (self.by_stratum() > 0).sum(), 1)

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        assert isinstance(draw, tuple)
        part = draw[0]
        if isinstance(part, ClusterWeights):
            return self._replace(copies=part.copies.astype(np.int32)), data
        copies = jax.ops.segment_max(part.counts(self.of_row.size, np.int32), self.of_row, self.copies.size)
        return self._replace(copies=jnp.maximum(copies, 0)), data
