"""The double bootstrap, which calibrates another method by trying it on every resample."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.empirical import Empirical
from jaxboot.methods._method import Bounds, Curve, Limit, Method, as_limit, as_method, pair, quantile_limit


class Double(Method):
    """The `base` method at the level that makes it right when the data plays the population (Beran 1987).

    Each resample has `n_inner` resamples of its own, which give u*: the p at which its base limit meets the
    estimate. The limit at p is the base limit at U⁻¹(p), where U is the distribution of u*.
    `calibrate="level"` finds one level for both tails instead, from |2u* − 1|.

    With `shared`, all resamples use one inner pattern. That leaves the distribution of each u* as it is, and
    makes a function of means one matrix product.

    >>> method = jb.methods.Double(n_inner=999)
    >>> ci = jb.interval(jb.datasets.manly(), "mean", method=method, level=0.9, n_resamples=1999, key=0)
    >>> bool(0.6 < ci.low < 0.8)
    True
    """

    n_inner: int = 999
    base: Any = "percentile"
    calibrate: str = "tails"
    shared: bool = True

    def __post_init__(self) -> None:
        base = as_method(self.base, "base")
        if isinstance(base, Double) or not base.equal_tailed:
            raise ValueError(f"base must be a single, equal-tailed method such as 'bca', not {base.name!r}.")
        self._set(base=base)
        self._set(n_inner=checks.whole("n_inner", self.n_inner, 2))
        self._set(calibrate=checks.choice("calibrate", self.calibrate, ("tails", "level")))

    def _positions(self, fit: Resampling) -> Array:
        def position(inner: Resampling) -> Array:
            found = self.base.position(inner, fit.estimate)
            return jnp.where(jnp.isfinite(inner.estimate), found, jnp.nan)

        name = "positions", repr(self.base), self.n_inner, self.shared
        return fit.memo(name, lambda: fit.nested(position, self.n_inner, self.shared))

    def _calibrated(self, fit: Resampling, positions: Array) -> Callable[[Limit], Limit]:
        """A function from a calibrated p, with its own error, to the base method's limit there."""
        base = self.base.curve(fit)
        edge = 1 / (max(fit.count, self.n_inner) + 1)
        dropped = (~jnp.isfinite(positions)).sum(axis=0) - fit.n_failed

        def limit(level: Limit) -> Limit:
            p = jnp.clip(level.value, edge, 1 - edge)
            found = as_limit(base(p))
            noise = jnp.sqrt(level.mc_error**2 + self.shared * fit.common_noise * p * (1 - p) / self.n_inner)
            low, high = pair(base, jnp.maximum(p - noise, edge), jnp.minimum(p + noise, 1 - edge))
            found = Limit(
                found.value,
                jnp.hypot(found.mc_error, (high.value - low.value) / 2),
                found.status | level.status,
                jnp.maximum(found.needed, level.needed),
                jnp.maximum(found.dropped, dropped),
            )
            at_edge = jnp.minimum(level.value, 1 - level.value) < edge / 2
            return found.flagged(Status.CALIBRATION_AT_EDGE, at_edge).flagged(Status.FAILED_REPLICATES, dropped > 0)

        return limit

    def curve(self, fit: Resampling) -> Curve:
        positions = self._positions(fit)
        calibrated, draws = self._calibrated(fit, positions), Empirical(positions)
        return lambda p: calibrated(quantile_limit(draws, p))

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        if side != "two-sided" or self.calibrate == "tails":
            return super().bounds(fit, side)
        positions = self._positions(fit)
        calibrated, nearer = self._calibrated(fit, positions), Empirical(jnp.minimum(positions, 1 - positions))

        def bounds(error: Array) -> tuple[Limit, Limit]:
            tail = quantile_limit(nearer, error)
            return pair(lambda p: calibrated(tail._replace(value=p)), tail.value, 1 - tail.value)

        return bounds
