"""Resampling blocks of a time series."""

import math
import numbers

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend, checks
from jaxboot._base.components import flatten
from jaxboot._base.record import is_array, is_traced
from jaxboot._base.types import Arrays, Data
from jaxboot._resamples import Draws, NewData, Units, n_rows
from jaxboot.plans._block_length import optimal_length
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.plans._runs import EqualRuns, GeometricRuns, Series

# Running sums pay from this many rows, in blocks of this length.
_LONG_SERIES, _LONG_BLOCK = 256, 4


class Block(Plan):
    """Runs of consecutive rows of a stationary time series, joined until there are n rows.

    "stationary" blocks have geometric lengths with mean `length` (Politis and Romano 1994). "circular" ones
    all have that length (Politis and Romano 1992). Both wrap around the end of the series, and "moving"
    blocks do not (Künsch 1989). With `length=None` it is estimated from each data set: see `length_for`.

    >>> plan = jb.plans.Block(3, kind="moving")
    >>> resample = jb.bootstrap(np.arange(9), "mean", plan=plan, key=0).resample(0)
    >>> np.diff(resample.reshape(3, 3)).tolist()
    [[1.0, 1.0], [1.0, 1.0], [1.0, 1.0]]
    """

    length: Array | float | None = None
    kind: str = "stationary"

    def __post_init__(self) -> None:
        self._set(kind=checks.choice("kind", self.kind, ("stationary", "circular", "moving")))
        length = self.length
        if length is None or (is_traced(length) and jnp.ndim(length) == 0):
            return
        length = np.asarray(length).item() if getattr(length, "shape", None) == () else length
        if self.kind != "stationary":
            length = checks.whole("length", length)
        elif isinstance(length, bool) or not isinstance(length, numbers.Real):
            raise TypeError(f"length must be a number of rows, or None to estimate it, not {length!r}.")
        elif not 1 <= float(length) < math.inf:
            raise ValueError(f"length must be at least 1, or None to estimate it, not {length!r}.")
        self._set(length=length)

    def length_for(self, data: Data) -> Array | float:
        """The block length that this plan uses on `data`: its own, or else Politis and White's (2004).

        That estimate is rounded up, and is the longest that any column calls for.

        >>> int(jb.plans.Block().length_for(np.sin(np.arange(200) / 9))) > 10
        True
        """
        if self.length is not None:
            return self.length
        parts = jax.tree.leaves(data, is_leaf=lambda v: isinstance(v, list))
        arrays = [(part if is_array(part) else np.asarray(part)) * 1.0 for part in parts]
        # Offsets are taken first, so that a series far from zero survives float32.
        columns = lax.stop_gradient(flatten([array - array[:1] for array in arrays], leading=1))
        lengths = jax.vmap(lambda series: optimal_length(series, self.kind == "stationary"), 1)(columns)
        return jnp.maximum(jnp.ceil(lengths.max()), 1).astype(np.int32)

    def observed(self, data: Arrays) -> Draws:
        short = isinstance(self.length, int | float) and self.length < _LONG_BLOCK
        if short or n_rows(data) < _LONG_SERIES or not backend.current().streaming:
            return super().observed(data)
        return (Series(n_rows(data)),)

    def sampler(self, data: Arrays) -> Sampler:
        n, length = n_rows(data), self.length_for(data)
        known = not is_array(length)
        if known and length >= n:
            raise ValueError(f"length={length} must be less than the data's {n} rows. Pass None to estimate it.")
        if self.kind == "stationary":
            return lambda key: GeometricRuns(key, n, jnp.asarray(length, np.float32))
        count = -(-n // int(length)) if known else n
        length = jnp.clip(jnp.asarray(length).astype(np.int32), 1, n)
        bound = n if self.kind == "circular" else n - length + 1
        return lambda key: EqualRuns(key, n, length, bound, count)

    def rescaling(self, data: Arrays) -> Array | float | None:
        if self.length is None or not is_array(self.length):
            return None
        # A traced length cannot be refused, and rows cannot be NaN, so a bad one voids the replicates here.
        whole = self.kind == "stationary" or self.length % 1 == 0
        return jnp.where((self.length >= 1) & (self.length < n_rows(data)) & whole, 1.0, jnp.nan)

    def units(self, data: Arrays) -> tuple[Units, ...]:
        raise ValueError(
            "plan Block has no jackknife, which this method needs: leaving out single rows treats them as "
            "independent. Use method='auto', or else 't' or 'symmetric'."
        )

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        return jnp.maximum(n_rows(data) / self.length_for(data) - 1, 1)

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        # The joins in a resample would mislead a fresh estimate of the length.
        return self._replace(length=self.length_for(data)), super().nest(data, draw)[1]

    def subset(self, rows: np.ndarray) -> Plan:
        rows = np.asarray(rows)
        if (np.diff(np.flatnonzero(rows) if rows.dtype == bool else rows) != 1).any():
            raise ValueError(
                "plan Block cannot drop rows from within a time series, because rows that lie apart would become "
                "neighbours. Fill the gaps or pass one unbroken stretch."
            )
        return self
