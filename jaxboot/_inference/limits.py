"""From a method's bounds to an `Interval`, and back to a p-value."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import expit, logit

from jaxboot._base.components import Structure
from jaxboot._base.status import Status, flag
from jaxboot._base.types import Level
from jaxboot._engine.resampling import Resampling
from jaxboot._inference.results import Interval
from jaxboot._numerics.layout import computed_once
from jaxboot._numerics.reduce import divide
from jaxboot.methods import Basic, Normal, Percentile, Studentized, Symmetric
from jaxboot.methods._method import Bounds, Limit, Method, as_limit

SIDE_OF = {"two-sided": "two-sided", "greater": "lower", "less": "upper"}

_SCAN = 512
_USUAL_TAILS = 200  # each tail of a whole-percent level is a multiple of one in this many


def method_bounds(method: Method, fit: Resampling, side: str) -> Bounds:
    """The method's bounds, with the flags and the special cases that all methods share."""
    bounds = method.bounds(fit, side)
    if method.uses_replicates:
        status, failed = fit.status | flag(Status.SMALL_SAMPLE, fit.problem.is_tiny), fit.n_failed
    else:
        status = flag(Status.INVALID, ~fit.problem.valid) | fit.problem.flags
        failed = jnp.zeros(fit.estimate.shape, np.int32)
    if method._allows_for_small_strata():
        status &= ~np.int32(Status.SMALL_STRATA)
    if method._allows_for_few_clusters():
        status &= ~np.int32(Status.SMALL_SAMPLE)
    invalid, constant = (status & Status.INVALID) != 0, (status & Status.DEGENERATE) != 0

    def settle(limit: Limit, open_ended: bool) -> Limit:
        limit, own = as_limit(limit), ~invalid & ~constant
        value = limit.value if open_ended else jnp.where(constant, fit.estimate, limit.value)
        return Limit(
            jnp.where(invalid, jnp.nan, value),
            jnp.where(constant | (jnp.isinf(value) & jnp.isnan(limit.mc_error)), 0, limit.mc_error),
            status | own * limit.status,
            own * limit.needed,
            failed + own * limit.dropped,
        )

    def settled(error: Array) -> tuple[Limit, Limit]:
        low, high = bounds(error)
        return settle(low, side == "upper"), settle(high, side == "lower")

    return settled


def make_interval(
    bounds: Bounds, estimate: Array, level: Level, side: str, method: str, structure: Structure | None = None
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
        mc_error=(restore(jnp.asarray(low.mc_error)), restore(jnp.asarray(high.mc_error))),
        n_failed=restore(jnp.maximum(low.dropped, high.dropped)),
        resamples_needed=restore(jnp.maximum(low.needed, high.needed)),
        side=side,
    )


class Quality(NamedTuple):
    """What is known of a p-value's quality, as `Limit` has it for a limit."""

    mc_error: Array
    status: Array
    dropped: Array


