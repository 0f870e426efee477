"""The double bootstrap, which calibrates another method by trying it on every resample."""

from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics import normal
from jaxboot._numerics.empirical import Empirical, gap
from jaxboot._numerics.reduce import nonzero, root
from jaxboot.methods._method import Bounds, Curve, Limit, Method, MethodLike, as_limit, as_method, pair, quantile_limit

_STEP = 0.5  # in normal scores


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
    base: MethodLike = "percentile"
    calibrate: str = "tails"
    shared: bool = True

    def __post_init__(self) -> None:
        base = as_method(self.base, "base")
        if isinstance(base, Double) or not base.equal_tailed:
            raise ValueError(f"base must be a single, equal-tailed method such as 'bca', not {base.name!r}.")
        self._set(base=base)
        self._set(n_inner=checks.whole("n_inner", self.n_inner, 2))
        self._set(calibrate=checks.choice("calibrate", self.calibrate, ("tails", "level")))

    @property
    def _base(self) -> Method:
        return cast(Method, self.base)

    def _positions(self, fit: Resampling) -> Array:
        def position(inner: Resampling) -> Array:
            found = self._base.position(inner, fit.estimate)
            # Every limit of a resample whose own estimate is infinite lies on that side.
            return jnp.where(jnp.isfinite(inner.estimate), found, (1 - jnp.sign(inner.estimate)) / 2)

        name = "positions", repr(self.base), self.n_inner, self.shared
        return fit.memo(name, lambda: fit.nested(position, self.n_inner, self.shared))

    def _calibrated(self, fit: Resampling, positions: Array) -> Callable[[Array, Array | bool], Limit]:
        """The base method's limit at the quantile of `positions` at a given share, or at 1 less that if mirrored."""
        base, sway = self._base.curve(fit), self._base._sway(fit)
        edge = 1 / (max(fit.count, self.n_inner) + 1)
        dropped = jnp.isnan(positions).sum(axis=0) - fit.n_failed
        # Errors are carried as normal scores, in which both the level and the limit move nearly in a straight line.
        draws, scores = Empirical(positions), Empirical(normal.quantile(jnp.clip(positions, edge, 1 - edge)))

        def limit(share: Array, mirrored: Array | bool) -> Limit:
            level = quantile_limit(draws, share)
            pulls = (positions > level.value[None]) != mirrored
            p = jnp.clip(jnp.where(mirrored, 1 - level.value, level.value), edge, 1 - edge)
            found, z = as_limit(base(p)), normal.quantile(p)
            at_edge = jnp.minimum(level.value, 1 - level.value) < edge / 2

            inner = jnp.where(at_edge, 0, self.shared * fit.common_noise * p * (1 - p) / self.n_inner)
            outer = quantile_limit(scores, share).mc_error
            # The slope is read toward the middle, where the replicates lie thick.
            step = jnp.where(z > 0, -_STEP, _STEP)
            slope = gap(as_limit(base(normal.cdf(z + step))).value, found.value) / step
            # The same outer resamples give the level and the limit there.
            r = _correlation(pulls, sway(p, found.value), p)
            apart = root((1 - r**2) * outer**2 + inner * 2 * jnp.pi * jnp.exp(z**2))
            found = Limit(
                found.value,
                jnp.hypot(found.mc_error + slope * r * outer, slope * apart),
                found.status | level.status,
                jnp.maximum(found.needed, level.needed),
                jnp.maximum(found.dropped, dropped),
            )
            return found.flagged(Status.CALIBRATION_AT_EDGE, at_edge).flagged(Status.FAILED_REPLICATES, dropped > 0)

        return limit

    def curve(self, fit: Resampling) -> Curve:
        calibrated = self._calibrated(fit, self._positions(fit))
        return lambda p: calibrated(p, False)

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        if side != "two-sided" or self.calibrate == "tails":
            return super().bounds(fit, side)
        positions = self._positions(fit)
        calibrated = self._calibrated(fit, jnp.minimum(positions, 1 - positions))
        return lambda error: pair(lambda upper: calibrated(error, upper), jnp.array(False), jnp.array(True))


def _correlation(first: Array, second: Array, like: Array) -> Array:
    """Pearson's, along the first axis. It is 0 where either does not vary, and NaN counts as 0."""
    x, y = (jnp.where(jnp.isfinite(v), v, 0).astype(like.dtype) for v in (first, second))
    x, y = x - x.mean(axis=0, keepdims=True), y - y.mean(axis=0, keepdims=True)
    return jnp.clip((x * y).sum(axis=0) / nonzero(root((x**2).sum(axis=0) * (y**2).sum(axis=0))), -1, 1)
