"""Hartigan's interval for the centre of a symmetric distribution, from estimates on subsets of the data."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.components import Structure, as_float
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Key, Level, Numeric
from jaxboot._compile.staging import staged
from jaxboot._engine.resampling import require_memory
from jaxboot._inference.arguments import as_level, is_many
from jaxboot._inference.limits import make_interval
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics import selection
from jaxboot._numerics.empirical import Empirical
from jaxboot._numerics.layout import take
from jaxboot._numerics.tiling import tiled_map
from jaxboot._problems.arguments import as_sample, key_for, one_number
from jaxboot._problems.signatures import one_or_many
from jaxboot.methods._method import Limit, quantile_limit, tails
from jaxboot.random._subsets import count_subsets, subsets

_HUBER = 1.345  # standard deviations, which gives 95% efficiency for normal data
_MAD_TO_SD = 1.482602218505602

Kernel: TypeAlias = Callable[[Array], Array]
Choice: TypeAlias = str | Kernel
Estimator = Callable[[Array], Array]  # from a mask over the sorted data to the estimate on that subset


def _mean(x: Array) -> Estimator:
    origin = x[x.size // 2]
    return lambda mask: origin + jnp.where(mask, x - origin, 0).sum() / mask.sum().astype(x.dtype)


def _median(x: Array) -> Estimator:
    def estimate(mask: Array) -> Array:
        seen = jnp.cumsum(mask, dtype=np.int32)
        low, high = (take(x, (seen <= rank).sum(dtype=np.int32)) for rank in ((seen[-1] - 1) // 2, seen[-1] // 2))
        return low / 2 + high / 2

    return estimate


def _root_of(kernel: Kernel, x: Array, scale: Array) -> Estimator:
    """The θ with Σψ((x − θ)/scale) = 0. Of a whole range of roots only the middle keeps the coverage exact."""
    gaps = jnp.diff(x)
    finest = jnp.where(gaps > 0, gaps, jnp.inf).min()

    def estimate(mask: Array) -> Array:
        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = ends[0] / 2 + ends[1] / 2  # of the brackets of the least and of the greatest root
            pull = jnp.where(mask[None], kernel((x[None] - middle[:, None]) / scale), 0).sum(axis=1)
            above = jnp.stack([pull[0] > 0, pull[1] >= 0])
            high = jnp.where(above, ends[1], middle)
            return jnp.where(above, middle, ends[0]), jnp.where(jnp.isnan(pull), jnp.nan, high)

        def wide(ends: tuple[Array, Array]) -> Array:
            size = jnp.abs(ends[0]) + jnp.abs(ends[1]) + finest
            return (ends[1] - ends[0] > jnp.finfo(x.dtype).eps * size + 8 * jnp.finfo(x.dtype).tiny).any()

        start = jnp.where(mask, x, jnp.inf).min(), jnp.where(mask, x, -jnp.inf).max()
        low, high = lax.while_loop(wide, halve, (jnp.full(2, start[0]), jnp.full(2, start[1])))
        return (low / 4 + high / 4).sum()

    return estimate


def elementwise(kernel: Kernel, residuals: AnyArray) -> Array:
    """A user's kernel at each residual. It sees one at a time, so that it cannot mix them."""
    message = "estimator cannot be traced by JAX. Write the kernel with jax.numpy, with jnp.where in place of `if`."
    with checks.traceable(message):
        return jnp.vectorize(kernel)(residuals).astype(residuals.dtype)


def _estimator(choice: Choice, x: Array, scale: Array | None) -> Estimator:
    if callable(choice):
        return _root_of(lambda r: elementwise(choice, r), x, jnp.ones_like(x[0]) if scale is None else scale)
    if choice != "huber":
        return _mean(x) if choice == "mean" else _median(x)
    if scale is None:
        # Where most values are tied the scale is 0, and Huber's estimate becomes the median.
        scale = jnp.maximum(_MAD_TO_SD * jnp.median(jnp.abs(x - jnp.median(x))), jnp.finfo(x.dtype).tiny)
    return _root_of(lambda r: jnp.clip(r, -1, 1), x, _HUBER * scale)


