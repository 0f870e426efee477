"""Resampling within strata."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.status import Status, flag
from jaxboot._base.types import Arrays
from jaxboot._numerics.layout import take
from jaxboot._resamples import Draws, NewData, Rows, Units, n_rows
from jaxboot.plans._labels import Labelled
from jaxboot.plans._plan import FEWEST, Sampler
from jaxboot.random._indices import indices


def rows_within(groups: Array, n_groups: int) -> Callable[[Array], Array]:
    """A function from a key to a row for every position, drawn from that position's group."""
    sizes = jnp.bincount(groups, length=n_groups).astype(np.int32)
    starts = take(jnp.cumsum(sizes, dtype=np.int32) - sizes, groups)
    by_group = jnp.argsort(groups).astype(np.int32)
    bounds = take(sizes, groups)
    return lambda key: take(by_group, starts + indices(key, bounds))


def strata_flags(sizes: Array) -> Array:
    """A stratum loses one unit's worth of its variance, and a unit that is alone shows none to any method."""
    most = sizes.sum() // FEWEST
    return flag(Status.SMALL_STRATA, (sizes > 0).sum() > most) | flag(Status.SMALL_SAMPLE, (sizes == 1).sum() > most)


class Stratified(Labelled):
    """Rows within each stratum. Every position of a resample is filled from its own stratum.

    Strata that average fewer than 8 rows are flagged, except under the methods that allow for them.

    >>> plan = jb.plans.Stratified(["a", "a", "b", "b"])
    >>> resample = jb.core.bootstrap([1, 2, 10, 20], "mean", plan=plan, key=jax.random.key(0)).resample(0)
    >>> (resample > 5).tolist()
    [False, False, True, True]
    """

    def sampler(self, data: Arrays) -> Sampler:
        rows = rows_within(self._codes(data), self._n_groups)
        return lambda key: Rows(rows(key))

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return (Units(n_rows(data), strata=self._codes(data), n_strata=self._n_groups),)

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array:
        return strata_flags(jnp.bincount(self._codes(data), length=self._n_groups))

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        return n_rows(data) - (self._codes(data).max() + 1)
