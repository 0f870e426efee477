"""Resamples that keep every row and change its weight."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxboot._base.record import Record
from jaxboot._base.types import Arrays
from jaxboot._numerics.reduce import HIGHEST


class Weights(Record):
    """A resample given as a weight for each row, on the scale of counts: the data itself has weights of 1.

    >>> float(jb.plans.Weights(jnp.array([2.0, 0.0, 1.0])).total(jnp.array([10.0, 20.0, 30.0])))
    50.0
    """

    weights: Array

    def size(self) -> Array:
        """The total weight."""
        return self.weights.sum()

    def counts(self, n: int, dtype: DTypeLike) -> Array:
        """The weights."""
        return self.weights.astype(dtype)

    def total(self, columns: Arrays, function: Callable[..., Arrays] = lambda rows: rows) -> Any:
        """The weighted sum of `function(columns)` over the rows."""
        return jax.tree.map(
            lambda v: jnp.tensordot(v, self.weights.astype(v.dtype), (0, 0), precision=HIGHEST), function(columns)
        )
