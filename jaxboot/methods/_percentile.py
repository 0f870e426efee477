"""Intervals that read the replicates' quantiles directly."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status, flag
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.empirical import Empirical, gap
from jaxboot.methods._method import Bounds, Curve, Limit, Method, Sway, quantile_limit

_GROUPS = 8


class _Interpolating(Method):
    interpolation: str = "weibull"

    def __post_init__(self) -> None:
        self._set(interpolation=checks.choice("interpolation", self.interpolation, ("weibull", "linear")))


class Percentile(_Interpolating):
    """G⁻¹(p), the (B + 1)p-th of the B ordered replicates. `interpolation="linear"` gives SciPy's rule.

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method="percentile", key=0)
    >>> print(f"{ci.low:.1f} {ci.high:.1f}")
    0.6 1.5
    """

    def curve(self, fit: Resampling) -> Curve:
        draws = fit.distribution
        return lambda p: quantile_limit(draws, p, self.interpolation)

    def position(self, fit: Resampling, value: Array) -> Array:
        return fit.distribution.share_below(value, fit.tolerance)

    def _sway(self, fit: Resampling) -> Sway:
        replicates = fit.replicates
        return lambda p, value: replicates > value[None]


class Basic(_Interpolating):
    """2t − G⁻¹(1 − p): the percentile interval, reflected about the estimate t.

    >>> ci = jb.interval(jb.datasets.manly(), "std", method="basic", key=0)
    >>> print(f"{ci.low:.1f}")
    0.7
    """

    def curve(self, fit: Resampling) -> Curve:
        draws = fit.distribution

        def limit(p: Array) -> Limit:
            opposite = quantile_limit(draws, 1 - p, self.interpolation)
            return opposite._replace(value=fit.estimate - (opposite.value - fit.estimate))

        return limit

    def position(self, fit: Resampling, value: Array) -> Array:
        return 1 - fit.distribution.share_below(2 * fit.estimate - value, fit.tolerance)

    def _sway(self, fit: Resampling) -> Sway:
        replicates = fit.replicates
        return lambda p, value: replicates < (2 * fit.estimate - value)[None]


class Shortest(Method):
    """The shortest window that holds `level` of the replicates. One-sided, it is the percentile limit.

    >>> both = jb.interval(jb.datasets.manly(), "mean", method=["shortest", "percentile"], key=0)
    >>> bool(both["shortest"].width <= both["percentile"].width)
    True
    """

    equal_tailed: ClassVar[bool] = False
    nested: ClassVar[bool] = False

    def curve(self, fit: Resampling) -> Curve:
        return Percentile().curve(fit)

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        if side != "two-sided":
            return super().bounds(fit, side)
        draws, replicates = fit.distribution, fit.replicates
        each = fit.count // _GROUPS

        def bounds(error: Array) -> tuple[Limit, Limit]:
            ends = _window(draws, error)
            noise = jnp.full_like(ends, jnp.nan)
            if each > 1:
                # The window's place converges as the cube root of the count, so an eighth has twice the error.
                groups = replicates[: each * _GROUPS].reshape(_GROUPS, each, -1)
                offsets = gap(jax.vmap(lambda part: _window(Empirical(part), error))(groups), ends[None])
                noise = jnp.where(jnp.isinf(offsets).any(axis=0), jnp.inf, offsets.std(axis=0, ddof=1) / 2)
            rarest = quantile_limit(draws, error / 2)
            status = flag(Status.TOO_FEW_RESAMPLES, rarest.status != 0)
            return Limit(ends[0], noise[0], status, rarest.needed), Limit(ends[1], noise[1], status, rarest.needed)

        return bounds


def _window(draws: Empirical, error: Array) -> Array:
    """Both ends of each component's shortest window."""
    slack = 4 * jnp.finfo(error.dtype).eps
    held = jnp.maximum(jnp.ceil((1 - error - slack) * draws.count), 1).astype(np.int32)
    last = jnp.arange(draws.ordered.shape[-1], dtype=np.int32) + held[:, None] - 1
    tops = jnp.take_along_axis(draws.ordered, last, axis=-1, mode="clip")
    best = jnp.argmin(jnp.where(last < draws.number[:, None], gap(tops, draws.ordered), jnp.inf), axis=-1)
    return jnp.stack([jnp.take_along_axis(v, best[:, None], axis=-1)[:, 0] for v in (draws.ordered, tops)])
