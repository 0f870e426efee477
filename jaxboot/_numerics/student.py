"""Quantiles of Student's t distribution for real df >= 1, infinity included.

With t = √df·sinh(u) the density of u is proportional to cosh(u)^-df. That is smooth and log-concave, so one
quadrature rule serves every df, and Newton's method on the log of the tail converges from any start.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._numerics.layout import computed_once
from jaxboot._numerics.quadrature import as_floats, integrate

# The integrals stop where the density has fallen by exp(-_DEPTH).
_DEPTH = 36.0
# Beyond this the distribution is normal to rounding error.
_MOST_DF = 1e20


def log_cosh(u: Array) -> Array:
    """log(cosh(u)), with neither cancellation near 0 nor overflow."""
    size = jnp.abs(u)
    grown = jnp.expm1(jnp.minimum(size, 20))
    return jnp.log1p(grown * grown / (2 + 2 * grown)) + jnp.where(size > 20, size - 20, 0)


def cosh_reach(slope: Array, fall: Array) -> Array:
    """The d >= 0 at which log(cosh(d) + slope·sinh(d)) = fall."""
    k = jnp.expm1(fall)
    square = k * (k + 2)
    return jnp.log1p((k + square / (jnp.sqrt(square + slope * slope) + slope)) / (1 + slope))


def _area(slope: Array, length: Array, df: Array) -> Array:
    """The integral over `length` of the density relative to its value at the start, atanh(slope)."""

    def density(d: Array) -> Array:
        e = jnp.expm1(d)
        return jnp.exp(-df[None] * jnp.log1p(e * (e + slope[None] * (e + 2)) / (2 + 2 * e)))

    return integrate(density, length)


def _mills_ratio(u: Array, df: Array) -> Array:
    slope = jnp.tanh(u)
    return _area(slope, cosh_reach(slope, _DEPTH / df), df)


@jax.jit
def t_quantile(p: ArrayLike, df: ArrayLike) -> Array:
    """The x at which P(T <= x) = p. It is NaN unless 0 <= p <= 1 and df >= 1."""
    p, df = as_floats(p, df)
    df = jnp.minimum(df, _MOST_DF)
    tail = jnp.minimum(p, 1 - p)
    total = 2 * _mills_ratio(jnp.zeros_like(df), df)
    # Near the median the mass between 0 and u is matched instead, which keeps a small quantile accurate.
    central = tail > 0.25

    def newton(_: int, u: Array) -> Array:
        slope = jnp.where(central, 0, jnp.tanh(u))
        area = _area(slope, jnp.where(central, u, cosh_reach(slope, _DEPTH / df)), df)
        fall = df * log_cosh(u)
        inner = ((0.5 - tail) * total - area) * jnp.exp(jnp.where(central, fall, 0))
        return u + jnp.where(central, inner, (jnp.log(area / total) - fall - jnp.log(tail)) * area)

    # The tail is at most cosh(u)^-df / 2, and equating the two gives a start just beyond the root.
    fall = -jnp.log(2 * jnp.minimum(tail, 0.25)) / df
    start = fall + jnp.log1p(jnp.sqrt(-jnp.expm1(-2 * fall)))
    u = lax.fori_loop(0, 6, newton, jnp.where(central, 0, start))
    size = jnp.where(tail == 0, math.inf, jnp.sqrt(df) * jnp.sinh(u))
    return computed_once(jnp.where((df >= 1) & (tail >= 0), jnp.where(p < 0.5, -size, size), jnp.nan))
