"""The bootstrap-t: intervals from replicates that are each divided by their own standard error."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status, flag
from jaxboot._base.types import DataFunction
from jaxboot._engine.resampling import Resampling
from jaxboot._engine.standard_errors import RULES, standard_errors
from jaxboot._numerics.empirical import Empirical
from jaxboot.methods import _transforms
from jaxboot.methods._method import Bounds, Curve, Limit, Method, Sway, pair, quantile_limit


class _Pivot(NamedTuple):
    """T* for every resample, and the map between T and the parameter."""

    draws: Array
    of_value: Callable[[Array], Array]
    to_value: Callable[[Array], Array]
    status: Array
    dropped: Array
    scale_error: Array | float  # the relative Monte Carlo error of the estimate's standard error

    def limit(self, quantile: Limit) -> Limit:
        value, slope = jax.jvp(self.to_value, (quantile.value,), (jnp.ones_like(quantile.value),))
        error = jnp.abs(slope) * jnp.hypot(quantile.mc_error, quantile.value * self.scale_error)
        value = jnp.where(self.status & Status.INVALID, jnp.nan, value)
        return Limit(value, error, quantile.status | self.status, quantile.needed, self.dropped)


class Studentized(Method):
    """t − s·T⁻¹(1 − p), where T* = (t* − t)/s* and s* is the standard error of the same resample.

    `standard_error` is a function of the data like the statistic, or "delta", "jackknife" or "bootstrap"
    (`n_inner` resamples of each resample). The default is "delta" for functions of means, "bootstrap" for
    order statistics and for plans without a jackknife, and "jackknife" otherwise. "hybrid" takes s* from
    the delta method and s from the jackknife. The two agree in large samples, and in small ones from a long
    tail the jackknife's is larger, which offsets much of the usual undercoverage.

    `transform` sets the scale on which to work: "log", "logit", "sqrt", "artanh", a pair (function, inverse),
    or "stabilize", which estimates a scale of constant variance from the resamples (Tibshirani 1988).

    >>> method = jb.methods.Studentized(standard_error=lambda x: x.std(ddof=1) / len(x) ** 0.5)
    >>> ci = jb.interval(jb.datasets.manly(), "mean", method=method, key=0)
    >>> print(f"{ci.high:.1f}")
    1.9
    """

    standard_error: str | DataFunction | None = None
    n_inner: int = 100
    transform: str | _transforms.Transform | None = None

    def __post_init__(self) -> None:
        if not (self.standard_error is None or callable(self.standard_error)):
            self._set(standard_error=checks.choice("standard_error", self.standard_error, (*RULES, "hybrid")))
        self._set(n_inner=checks.whole("n_inner", self.n_inner, 2))
        self._set(transform=_transforms.checked(self.transform))

    def _allows_for_small_strata(self) -> bool:
        return self.transform != "stabilize"

    def _pivot(self, fit: Resampling) -> _Pivot:
        hybrid = self.standard_error == "hybrid"
        error, errors = standard_errors(fit, "delta" if hybrid else self.standard_error, self.n_inner)
        t, replicates = fit.estimate, fit.aligned
        if self.transform == "stabilize":
            forward, inverse = _transforms.stabilizing(Empirical(fit.drawn), errors)
            factor = fit.problem.plan.rescaling(fit.problem.data)
            centre, unit = forward(t), jnp.full_like(t, 1 if factor is None else factor)
            draws = jax.vmap(forward)(fit.drawn) - centre
            zero = jnp.zeros_like(draws, bool)
        else:
            forward, inverse = _transforms.functions(self.transform)
            centre, unit = jax.jvp(forward, (t,), (error,))
            if hybrid:
                wider = fit.influence.standard_error_of(forward)
                unit = jnp.where(jnp.isfinite(wider), jnp.sign(unit) * wider, unit)
            moved, units = jax.jvp(forward, (replicates,), (errors,))
            zero = (errors == 0) & jnp.isfinite(replicates)
            offsets = jnp.where(jnp.abs(replicates - t) <= fit.tolerance, 0, moved - centre)
            draws = jnp.where((errors > 0) & jnp.isfinite(units), offsets / jnp.where(zero, 1, units), jnp.nan)
            # An infinite replicate is the most extreme of its side, whatever its standard error.
            draws = jnp.where(jnp.isinf(replicates), replicates, draws)
        dropped = jnp.isnan(draws).sum(axis=0, dtype=np.int32) - fit.n_failed
        zeros = zero.sum(axis=0, dtype=np.int32)
        status = (
            flag(Status.ZERO_STANDARD_ERROR, (zeros > 0) | (unit == 0))
            | flag(Status.FAILED_REPLICATES, dropped > zeros)
            | flag(Status.INFINITE_REPLICATES, (jnp.isinf(replicates) & ~jnp.isfinite(errors)).any(axis=0))
            | flag(Status.INVALID, (dropped + fit.n_failed > fit.count - 2) | (error < 0))
        )
        # An inner bootstrap leaves noise in s, and some noise common to every s* because they share its key.
        kurtosis = fit.moments[3]
        noisy = error is fit.moments[1] and self.transform != "stabilize"
        scale_error = jnp.sqrt((kurtosis - 1) / 4 * (1 / fit.count + fit.common_noise / self.n_inner)) if noisy else 0.0
        return _Pivot(
            draws,
            lambda value: (centre - forward(value)) / unit,
            lambda pivot: inverse(centre - jnp.where(jnp.isinf(unit) & (pivot == 0), 0, unit) * pivot),
            status,
            dropped,
            scale_error,
        )

    def curve(self, fit: Resampling) -> Curve:
        pivot = self._pivot(fit)
        draws = Empirical(pivot.draws)
        return lambda p: pivot.limit(quantile_limit(draws, 1 - p))

    def position(self, fit: Resampling, value: Array) -> Array:
        pivot = self._pivot(fit)
        observed = pivot.of_value(value)
        return jnp.where(jnp.isnan(observed), jnp.nan, 1 - Empirical(pivot.draws).share_below(observed))

    def _sway(self, fit: Resampling) -> Sway:
        pivot = self._pivot(fit)
        return lambda p, value: pivot.draws < pivot.of_value(value)[None]


class Symmetric(Studentized):
    """t ± s·q, where q is the `level` quantile of |T*| (Hall 1988). One-sided, it is the studentized limit.

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method="symmetric", key=0)
    >>> bool(np.isclose(ci.high - ci.estimate, ci.estimate - ci.low))
    True
    """

    equal_tailed: ClassVar[bool] = False

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        if side != "two-sided":
            return super().bounds(fit, side)
        pivot = self._pivot(fit)
        sizes = Empirical(jnp.abs(pivot.draws))

        def bounds(error: Array) -> tuple[Limit, Limit]:
            size = quantile_limit(sizes, 1 - error)
            return pair(lambda value: pivot.limit(size._replace(value=value)), size.value, -size.value)

        return bounds
