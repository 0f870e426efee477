"""Quantiles of weighted sums of independent Student variables, and of their squares.

Student's t is Z/√V with V = χ²(df)/df. Given V the transform of a term is elementary, so one quadrature over
log V gives the transform of the sum, which is then inverted numerically.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.incomplete import exp_excess
from jaxboot._numerics.quadrature import legendre_rule
from jaxboot._numerics.roots import find_root

_MIXTURE_NODES = 96
_FREQUENCIES, _TOP_FREQUENCY, _REACH = 512, 30.0, 50.0  # for a sum of variance 1
_TERMS, _AVERAGED = 40, 12


def _mixture(df: Array) -> tuple[Array, Array]:
    """Values of 1/V and their probabilities, each of shape (terms, nodes)."""
    spread = jnp.sqrt(2 / df)[:, None]
    low, high = -spread * (7 + 20 * spread), jnp.log1p(spread * (9 + 16 * spread))
    log = low + (high - low) * np.linspace(0, 1, _MIXTURE_NODES, dtype=df.dtype)[None]
    return jnp.exp(-log), jax.nn.softmax(-exp_excess(log) / spread**2, axis=-1)


@jax.jit
def t_sum_quantile(tail: Array, weights: Array, df: Array) -> Array:
    """The x that Σ weightsᵢ·t(dfᵢ) exceeds with probability `tail`, for df >= 3 (Gil-Pelaez 1951).

    It is infinite beyond 50 standard deviations, which takes a tail below 2·10⁻⁶.
    """
    deviation = jnp.sqrt(jnp.sum(weights**2 * df / (df - 2)))
    inverse, chance = _mixture(df)
    nodes, widths = (jnp.asarray(part * _TOP_FREQUENCY, df.dtype) for part in legendre_rule(_FREQUENCIES))
    variances = (weights / deviation)[:, None] ** 2 * inverse
    transform = (chance[None] * jnp.exp(-(nodes**2)[:, None, None] * variances[None] / 2)).sum(axis=-1).prod(axis=-1)
    factors = widths * transform / (math.pi * nodes)
    above = jnp.vectorize(lambda x: 0.5 - jnp.sum(factors * jnp.sin(nodes * x)))
    return deviation * find_root(lambda x: tail - above(x), -_REACH, jnp.full_like(tail, _REACH))


@jax.jit
def f_sum_quantile(tail: Array, weights: Array, df: Array) -> Array:
    """The x that Σ weightsᵢ·F(1, dfᵢ) exceeds with probability `tail`, for df >= 3 and weights that sum to 1.

    The Laplace transform of the upper tail is inverted by Euler summation (Abate and Whitt 1995).
    """
    inverse, chance = _mixture(df)
    # The relative error is below exp(−damping), and rounding errors grow by exp(damping/2).
    damping = 16.0 if df.dtype == np.float64 else 7.0
    index = np.arange(_TERMS + _AVERAGED + 1)
    fading = np.cumsum([math.comb(_AVERAGED, j) / 2**_AVERAGED for j in range(_AVERAGED + 1)])[::-1]
    signs = (-1.0) ** index * np.concatenate([[0.5], np.ones(_TERMS - 1), fading])
    points = damping / 2 + 1j * math.pi * index
    kind = jnp.promote_types(df.dtype, np.complex64)
    factors = jnp.asarray(math.exp(damping / 2) * signs / points, kind)
    rates = jnp.asarray(points, kind)[:, None, None] * (2 * weights[:, None] * inverse).astype(kind)[None]

    @jnp.vectorize
    def above(log: Array) -> Array:
        terms = chance.astype(kind)[None] * lax.rsqrt(1 + rates * jnp.exp(-log).astype(kind))
        return jnp.sum(factors * (1 - terms.sum(axis=-1).prod(axis=-1))).real

    return jnp.exp(find_root(lambda log: tail - above(log), -20.0, jnp.full_like(tail, 8.0)))
