"""The gamma and binomial distributions, for parameters from 0.01 to 10¹² or so.

Out-of-range arguments give NaN. Float32 rounds counts above 2²⁴.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._numerics.incomplete import beta_log_tails, gamma_log_tails, log_beta_kernel
from jaxboot._numerics.quadrature import as_floats
from jaxboot._numerics.roots import find_root


def _log_odds(p: Array) -> Array:
    return jnp.log(p) - jnp.log1p(-p)


def invert_tails(log_tails: Callable[[Array], tuple[Array, Array]], p: Array, reach: float) -> Array:
    """The point within ±reach where a distribution on the line has probability p, or ±inf if it is beyond.

    Matching the log odds treats both tails alike, and keeps the relative accuracy of each.
    """
    target = _log_odds(p)

    def miss(point: Array) -> Array:
        below, above = log_tails(point)
        return jnp.where(jnp.isinf(target) & ~jnp.isnan(below), -target, below - above - target)

    return find_root(miss, jnp.full_like(p, -reach), jnp.full_like(p, reach))


def _log_range(like: Array) -> float:
    return -math.log(jnp.finfo(like.dtype).tiny) - 1


@jax.jit
def gamma_quantile(p: ArrayLike, a: ArrayLike) -> Array:
    """The quantile of Gamma(a), with scale 1."""
    p, a = as_floats(p, a)
    # Measuring from the mean keeps the log small, so that it resolves a narrow distribution.
    unit = jnp.maximum(a, 1)
    log = invert_tails(lambda log: gamma_log_tails(a, unit * jnp.exp(log)), p, _log_range(p))
    return unit * jnp.exp(log)


def _is_binomial(n: Array, p: Array) -> Array:
    return (n >= 0) & jnp.isfinite(n) & (n == jnp.floor(n)) & (p >= 0) & (p <= 1)


@jax.jit
def binomial_cdf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """P(X <= k) for X ~ Binomial(n, p) and any real k."""
    k, n, p = as_floats(k, n, p)
    k = jnp.floor(k)
    inside = jnp.exp(beta_log_tails(k + 1, n - k, p, 1 - p)[1])
    value = jnp.where((k < 0) | (k >= n), (k >= 0).astype(p.dtype), inside)
    return jnp.where(_is_binomial(n, p), value, jnp.nan)


@jax.jit
def binomial_pmf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """P(X = k) for X ~ Binomial(n, p), in Loader's saddle-point form."""
    k, n, p = as_floats(k, n, p)
    inside = log_beta_kernel(k, n - k, p, 1 - p) + jnp.log(1 / k + 1 / (n - k))
    edge = jnp.where(n == 0, 0, n * jnp.where(k == 0, jnp.log1p(-p), jnp.log(p)))
    value = jnp.exp(jnp.where((k == 0) | (k == n), edge, inside))
    value = jnp.where((k < 0) | (k > n) | (k > jnp.floor(k)), 0, value)
    return jnp.where(_is_binomial(n, p), value, jnp.nan)


@jax.jit
def binomial_quantile(q: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """The least k in 0 … n with P(X <= k) >= q, as a float."""
    q, n, p = as_floats(q, n, p)
    # Without the slack, rounding would decide a tie such as P(X <= 1) = 1/2 in three fair trials.
    target = _log_odds(q) - (1e-12 if q.dtype == jnp.float64 else 1e-5)
    valid = _is_binomial(n, p) & ~jnp.isnan(target)

    def split(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.floor(low + (high - low) / 2)
        return middle, valid & (low < middle) & (middle < high)

    def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle, active = split(bracket)
        above, below = beta_log_tails(middle + 1, n - middle, p, 1 - p)
        enough = below - above >= target
        return jnp.where(active & ~enough, middle, bracket[0]), jnp.where(active & enough, middle, bracket[1])

    _, least = lax.while_loop(lambda bracket: jnp.any(split(bracket)[1]), halve, (jnp.full_like(n, -1), n))
    return jnp.where(valid, least, jnp.nan)


@jax.jit
def clopper_pearson(k: ArrayLike, n: ArrayLike, tail: ArrayLike) -> tuple[Array, Array]:
    """The exact limits for a proportion after k successes in n, each wrong with probability `tail`."""
    k, n, tail = as_floats(k, n, tail)
    # The upper limit is the mirror image of the lower limit for the failures, so one search finds both.
    count, rest = jnp.stack([k, n - k]), jnp.stack([n - k, k])

    def log_tails(logit: Array) -> tuple[Array, Array]:
        return beta_log_tails(count, rest + 1, lax.logistic(logit), lax.logistic(-logit))

    logit = jnp.where(count == 0, -jnp.inf, invert_tails(log_tails, jnp.stack([tail, tail]), _log_range(k)))
    logit = jnp.where(((k >= 0) & _is_binomial(n, tail) & (k <= n))[None], logit, jnp.nan)
    return lax.logistic(logit[0]), lax.logistic(-logit[1])
