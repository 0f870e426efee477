"""Resampling within strata."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._numerics.layout import take
from jaxboot._resamples import Rows, Units, n_rows
from jaxboot.plans._labels import Labelled
from jaxboot.plans._plan import Sampler
from jaxboot.random._indices import indices


def rows_within(groups: Array, n_groups: int) -> Callable[[Array], Array]:
    """A function from a key to a row for every position, drawn from that position's group."""
    sizes = jnp.bincount(groups, length=n_groups).astype(np.int32)
    starts = take(jnp.cumsum(sizes, dtype=np.int32) - sizes, groups)
    by_group = jnp.argsort(groups).astype(np.int32)
    bounds = take(sizes, groups)
    return lambda key: take(by_group, starts + indices(key, bounds))


class Stratified(Labelled):
    """Rows within each stratum. Every position of a resample is filled from its own stratum.

    >>> plan = jb.plans.Stratified(["a", "a", "b", "b"])
    >>> resample = jb.bootstrap([1, 2, 10, 20], "mean", plan=plan, key=0).resample(0)
    >>> (resample > 5).tolist()
    [False, False, True, True]
    """

    def sampler(self, data: Any) -> Sampler:
        rows = rows_within(self._codes(data), self._n_groups)
        return lambda key: Rows(rows(key))

    def units(self, data: Any) -> tuple[Units, ...]:
        return (Units(n_rows(data), strata=self._codes(data), n_strata=self._n_groups),)

    def degrees_of_freedom(self, data: Any) -> Any:
        return n_rows(data) - (self._codes(data).max() + 1)