def inverted(method: Method, fit: Resampling, null: Array, alternative: str) -> tuple[Array, Quality]:
    """The least error rate at which the method's interval excludes `null`, with its error and flags.

    The B replicates' quantiles resolve no tail below 1/(B + 1), so that is the floor of a method that reads them.
    Where limits are plain order statistics and every whole-percent level falls on one, only the multiples of
    that floor are tried. This gives the classical (k + 1)/(B + 1), and changes no verdict at those levels.
    """
    bounds = jax.jit(method_bounds(method, fit, SIDE_OF[alternative]))  # traced once for its four uses
    kind, null = fit.estimate.dtype, null.astype(fit.estimate.dtype)
    least = jnp.full_like(null, 4 * jnp.finfo(kind).eps)
    tails = 2 if alternative == "two-sided" and not isinstance(method, Symmetric) else 1
    tolerance = fit.tolerance if method.uses_replicates else 0
    count = fit.count - jnp.maximum(*(limit.dropped for limit in bounds(jnp.full_like(null, 0.5))))
    steps = (count + 1).astype(kind) / tails
    ranked = method.uses_replicates and not isinstance(method, Normal)
    floor = jnp.minimum(divide(jnp.ones_like(null), steps), 1 - least) if ranked else least
    stepped = _reads_order_statistics(method) & ((count + 1) % _USUAL_TAILS == 0)

    def rate(x: Array) -> Array:
        return divide(jnp.where(stepped, jnp.ceil(expit(x) * steps), expit(x)), jnp.where(stepped, steps, 1))

    def excludes(error: Array) -> Array:
        low, high = bounds(error)
        return (null < low.value - tolerance) | (null > high.value + tolerance)

    # The search starts below the floor, so that its ends stand for "always" and "never".
    first, last = logit(floor / 2), logit(1 - least)
    found = _first_true(lambda x: excludes(rate(x)), first, last, method.nested or alternative != "two-sided")
    p = computed_once(jnp.where(found >= last, 1, jnp.maximum(rate(found), floor)))

    # Flags are read at a usual level: those of the far tail would say only that p is near its floor.
    noise = jnp.sqrt(p * (tails - p) / count)
    near = jnp.maximum(p - 2 * noise, p / 2), jnp.minimum(p + 2 * noise, (1 + p) / 2)
    low, high = jax.vmap(bounds)(jnp.stack([jnp.clip(p, 0.05, 0.5), near[0], p, near[1]]))
    status = jnp.bitwise_or(low.status, high.status)[0] & ~np.int32(Status.TOO_FEW_RESAMPLES)
    status |= flag(Status.TOO_FEW_RESAMPLES, (p <= floor) & (floor > 0.05))
    missing = jnp.isnan(low.value[0]) | jnp.isnan(high.value[0]) | jnp.isnan(null)
    if not method.uses_replicates:
        noise = jnp.zeros_like(p)
    elif method.equal_tailed and not _reads_order_statistics(method):
        # The error of the limit that meets the null, over the speed at which that limit moves.
        lower = jnp.abs(low.value[2] - null) <= jnp.abs(high.value[2] - null)
        values, errors = jnp.where(lower, low.value, high.value), jnp.where(lower, low.mc_error, high.mc_error)
        carried = errors[2] * (near[1] - near[0]) / jnp.abs(values[3] - values[1])
        noise = jnp.where(jnp.isfinite(carried) & (carried > 0), carried, noise)
    p, noise = jnp.where(missing, jnp.nan, p), jnp.where(missing, jnp.nan, noise)
    return p, Quality(noise, status | flag(Status.INVALID, missing), fit.count - count)


def _reads_order_statistics(method: Method) -> bool:
    """Whether the limit at p comes from the (B + 1)p-th of B ordered draws."""
    plain = type(method) in (Percentile, Basic, Studentized, Symmetric)
    return plain and getattr(method, "interpolation", "weibull") == "weibull"


def _first_true(holds: Callable[[Array], Array], first: Array, last: Array, monotone: bool) -> Array:
    """For each component the least x between two ends at which a condition holds, or the last if there is none."""
    if not monotone:  # a scan brackets the first of several crossings
        grid = jnp.linspace(first, jnp.minimum(last, 7), _SCAN)
        hits = lax.map(holds, grid)
        place, hit = jnp.argmax(hits, axis=0)[None], hits.any(axis=0)
        before, at = (jnp.take_along_axis(grid, jnp.maximum(place - back, 0), axis=0)[0] for back in (1, 0))
        first, last = jnp.where(hit, before, grid[-1]), jnp.where(hit, at, last)

    def halve(_: Array, bracket: Array) -> Array:  # its two ends are one array, and so take one kernel
        middle = (bracket[0] + bracket[1]) / 2
        return jnp.where(holds(middle)[None] == np.array([[False], [True]]), middle[None], bracket)

    return lax.fori_loop(0, min(jnp.finfo(first.dtype).nmant + 2, 44), halve, jnp.stack([first, last]))[1]
