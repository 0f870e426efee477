"""From a method's bounds to an `Interval`, and back to a p-value."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import expit, logit

from jaxboot._base.components import Structure
from jaxboot._base.status import Status, flag
from jaxboot._engine.resampling import Resampling
from jaxboot._inference.results import Interval
from jaxboot.methods._method import Bounds, Limit, Method, as_limit

SIDE_OF = {"two-sided": "two-sided", "greater": "lower", "less": "upper"}

_SCAN = 512


def method_bounds(method: Method, fit: Resampling, side: str) -> Bounds:
    """The method's bounds, with the flags and the special cases that all methods share."""
    bounds = method.bounds(fit, side)
    if method.uses_replicates:
        status, failed = fit.status, fit.n_failed
    else:
        status, failed = flag(Status.INVALID, ~fit.problem.valid), jnp.zeros(fit.estimate.shape, np.int32)
    invalid, constant = (status & Status.INVALID) != 0, (status & Status.DEGENERATE) != 0

    def settle(limit: Limit, open_ended: bool) -> Limit:
        limit, own = as_limit(limit), ~invalid & ~constant
        value = limit.value if open_ended else jnp.where(constant, fit.estimate, limit.value)
        return Limit(
            jnp.where(invalid, jnp.nan, value),
            jnp.where(constant, 0, limit.mc_error),
            status | own * limit.status,
            own * limit.needed,
            failed + own * limit.dropped,
        )

    def settled(error: Array) -> tuple[Limit, Limit]:
        low, high = bounds(error)
        return settle(low, side == "upper"), settle(high, side == "lower")

    return settled


def make_interval(
    bounds: Bounds, estimate: Array, level: Any, side: str, method: str, structure: Structure | None = None
) -> Interval:
    """The interval at one level or at a vector of them. `bounds` gets error rates shaped like `estimate`."""
    level = jnp.asarray(level)

    def at(level: Array) -> tuple[Limit, Limit]:
        error = jnp.where((level > 0) & (level < 1), 1 - level, jnp.nan).astype(estimate.dtype)
        low, high = bounds(jnp.broadcast_to(error, estimate.shape))
        return as_limit(low), as_limit(high)

    low, high = jax.vmap(at)(level) if level.ndim else at(level)
    status = low.status | high.status
    missing = jnp.isnan(low.value) | jnp.isnan(high.value)
    status |= flag(Status.INVALID, missing & (status & Status.EMPTY == 0))
    restore = structure.restore if structure else lambda value: value
    return Interval(
        low=restore(low.value),
        high=restore(high.value),
        estimate=restore(estimate),
        level=level,
        method=method,
        status=restore(status),
        mc_error=(restore(low.mc_error), restore(high.mc_error)),
        n_failed=restore(jnp.maximum(low.dropped, high.dropped)),
        resamples_needed=restore(jnp.maximum(low.needed, high.needed)),
        side=side,
    )


def inverted(method: Method, fit: Resampling, null: Array, alternative: str) -> tuple[Array, Limit]:
    """The least error rate at which the method's interval excludes `null`, and that interval's flags.

    B replicates resolve no tail below 1/(B + 1), so that is the floor.
    """
    bounds = method_bounds(method, fit, SIDE_OF[alternative])
    kind, null = fit.estimate.dtype, null.astype(fit.estimate.dtype)
    eps = jnp.finfo(kind).eps
    tails = 2 if alternative == "two-sided" else 1
    floor = jnp.full_like(null, 4 * eps)
    tolerance: Any = 0
    if method.uses_replicates:
        floor, tolerance = jnp.minimum(tails / (fit.distribution.count + 1), 1 - 4 * eps), fit.tolerance

    def excludes(error: Array) -> Array:
        low, high = bounds(error)
        return (null < low.value - tolerance) | (null > high.value + tolerance)

    ends = logit(floor), logit(jnp.full_like(null, 1 - 4 * eps))
    if not method.nested:  # the first crossing may not be the only one
        grid = jnp.linspace(ends[0], jnp.full_like(null, 7), _SCAN)
        hits = lax.map(lambda x: excludes(expit(x)), grid)
        first = jnp.argmax(hits, axis=0)[None]
        cell = [jnp.take_along_axis(grid, jnp.maximum(first - back, 0), axis=0)[0] for back in (1, 0)]
        ends = jnp.where(hits.any(axis=0), cell[0], grid[-1]), jnp.where(hits.any(axis=0), cell[1], ends[1])

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        out = excludes(expit(middle))
        return jnp.where(out, bracket[0], middle), jnp.where(out, middle, bracket[1])

    below, above = lax.fori_loop(0, jnp.finfo(kind).nmant - 6, halve, ends)
    never = (above == ends[1]) & (expit(above) >= 1 - 8 * eps)
    always = (below == ends[0]) & (ends[0] <= logit(floor))
    p = jnp.where(never, 1, jnp.where(always, floor, expit(above)))
    # Flags are read at a central level: those of the far tail say only that p is near its floor.
    low, high = bounds(jnp.full_like(null, 0.5))
    status = (low.status | high.status) & ~np.int32(Status.TOO_FEW_RESAMPLES)
    missing = jnp.isnan(low.value) | jnp.isnan(high.value) | jnp.isnan(null)
    error = jnp.sqrt(p * (tails - p) / fit.count) if method.uses_replicates else jnp.zeros_like(p)
    p = jnp.where(missing, jnp.nan, p)
    return p, Limit(p, error, status | flag(Status.INVALID, missing), 0, jnp.maximum(low.dropped, high.dropped))