@one_or_many(Interval, Intervals)
def typical_value_interval(
    x: ArrayLike,
    *,
    estimator: Choice | Sequence[Choice] = "mean",
    scale: Numeric | None = None,
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key | None = None,
) -> Interval | Intervals:
    """An exact interval for the centre of independent, continuous data that are symmetric about it.

    The estimates on B distinct, non-empty subsets cut the line into B + 1 pieces, each of which holds the centre
    with probability 1/(B + 1) (Hartigan 1969). The interval joins the middle pieces. The result's `level` is the
    one attained: the least possible at or above the request, or else the highest possible, with a flag.

    Args:
        x: The observations.
        estimator: "mean", "median", "huber", or a kernel: an odd, non-decreasing JAX function ψ, whose estimate
            solves Σψ((x − θ)/scale) = 0. A list gives a dict of intervals from the same subsets.
        scale: The unit of the residuals. For a kernel the default is 1. For "huber", which clips them at 1.345
            units, it is the sample's normalised median absolute deviation. A scale that is taken from the data
            makes the level approximate.
        level: The confidence level, or a list of them.
        side: "two-sided", "lower" or "upper".
        n_resamples: The number of subsets B. If it reaches 2ⁿ − 1, all are used and nothing is random.
        key: The random key, for drawing the subsets.

    >>> ci = jb.typical_value_interval([1.0, 2.0, 4.0, 8.0], level=0.75)
    >>> print(ci.low, ci.high, ci.level)
    1.5 6.0 0.75
    """
    x = as_sample(x)
    choices: dict[str, Choice] = {}
    for choice in estimator if isinstance(estimator, list | tuple) else [estimator]:
        if callable(choice):
            label = getattr(choice, "__name__", "kernel").replace("<lambda>", "kernel")
        else:
            label = choice = checks.choice("estimator", choice, ("mean", "median", "huber"))
        choices[checks.unused(label, choices)] = choice
    if is_many(estimator) and not choices:
        raise ValueError("estimator is empty. Name at least one, such as 'mean'.")
    scale = None if scale is None else one_number("scale", scale)
    count, share = count_subsets(x.size, checks.whole("n_resamples", n_resamples, 2))
    require_memory(count, 16)
    settings = tuple(choices.items()), count, share, as_level(level), checks.side(side)
    found = staged(_intervals, x, scale, key_for(key, share < 1), *settings)
    return found if is_many(estimator) else found[label]


def _intervals(
    x: Array,
    scale: Array | None,
    key: Array,
    choices: tuple[tuple[str, Choice], ...],
    count: int,
    share: float,
    level: Array,
    side: str,
) -> Intervals:
    x = as_float(x)
    valid = jnp.isfinite(x).all() & (scale is None or (scale > 0) & jnp.isfinite(scale))
    x = selection.sort(jnp.where(valid, x, 0))
    estimators = [_estimator(choice, x, None if scale is None else scale.astype(x.dtype)) for _, choice in choices]
    mask_of = subsets(key, x.size, count)

    def estimates(number: Array) -> list[Array]:
        mask = mask_of(jnp.minimum(number, count - 1)) | (number == count)  # the whole sample comes last
        return [jnp.where(valid, estimate(mask), jnp.nan) for estimate in estimators]

    found = zip(choices, tiled_map(estimates, count + 1), strict=True)
    return Intervals((label, _middle_pieces(values, share, level, side, label)) for (label, _), values in found)


def _middle_pieces(values: Array, share: float, level: Array, side: str, label: str) -> Interval:
    draws, pieces, n_tails = Empirical(values[:-1, None]), values.size, 2 if side == "two-sided" else 1
    tail = jnp.where((level > 0) & (level < 1), 1 - level, jnp.nan).astype(values.dtype) / n_tails
    outside = jnp.floor((tail + 2 * jnp.finfo(level.dtype).eps) * pieces)
    attained = (pieces - n_tails * jnp.clip(outside, 1, (pieces - 1) // n_tails)) / pieces
    least, greatest = draws.extremes()
    complete = draws.number == pieces - 1
    status = flag(Status.DEGENERATE, complete & (least == greatest))

    def limit(p: Array) -> Limit:
        found = quantile_limit(draws, jnp.round(p * pieces) / pieces)
        return Limit(jnp.where(complete, found.value, jnp.nan), found.mc_error * math.sqrt(1 - share), status)

    interval = make_interval(tails(limit, side), values[-1:], attained, side, label, Structure.of(0.0))
    short = flag(Status.SMALL_SAMPLE if share == 1 else Status.TOO_FEW_RESAMPLES, outside < 1)
    needed = jnp.where((outside < 1) & (share < 1), jnp.ceil(1 / tail - 1.001), 0).astype(np.int32)
    return interval._replace(status=interval.status | short, resamples_needed=needed)
