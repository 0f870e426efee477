"""Resampling within strata."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot._numerics.layout import take
from jaxboot.plans._labels import Labelled
from jaxboot.plans._plan import Sampler
from jaxboot.random._draws import Rows, Units, n_rows
from jaxboot.random._indices import indices


class Stratified(Labelled):
    """Rows within each stratum. Every position of a resample is filled from its own stratum.

    >>> plan = jb.plans.Stratified(["a", "a", "b", "b"])
    >>> resample = jb.bootstrap([1, 2, 10, 20], "mean", plan=plan, key=0).resample(0)
    >>> (resample > 5).tolist()
    [False, False, True, True]
    """

    def sampler(self, data: Any) -> Sampler:
        strata = self.codes(data)
        sizes = jnp.bincount(strata, length=self._n_groups).astype(np.int32)
        starts = take(jnp.cumsum(sizes, dtype=np.int32) - sizes, strata)
        by_stratum = jnp.argsort(strata).astype(np.int32)
        bounds = take(sizes, strata)
        return lambda key: Rows(take(by_stratum, starts + indices(key, bounds)))

    def units(self, data: Any) -> tuple[Units, ...]:
        return (Units(n_rows(data), strata=self.codes(data), n_strata=self._n_groups),)

    def degrees_of_freedom(self, data: Any) -> Any:
        return n_rows(data) - (self.codes(data).max() + 1)
