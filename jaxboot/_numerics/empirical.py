"""The distribution of a set of Monte Carlo draws."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import backend
from jaxboot._numerics import selection
from jaxboot._numerics.layout import computed_once, materialize_floats, take_along
from jaxboot._numerics.reduce import folded, root, unit_scaled

_FOLDS = 32  # XLA hands a longer sum to slow kernels of its own
_PROBES = 512  # of the ordered draws, evenly spaced, among which clumps are looked for
_LEAST_CLUMP = 6  # distinct values among those. Fewer may be the steps of a median or of counts.


def gap(high: Array, low: Array) -> Array:
    """`high − low`, which is 0 between equal infinities."""
    return jnp.where(jnp.isinf(low) & (high == low), 0, high - low)


class Empirical:
    """Draws of k components, given with shape (draws, k). NaN takes no part, and infinities are ordered.

    Every attribute and result has one entry for each component. What goes unused is never computed.

    >>> draws = jb.methods.Empirical(jnp.array([[3.0], [1.0], [jnp.nan], [2.0]]))
    >>> int(draws.count[0]), float(draws.quantile(0.5)[0])
    (3, 2.0)
    """

    def __init__(self, draws: Array) -> None:
        self.values = draws.T
        self.valid = ~jnp.isnan(self.values)
        self.number = self.valid.sum(axis=-1, dtype=np.int32)
        self.count = self.number.astype(draws.dtype)
        self.ordered = selection.sort(jnp.where(self.valid, self.values, jnp.inf))

    def finite(self) -> "Empirical":
        """The distribution of the finite draws alone."""
        return Empirical(jnp.where(jnp.isfinite(self.values), self.values, jnp.nan).T)

    def average(self, values: Array) -> Array:
        """The mean of `values`, shaped (k, draws), over the valid draws."""
        return jnp.where(self.valid, values, 0).sum(axis=-1) / self.count

    def moments(self, near: Array) -> tuple[Array, Array, Array, Array]:
        """Mean less `near`, SD (divisor count − 1), skewness and kurtosis. An infinite draw makes the SD infinite."""
        offsets = jnp.where(self.valid, self.values - near[:, None], 0)
        shift = self.average(offsets)
        units, scale = unit_scaled(jnp.where(self.valid, offsets - shift[:, None], 0), axis=-1)
        second, third, fourth = (self.average(units**power) for power in (2, 3, 4))
        deviation = scale * root(second * self.count / (self.count - 1))
        deviation = jnp.where(~jnp.isfinite(shift) & jnp.isfinite(near) & (self.number > 0), jnp.inf, deviation)
        return shift, deviation, third / second**1.5, fourth / second**2

    def deviation(self, near: Array) -> Array:
        """The SD alone."""
        # The moments read the draws several times, and each reader would otherwise make them again.
        return Empirical(materialize_floats(self.values).T).moments(near)[1]

    def at(self, place: Array) -> Array:
        """The order statistic at `place`, counted from 1, interpolated, and held at the extremes."""
        last = jnp.maximum(self.count, 1)
        place = jnp.clip(place, 1, last)
        # A place that is whole but for rounding must give a draw exactly: it matters for discrete data.
        whole = jnp.floor(place + 4 * jnp.finfo(place.dtype).eps * (last + 1))
        fraction = jnp.where(place - whole > 4 * jnp.finfo(place.dtype).eps * (last + 1), place - whole, 0)
        pair = jnp.minimum(whole[:, None] + np.array([[0, 1]], np.int8), last[:, None]).astype(np.int32) - 1
        ends = take_along(self.ordered, pair)
        low, high = ends[:, 0], ends[:, 1]
        endless = jnp.isinf(low) | jnp.isinf(high)
        value = low + fraction * jnp.where(endless, 0, high - low)
        value = jnp.where((fraction > 0) & jnp.isfinite(low) & endless, high, value)
        return computed_once(jnp.where(jnp.isnan(place) | (self.number == 0), jnp.nan, value))

    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest draw."""
        last = jnp.maximum(self.number - 1, 0)[:, None]
        return self.ordered[:, 0], take_along(self.ordered, last)[:, 0]

    def in_clumps(self, margin: Array | float) -> Array:
        """Whether many distinct values lie in each `margin`, a share of the range, and next to none between."""
        low, high = (end[:, None] for end in self.extremes())
        probes = self.ordered[:, :: -(-self.ordered.shape[-1] // _PROBES)]
        below, above = probes[:, :-1], probes[:, 1:]
        rounding = 16 * jnp.finfo(low.dtype).eps * jnp.maximum(-low, high)
        distinct = (above - below > rounding) & (above <= high)
        left, right = above < low + margin * (high - low), above > high - margin * (high - low)
        lower, upper, between = jnp.stack([left & distinct, right & distinct, ~left & ~right]).sum(-1, dtype=np.int32)
        return jnp.minimum(lower, upper) >= _LEAST_CLUMP + 8 * between

    def place(self, p: Array | float, interpolation: str = "weibull") -> Array:
        """Where the quantile at `p` lies among the order statistics."""
        return (self.count + 1) * p if interpolation == "weibull" else (self.count - 1) * p + 1

    def quantile(self, p: Array | float, interpolation: str = "weibull") -> Array:
        """The quantile at `p`, by NumPy's 'weibull' or 'linear' rule."""
        return self.at(self.place(p, interpolation))

    def share_below(self, value: Array, tolerance: Array | float = 0) -> Array:
        """The share of draws below `value`. Those within `tolerance` of it count half."""
        low, high = (value - tolerance)[:, None], (value + tolerance)[:, None]
        halves = (self.values < low).astype(np.int32) + (self.values <= high)
        if self.values.shape[-1] >= 2**15:
            return self.average(halves.astype(self.values.dtype)) / 2
        # One pass counts both these and the valid draws, which is most of the cost of a double bootstrap.
        both = jnp.where(self.valid, halves + 2**16, 0)
        if backend.current().streaming and both.shape[-1] <= _FOLDS**2:
            both = jax.vmap(lambda row: folded(jnp.add, row, 0, _FOLDS))(both)
        both = both.sum(axis=-1, dtype=np.int32)
        return (both & (2**16 - 1)).astype(self.values.dtype) / (2 * (both >> 16)).astype(self.values.dtype)
