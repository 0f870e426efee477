"""Quantiles of weighted sums of independent Student or F(1, df) variables.

Each term is Z/√W or its square, with W = χ²(df)/df, so its characteristic function is an average over W. For
the sum S, whose characteristic function is φ,

    P(|S| > x) = (2/π) ∫₀^∞ (1 − Re φ(u/x)) · sin(u)/u du,

which Ooura and Mori's double exponential rule for Fourier integrals evaluates on fixed nodes.
"""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._numerics.incomplete import exp_excess
from jaxboot._numerics.quadrature import as_floats
from jaxboot._numerics.roots import find_root

_MIXING_NODES = 160


@cache
def _sine_rule() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for (2/π) ∫₀^∞ f(u)·sin(u)/u du. The far nodes close in on the zeros of the sine."""
    step = 1 / 16
    size = math.pi / step
    alpha = 0.25 / math.sqrt(1 + size * math.log1p(size) / (4 * math.pi))
    # A complex step gives the derivative of the map, and avoids its removable singularity at 0.
    t = step * np.arange(-96, 73) + 1e-8j
    image = t / -np.expm1(-2 * t + alpha * np.expm1(-t) - 0.25 * np.expm1(t))
    slope = image.imag / 1e-8
    slope[96] = 0.5 + (alpha - 0.25) / (2 * (2.25 + alpha) ** 2)
    nodes = size * image.real
    return nodes, 2 * slope * np.sin(nodes) / nodes


def _mixing_rule(df: Array) -> tuple[Array, Array]:
    """Values of 1/W and their probabilities on a new last axis: the trapezoidal rule in log W."""
    shape = jnp.minimum(df, 1e12)[..., None] / 2
    reach = 28 / shape + jnp.sqrt(56 / shape)
    grid = jnp.linspace(0, 1, _MIXING_NODES, dtype=df.dtype)[None]
    log = grid * (jnp.log1p(reach) + reach) - reach
    mass = jnp.exp(-shape * exp_excess(log))
    return jnp.exp(-log), mass / jnp.sum(mass, axis=-1, keepdims=True)


def _t_deficit(s: Array, inverse: Array) -> Array:
    """1 − E[exp(i·s·Z/√W) | W]."""
    return -jnp.expm1(-s * s * inverse / 2)


def _f_deficit(s: Array, inverse: Array) -> Array:
    """1 − E[exp(i·s·Z²/W) | W] = 1 − (1 − iτ)^(−1/2), in real arithmetic that is accurate for small τ."""
    tau = jnp.minimum(2 * s * inverse, 1e18)
    r = jnp.sqrt(1 + tau * tau)
    c = jnp.sqrt((r + 1) / 2)
    return lax.complex((tau / r) * (tau / (r + 1)) * ((r + 0.5) / (r + c)), -(tau / r) / (2 * c))


def _size_quantile(deficit: Callable[[Array, Array], Array], tail: Array, weights: Array, df: Array) -> Array:
    """The x at which P(|S| > x) = tail, for one sum."""
    nodes, rule = (jnp.asarray(part, tail.dtype) for part in _sine_rule())
    inverse, mass = _mixing_rule(df)
    unit = jnp.max(weights)

    def miss(log: Array) -> Array:
        s = (weights / unit * jnp.exp(-log))[:, None, None] * nodes[None, :, None]
        terms = deficit(s, inverse[:, None])
        terms = jnp.sum(terms * mass[:, None].astype(terms.dtype), axis=-1)
        # This is 1 − Πφ, accumulated so that it stays accurate when every φ is near 1.
        total, _ = lax.scan(lambda d, term: (d + term - d * term, None), jnp.zeros_like(terms[0]), terms)
        return jnp.log(tail) - jnp.log(jnp.maximum(jnp.sum(rule * total.real), tail / 1e3))

    size = unit * jnp.exp(find_root(miss, jnp.full_like(tail, -30), jnp.full_like(tail, 50), scale=16))
    # Below the floor, the rounding error of the oscillating sum would reach the leading digits of the tail.
    floor = 1e-10 if tail.dtype == jnp.float64 else 5e-6
    size = jnp.where(tail >= floor, jnp.where(tail == 1, 0, size), jnp.where(tail == 0, jnp.inf, jnp.nan))
    valid = jnp.all((weights >= 0) & (df >= 1)) & (unit > 0) & jnp.isfinite(unit) & (tail <= 1)
    return jnp.where(valid, size, jnp.nan)


def _broadcast_quantile(
    deficit: Callable[[Array, Array], Array], tail: Array, weights: ArrayLike, df: ArrayLike
) -> Array:
    tails, weights, df = as_floats(tail[..., None], weights, df)
    rows = (part.reshape(-1, part.shape[-1]) for part in (tails, weights, df))
    # One sum already fills the vector units, and taking them in turn bounds the memory.
    sizes = lax.map(lambda row: _size_quantile(deficit, row[0][0], row[1], row[2]), tuple(rows))
    return sizes.reshape(tails.shape[:-1])


@jax.jit
def t_sum_quantile(p: ArrayLike, weights: ArrayLike, df: ArrayLike) -> Array:
    """The p quantile of Σ weightᵢ·t(dfᵢ), with the terms on the last axis and df >= 1.

    A tail too small to resolve (below 5e-11, or 2.5e-6 in float32) gives NaN.
    """
    (p,) = as_floats(p)
    size = _broadcast_quantile(_t_deficit, 2 * jnp.minimum(p, 1 - p), jnp.abs(jnp.asarray(weights)), df)
    return jnp.where(jnp.broadcast_to(p, size.shape) < 0.5, -size, size)


@jax.jit
def f_sum_quantile(p: ArrayLike, weights: ArrayLike, df: ArrayLike) -> Array:
    """The p quantile of Σ weightᵢ·F(1, dfᵢ), with the terms on the last axis, weights >= 0 and df >= 1.

    An upper tail too small to resolve (below 1e-10, or 5e-6 in float32) gives NaN. For small p the error in
    probability is absolute, not relative.
    """
    (p,) = as_floats(p)
    return _broadcast_quantile(_f_deficit, 1 - p, weights, df)
