"""The double bootstrap, which calibrates another method by trying it on every resample."""

from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.empirical import Empirical, gap
from jaxboot._numerics.reduce import nonzero, root
from jaxboot.methods._method import Bounds, Curve, Limit, Method, MethodLike, as_limit, as_method, pair, quantile_limit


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

    def _calibrated(self, fit: Resampling, positions: Array) -> Callable[[Limit, Array], Limit]:
        """The base method's limit, from a calibrated p with its own error, and how each resample pulls that p."""
        base, sway = self._base.curve(fit), self._base._sway(fit)
        edge = 1 / (max(fit.count, self.n_inner) + 1)
        dropped = (~jnp.isfinite(positions)).sum(axis=0) - fit.n_failed

        def limit(level: Limit, pulls: Array) -> Limit:
            p = jnp.clip(level.value, edge, 1 - edge)
            found = as_limit(base(p))
            noise = jnp.sqrt(level.mc_error**2 + self.shared * fit.common_noise * p * (1 - p) / self.n_inner)
            low, high = pair(base, jnp.maximum(p - noise, edge), jnp.minimum(p + noise, 1 - edge))
            carried = gap(high.value, low.value) / 2
            # The same outer resamples give the level and the limit there.
            shared = _correlation(pulls, sway(p, found.value), p) * level.mc_error / nonzero(noise)
            error = jnp.hypot(found.mc_error + shared * carried, root(1 - shared**2) * carried)
            found = Limit(
                found.value,
                jnp.where(jnp.isinf(carried), jnp.inf, error),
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

        def limit(p: Array) -> Limit:
            level = quantile_limit(draws, p)
            return calibrated(level, positions > level.value[None])

        return limit

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        if side != "two-sided" or self.calibrate == "tails":
            return super().bounds(fit, side)
        positions = self._positions(fit)
        calibrated, nearer = self._calibrated(fit, positions), Empirical(jnp.minimum(positions, 1 - positions))

        def bounds(error: Array) -> tuple[Limit, Limit]:
            tail = quantile_limit(nearer, error)
            inward = tail.value[None] < nearer.values.T
            return pair(
                lambda p: calibrated(tail._replace(value=p), inward == (p < 0.5)[None]), tail.value, 1 - tail.value
            )

        return bounds


def _correlation(first: Array, second: Array, like: Array) -> Array:
    """Pearson's, along the first axis. It is 0 where either does not vary, and NaN counts as 0."""
    x, y = (jnp.where(jnp.isfinite(v), v, 0).astype(like.dtype) for v in (first, second))
    x, y = x - x.mean(axis=0, keepdims=True), y - y.mean(axis=0, keepdims=True)
    return jnp.clip((x * y).sum(axis=0) / nonzero(root((x**2).sum(axis=0) * (y**2).sum(axis=0))), -1, 1)
