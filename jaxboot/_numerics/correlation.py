"""The distribution of the sample correlation R of n >= 3 bivariate normal pairs with correlation rho.

With z = atanh(r) and ζ = atanh(rho), Fisher's (1915) integral for the density becomes

    √2·(n − 2)/π · √(cosh z/cosh ζ) · cosh(z − ζ)^(3/2 − n) · ∫₀^∞ cosh(v)^(3 − 2n) / √(1 + m·sinh²(v)/2) dv,

where m = 1 − r·rho. Nothing in it degenerates as r or rho nears ±1, or as n grows.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxboot._numerics.distributions import invert_tails
from jaxboot._numerics.incomplete import both_log_tails
from jaxboot._numerics.quadrature import as_floats, integrate
from jaxboot._numerics.student import cosh_reach, log_cosh

_INNER_NODES = 48
# tanh(±40) is ±1 even after adding the largest finite atanh.
_REACH = 40.0


def _inner_integral(m: Array, n: Array) -> Array:
    """The integrand is even and analytic, so the midpoint rule converges geometrically."""
    power = 2 * n - 3
    step = cosh_reach(jnp.zeros_like(n), 36 / power) / _INNER_NODES
    v = (jnp.arange(_INNER_NODES, dtype=m.dtype) + 0.5).reshape((-1,) + (1,) * m.ndim) * step[None]
    values = jnp.exp(-power[None] * log_cosh(v)) / jnp.sqrt(1 + m[None] * jnp.sinh(v) ** 2 / 2)
    return step * jnp.sum(values, axis=0)


def _log_tails(gap: Array, zeta: Array, n: Array) -> tuple[Array, Array]:
    """The logs of both tails of atanh(R) at zeta + gap."""
    # Reflection turns the tail that leads away from zeta into an upper one.
    start, zeta = jnp.abs(gap), jnp.where(gap < 0, -zeta, zeta)
    slope = jnp.tanh(start)

    def decay(d: Array) -> Array:
        z, e = (zeta + start)[None] + d, jnp.expm1(d)
        fall = (n[None] - 1.5) * jnp.log1p(e * (e + slope[None] * (e + 2)) / (2 + 2 * e))
        tilt = (log_cosh(z) - log_cosh(zeta)[None]) / 2
        return jnp.exp(tilt - fall) * _inner_integral(1 - jnp.tanh(z) * jnp.tanh(zeta)[None], n[None])

    area = integrate(decay, cosh_reach(slope, 36 / (n - 2)), 96)
    outer = jnp.log(math.sqrt(2) / math.pi * (n - 2) * area) - (n - 1.5) * log_cosh(start)
    return both_log_tails(outer, gap < 0, (n >= 3) & jnp.isfinite(n))


def _fisher_z(r: Array) -> Array:
    """atanh(r), with 0 standing in at ±1, where the callers know the answer."""
    return jnp.arctanh(jnp.where(jnp.abs(r) == 1, 0, r))


@jax.jit
def correlation_limit(r: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """The rho at which P(R > r) = p. So p = 0.025 and 0.975 give the ends of the exact 95% interval."""
    r, n, p = as_floats(r, n, p)
    z = _fisher_z(r)
    shift = invert_tails(lambda shift: _log_tails(-shift, z + shift, n)[::-1], p, _REACH)
    return jnp.where((jnp.abs(r) == 1) & ~jnp.isnan(shift), r, jnp.tanh(z + shift))
