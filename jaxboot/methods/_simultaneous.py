"""Bands that hold every component of a statistic at once."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status, flag
from jaxboot._base.types import DataFunction
from jaxboot._engine.resampling import Resampling
from jaxboot._engine.standard_errors import RULES, standard_errors
from jaxboot._numerics.empirical import Empirical
from jaxboot._numerics.reduce import nonzero
from jaxboot.methods._method import Bounds, Limit, Method, quantile_limit, sided


class Simultaneous(Method):
    """t ± s·q, where q is the `level` quantile of the largest |t* − t|/s* over all components.

    This is the sup-t band (Montiel Olea and Plagborg-Møller 2019): `level` is the chance that every component
    is covered. A one-sided band takes the largest signed deviation, and `p_value` gives single-step max-T
    adjusted p-values.

    By default s and s* are the replicates' standard deviation, which suits any plan. In small samples it is
    better to give each resample its own, by setting `standard_error` and `n_inner` as for `Studentized`.

    >>> x = np.random.default_rng(0).normal(size=(200, 5))
    >>> both = jb.interval(x, "mean", method=["simultaneous", "percentile"], key=0)
    >>> bool((both["simultaneous"].width > 1.2 * both["percentile"].width).all())
    True
    """

    standard_error: str | DataFunction | None = None
    n_inner: int = 100
    equal_tailed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not (self.standard_error is None or callable(self.standard_error)):
            self._set(standard_error=checks.choice("standard_error", self.standard_error, RULES))
        self._set(n_inner=checks.whole("n_inner", self.n_inner, 2))

    def _allows_for_small_strata(self) -> bool:
        return self.standard_error is not None

    def _deviations(self, fit: Resampling) -> tuple[Array, Array, Array]:
        """s, then (t* − t)/s* for every resample, and where s* is zero."""
        if self.standard_error is None:
            error, errors, replicates = fit.moments[1], fit.moments[1][None], fit.replicates
        else:
            (error, errors), replicates = standard_errors(fit, self.standard_error, self.n_inner), fit.aligned
        offsets = replicates - fit.estimate[None]
        offsets = jnp.where(jnp.abs(offsets) <= fit.tolerance[None], 0, offsets)
        ratios = jnp.where((errors > 0) & jnp.isfinite(errors), offsets / nonzero(errors), jnp.nan)
        return error, jnp.where(jnp.isinf(offsets), offsets, ratios), (errors == 0) & ~jnp.isinf(offsets)

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        error, deviations, zero = self._deviations(fit)
        # A component that is constant, unbounded or invalid is flagged on its own, and must not void the rest.
        endless = jnp.isinf(error)
        active = (fit.status & (Status.INVALID | Status.DEGENERATE) == 0) & ~endless
        sizes = jnp.abs(deviations) if side == "two-sided" else deviations if side == "lower" else -deviations
        complete = (~jnp.isnan(sizes) | ~active[None]).all(axis=1, keepdims=True)
        largest = jnp.where(complete, jnp.where(active[None], sizes, -jnp.inf).max(axis=1, keepdims=True), jnp.nan)
        draws = Empirical(jnp.where(active.any(), largest, 0))
        dropped, zeros = fit.count - draws.number, (zero & active[None]).any(axis=1).sum(dtype=np.int32)
        status = (
            flag(Status.ZERO_STANDARD_ERROR, (zeros > 0) | (error == 0))
            | flag(Status.FAILED_REPLICATES, dropped > zeros)
            | flag(Status.INFINITE_REPLICATES, endless | jnp.isinf(deviations).any(axis=0))
            | flag(Status.INVALID, (dropped > fit.count // 2) | (error < 0))
        )
        # Noise in s cancels from s·q as far as the component itself decides q.
        shared = 1 - 1 / jnp.maximum(active.sum().astype(error.dtype), 1)
        noise: dict[object, Array | float] = {None: shared / fit.count, "bootstrap": 1 / fit.count + 1 / self.n_inner}
        relative = jnp.sqrt(jnp.nan_to_num(fit.moments[3] - 1) / 4 * noise.get(self.standard_error, 0))

        def bounds(rate: Array) -> tuple[Limit, Limit]:
            q = quantile_limit(draws, 1 - rate)
            reach = jnp.where(status & Status.INVALID, jnp.nan, jnp.where(endless, jnp.inf, q.value * error))
            quality = error * jnp.hypot(q.mc_error, q.value * relative), q.status | status, q.needed
            low, high = (Limit(fit.estimate + s * reach, *quality, dropped - fit.n_failed) for s in (-1, 1))
            return sided(low, high, side)

        return bounds
