"""Percentile intervals corrected for bias and for skewness."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status
from jaxboot._engine.influence import KINDS
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics import normal
from jaxboot.methods._method import Curve, Limit, Sway, quantile_limit
from jaxboot.methods._percentile import _Interpolating

# Its value, where it is 0 for want of a jackknife, and each resample's influence on it if it comes from them.
_Acceleration = tuple[Array | float, Array | bool, Array | None]


class BC(_Interpolating):
    """G⁻¹(Φ(2z₀ + z(p))), where Φ(z₀) is the share of replicates below the estimate (Efron 1981).

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method="bc", key=0)
    >>> print(f"{ci.low:.1f} {ci.high:.1f}")
    0.7 1.6
    """

    def _acceleration(self, fit: Resampling) -> _Acceleration:
        return 0.0, False, None

    def curve(self, fit: Resampling) -> Curve:
        draws, t, tolerance = fit.distribution, fit.estimate, fit.tolerance
        share = jnp.clip(draws.share_below(t, tolerance), 0.5 / draws.count, 1 - 0.5 / draws.count)
        z0 = normal.quantile(share)
        least, greatest = draws.extremes()
        at_edge = (least >= t - tolerance) | (greatest <= t + tolerance)
        a, flat, noise = self._acceleration(fit)

        def limit(p: Array) -> Limit:
            w = z0 + normal.quantile(p)
            beyond = 1 - a * w <= 0
            stretch = 1 / jnp.where(beyond, 1, 1 - a * w)
            z = z0 + w * stretch
            q = jnp.where(beyond, w > 0, normal.cdf(z))
            # The share below the estimate and the quantile come from the same draws, so their errors covary.
            slope = jnp.where(beyond, 0, (1 + stretch**2) * jnp.exp((z0**2 - z**2) / 2))
            variance = slope**2 * share * (1 - share) + q * (1 - q) - 2 * slope * (jnp.minimum(q, share) - q * share)
            if noise is not None:  # so does the acceleration
                pull = jnp.where(beyond, 0, (w * stretch) ** 2 * jnp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
                below = (draws.values <= draws.quantile(q)[:, None]).astype(q.dtype)
                others = slope[:, None] * (draws.values < t[:, None]).astype(q.dtype) - below
                own = pull[:, None] * noise.T
                variance += draws.average(own * (own + 2 * others))
            found = quantile_limit(draws, q, self.interpolation, jnp.maximum(variance, 0))
            found = found._replace(status=jnp.where(beyond, 0, found.status), needed=~beyond * found.needed)
            found = found.flagged(Status.EXTREME_ACCELERATION, beyond)
            return found.flagged(Status.ESTIMATE_AT_EDGE, at_edge).flagged(Status.FLAT_JACKKNIFE, flat)

        return limit

    def _sway(self, fit: Resampling) -> Sway:
        replicates = fit.replicates

        def sway(p: Array, value: Array) -> Array:
            through_bias = 2 * jnp.exp(-(normal.quantile(p) ** 2) / 2)
            return jnp.where(replicates < fit.estimate[None], through_bias[None], 0) + (
                replicates > value[None]
            ).astype(p.dtype)

        return sway


class BCa(BC):
    """G⁻¹(Φ(z₀ + w/(1 − a·w))) with w = z₀ + z(p) (Efron 1987). This is the default method.

    The acceleration a is ΣU³/(6(ΣU²)^1.5). `influence` says how U is found: by leaving each unit out
    ("negative"), by adding it again ("positive"), from pairs as well ("second-order", in quadratic time), or
    by differentiating a statistic of weights ("infinitesimal").

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method=jb.methods.BCa(influence="positive"), key=0)
    >>> print(f"{ci.low:.1f}")
    0.7
    """

    influence: str = "negative"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(influence=checks.choice("influence", self.influence, KINDS))

    def _acceleration(self, fit: Resampling) -> _Acceleration:
        plan = fit.problem.plan

        def each(function: Callable[..., Any], evaluate: bool = False) -> Array:
            return fit.each((lambda draw: fit.problem.value(function(draw))) if evaluate else function)

        own, noise = fit.memo("acceleration", lambda: plan._noisy_acceleration(fit.problem.data, fit.aligned, each))
        if own is not None:
            if self.influence != BCa.influence:
                raise ValueError(
                    f"plan {type(plan).__name__} finds the acceleration without a jackknife, so "
                    f"influence={self.influence!r} has no meaning. Leave it out."
                )
            known, kind = jnp.isfinite(own), fit.estimate.dtype
            noise = None if noise is None else jnp.where(jnp.isfinite(noise), noise, 0).astype(kind)
            return jnp.where(known, own, 0).astype(kind), ~known, noise
        return *fit.influence.acceleration(self.influence), None
