"""Limits for a binomial proportion, and their exact coverage. Nothing here is simulated."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.components import as_float
from jaxboot._base.record import is_traced
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Level
from jaxboot._compile.settings import promotion
from jaxboot._compile.staging import staged
from jaxboot._inference.arguments import as_level
from jaxboot._inference.limits import make_interval
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics import normal
from jaxboot._numerics.distributions import binomial_pmf, clopper_pearson
from jaxboot._numerics.incomplete import beta_log_tails
from jaxboot._numerics.reduce import divide, nonzero
from jaxboot._numerics.tiling import tiled_map
from jaxboot._problems.arguments import as_numbers, names_of, relabelled
from jaxboot._problems.signatures import MethodNames, one_or_many
from jaxboot.methods._method import Bounds, Limit

METHODS = ("smoothed", "unsmoothed", "wilson", "exact")

_MOST_STEPS = 64


class _Options(NamedTuple):
    names: tuple[str, ...]
    side: str
    boundary: str

    @classmethod
    def checked(cls, method: MethodNames, side: str, boundary: str) -> "_Options":
        boundary = checks.choice("boundary", boundary, ("exact", "point"))
        return cls(names_of(method, METHODS), checks.side(side), boundary)


def _excess(k: Array, rest: Array, tail: Array, smoothed: bool) -> Array:
    """c − k, where Binomial(n, k/n) has probability `tail` above c, and n = k + rest.

    Counting from k keeps single steps visible where a float cannot tell one large count from the next.
    """
    p, q, z = k / (k + rest), rest / (k + rest), -normal.quantile(tail)

    def beyond(excess: Array) -> Array:
        inside = jnp.exp(beta_log_tails(k + (excess + 1), rest - excess, p, q)[0])
        return jnp.where(excess < -k, 1, jnp.where(excess >= rest, 0, inside))

    def walk(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, excess, move, _ = state
        excess = excess + move
        before, after = beyond(jnp.stack([excess - 1, excess]))
        move = jnp.where(after > tail, 1, jnp.where(before <= tail, -1, 0)).astype(move.dtype)
        return count + 1, excess, move, jnp.clip((tail - after) / nonzero(before - after), 0, 1)

    # The Cornish-Fisher expansion nearly always names the right count, whatever n is.
    start = jnp.clip(jnp.round(z * jnp.sqrt(k * q) + (q - p) * (z**2 - 1) / 6), -k, rest)
    state: tuple[Array, ...] = (jnp.int32(0), start, jnp.zeros_like(start), jnp.zeros_like(start))
    _, excess, _, spare = lax.while_loop(lambda s: (s[0] == 0) | (s[2].any() & (s[0] < _MOST_STEPS)), walk, state)
    return excess + 0.5 - spare if smoothed else excess - (spare > 0.5)


def _score_root(k: Array, rest: Array, z: Array) -> Array:
    """The θ with (k − nθ)/√(nθ(1 − θ)) = z, in a form that cannot cancel."""
    n = k + rest
    far = k + z**2 / 2 + jnp.abs(z) * jnp.sqrt(k * (rest / n) + z**2 / 4)
    return jnp.where(z > 0, k / n * (k / far), jnp.where(rest == 0, 1, far / (n + z**2)))


def _limits(k: Array, rest: Array, tail: Array, name: str, boundary: str) -> tuple[Array, Array]:
    """The lower and the upper limit, each wrong with probability `tail`."""
    n = k + rest
    if name == "exact":
        return clopper_pearson(k, n, tail)
    if name == "wilson":
        return _score_root(k, rest, -normal.quantile(tail)), _score_root(k, rest, normal.quantile(tail))
    counts = jnp.stack([k, rest])  # the upper limit mirrors the lower limit of the failures
    tau = _excess(counts, counts[::-1], tail, name == "smoothed") / jnp.sqrt(k * (rest / n))
    reach = jnp.log(tail) / n if boundary == "exact" else jnp.zeros_like(n)
    low = jnp.where(k == 0, 0, jnp.where(rest == 0, jnp.exp(reach), _score_root(k, rest, tau[0])))
    high = jnp.where(rest == 0, 1, jnp.where(k == 0, 0 - jnp.expm1(reach), _score_root(k, rest, -tau[1])))
    return low, high


def _bounds(k: Array, rest: Array, name: str, options: _Options) -> Bounds:
    edge = (k == 0) | (rest == 0)
    point = options.boundary == "point" and name in ("smoothed", "unsmoothed")
    status = flag(Status.BOUNDARY, edge & (name != "exact")) | flag(Status.DEGENERATE, edge & point)

    def bounds(error: Array) -> tuple[Limit, Limit]:
        low, high = _limits(k, rest, error / 2 if options.side == "two-sided" else error, name, options.boundary)
        ends = -jnp.inf if options.side == "upper" else low, jnp.inf if options.side == "lower" else high
        low, high = (jnp.where(jnp.isnan(k + error), jnp.nan, end) for end in ends)
        return Limit(low, status=status), Limit(high, status=status)

    return bounds


@one_or_many(Interval, Intervals)
@promotion()
def binomial_interval(
    successes: ArrayLike,
    trials: ArrayLike,
    *,
    method: MethodNames = "smoothed",
    level: Level = 0.95,
    side: str = "two-sided",
    boundary: str = "exact",
) -> Interval | Intervals:
    """An interval for a proportion after k successes in n trials. Arrays of counts broadcast together.

    The bootstrap distribution of the count is Binomial(n, k/n), so no resampling is needed. With c its `level`
    quantile and τ = (c − k)/√(k(n − k)/n), the lower limit is the θ that solves (k − nθ)/√(nθ(1 − θ)) = τ.
    Source: Hall, "Smoothing the bootstrap for use with the binomial distribution".

    Args:
        successes: The number of successes.
        trials: The number of trials.
        method: One name or a list. "smoothed" finds c with each count's probability spread over a unit
            interval. "unsmoothed" takes the count whose cumulative probability is nearest the level. "wilson"
            takes τ from the normal distribution. "exact" is Clopper and Pearson's interval.
        level: The confidence level, or a list of them.
        side: "two-sided", "lower" or "upper".
        boundary: What the two bootstrap methods give, with a flag, at 0 or n successes: the "exact" interval,
            or the "point" k/n.

    >>> ci = jb.binomial_interval(7, 20, level=0.9)
    >>> print(f"{ci.low:.4f} {ci.high:.4f}")
    0.1994 0.5292
    """
    successes, trials = as_numbers("successes", successes), as_numbers("trials", trials)
    try:
        np.broadcast_shapes(successes.shape, trials.shape)
    except ValueError:
        shapes = f"{successes.shape} and {trials.shape}"
        raise ValueError(f"successes and trials must broadcast together, but have shapes {shapes}.") from None
    if 0 in (*successes.shape, *trials.shape):
        raise ValueError("successes or trials is empty. Pass at least one count of each.")
    # NumPy's counts may be too large for JAX's integers, and their difference is exact only in their own type.
    if isinstance(successes, np.ndarray) and isinstance(trials, np.ndarray):
        successes, trials = successes.astype(float), trials.astype(float)
        counts: tuple[AnyArray, AnyArray] = successes, np.asarray(trials - successes)
    else:
        successes, trials = (v * 1 for v in (successes, trials))  # booleans do not subtract
        counts = successes, jnp.where(successes <= trials, trials - successes, jnp.nan)
    return relabelled(staged(_intervals, *counts, as_level(level), _Options.checked(method, side, boundary)), method)


def _intervals(successes: Array, failures: Array, level: Array, options: _Options) -> Intervals:
    counts = jnp.stack(jnp.broadcast_arrays(as_float(successes), as_float(failures)))
    whole = ((counts >= 0) & (counts == jnp.floor(counts)) & jnp.isfinite(counts)).all(axis=0)
    k, rest = jnp.where((whole & (counts.sum(axis=0) > 0))[None], counts, jnp.nan)
    return Intervals(
        (name, make_interval(_bounds(k, rest, name, options), divide(k, k + rest), level, options.side, name))
        for name in options.names
    )


@one_or_many(Array, dict[str, Array])
def binomial_coverage(
    p: ArrayLike,
    trials: int,
    *,
    method: MethodNames = "smoothed",
    level: Level = 0.95,
    side: str = "two-sided",
    boundary: str = "exact",
) -> Array | dict[str, Array]:
    """The exact probability that `binomial_interval` holds p: the sum of P(k) over the counts whose interval does.

    The result has the shape of `p`, after a first axis if `level` is a list; a list of methods gives a dict.
    `trials` is one number, which cannot be traced. Counts that together have a probability below 10⁻²⁰ are skipped.

    >>> jb.binomial_coverage([0.1, 0.5], 20, method="exact").round(4).tolist()
    [0.9887, 0.9586]
    """
    if not is_traced(trials) and np.ndim(trials) > 0:
        raise ValueError(f"trials must be one number, not {trials!r}. Make a call for each.")
    options = _Options.checked(method, side, boundary)
    found = staged(_coverage, as_numbers("p", p), checks.whole("trials", trials), as_level(level), options)
    return relabelled(dict(zip(options.names, found, strict=True)), method)


def _coverage(p: Array, n: int, level: Array, options: _Options) -> list[Array]:
    rates = as_float(p).reshape(-1)
    if n > 2 ** (jnp.finfo(rates.dtype).nmant + 1):
        raise ValueError(f"trials={n:,} is more than float32 can count. Enable x64, or use jaxboot.binomial_coverage.")
    errors = jnp.where((level > 0) & (level < 1), 1 - level, jnp.nan).astype(rates.dtype).reshape(-1)
    reach = math.ceil(5 * math.sqrt(n))  # by Hoeffding's inequality, each tail beyond it holds at most exp(−50)

    def table(first: Array | int, length: int) -> tuple[Array, list[Array]]:
        """Some consecutive counts, and each method's limits with shape (counts, 2, levels)."""

        def limits(offset: Array) -> list[Array]:
            k = jnp.full_like(errors, first + offset.astype(rates.dtype))
            both = (_bounds(k, n - k, name, options)(errors) for name in options.names)
            return [jnp.stack([low.value, high.value]) for low, high in both]

        return first + lax.iota(rates.dtype, length), tiled_map(limits, length)

    shared = table(0, n + 1) if n <= 2 * reach * max(rates.size, 1) else None

    def at(number: Array) -> list[Array]:
        rate = rates[number]
        counts, limits = shared or table(jnp.clip(jnp.round(n * rate) - reach, 0, n - 2 * reach), 2 * reach + 1)
        mass = binomial_pmf(counts, n, rate)[:, None]
        sums = [(mass * ((ends[:, 0] <= rate) & (rate <= ends[:, 1]))).sum(axis=0) for ends in limits]
        return [jnp.where(jnp.isnan(errors), jnp.nan, jnp.minimum(total, 1)) for total in sums]

    found = tiled_map(at, rates.size) if rates.size else [rates for _ in options.names]
    return [values.T.reshape(level.shape + p.shape) for values in found]
