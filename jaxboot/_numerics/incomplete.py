"""The regularised incomplete beta and gamma functions, at a cost that does not depend on the parameters.

The logit of a beta variable and the log of a gamma variable have smooth log-concave densities. The tail that
leads away from the mode is the density at its start, in Loader's saddle-point form, times a quadrature of the
density's decay. Both are written as sums of terms of one sign, so large parameters cause no cancellation.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxboot._numerics.elementary import horner, stirling_series
from jaxboot._numerics.quadrature import as_floats, integrate

_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2


def exp_excess(z: Array) -> Array:
    """exp(z) − 1 − z, accurate near 0."""
    series = horner([1 / math.factorial(k) for k in range(13, 1, -1)], z)
    return jnp.where(jnp.abs(z) < 0.3, z * z * series, jnp.exp(z) - 1 - z)


def _stirling_error(a: Array) -> Array:
    """log Γ(a) less Stirling's approximation to it."""
    direct = gammaln(a + 1) - (a + 0.5) * jnp.log(a) + a - _HALF_LOG_TWO_PI
    return jnp.where(a < 10, direct, stirling_series(a))


def _deviance(a: Array, ratio: Array, excess: Array) -> Array:
    """a·(ratio − 1 − log(ratio)), where excess = a·(ratio − 1) is known without cancellation."""
    near = a * exp_excess(jnp.log1p(excess / a))
    far = excess - a * jnp.log(jnp.minimum(ratio, jnp.finfo(a.dtype).max))
    return jnp.where(jnp.abs(excess) < a / 2, near, far)


def log_beta_kernel(a: Array, b: Array, x: Array, y: Array) -> Array:
    """log(xᵃ·yᵇ / B(a, b)), where y = 1 − x."""
    n, excess = a + b, b * x - a * y
    deviance = _deviance(a, x * (n / a), excess) + _deviance(b, y * (n / b), -excess)
    errors = _stirling_error(jnp.stack([n, a, b]))
    return jnp.log(a * (b / n)) / 2 - _HALF_LOG_TWO_PI + errors[0] - errors[1] - errors[2] - deviance


def _log_decay_area(fall: Callable[..., Array], *parameters: Array) -> Array:
    """log ∫ exp(−fall(d, *parameters)) over d > 0, for a convex fall that starts at 0."""

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        end, width = state
        return jnp.where(fall(jnp.exp(end - width), *parameters) < 36, end, end - width), width / 2

    start = jnp.full_like(parameters[0], 24), jnp.asarray(52, parameters[0].dtype)
    length = jnp.exp(lax.fori_loop(0, 13, halve, start)[0])

    # A small shape gives a long exponential tail with all its detail at the start, so the nodes spread out.
    def integrand(v: Array) -> Array:
        return jnp.exp(v - fall(4 * jnp.expm1(v), *(parameter[None] for parameter in parameters)))

    return jnp.log(4 * integrate(integrand, jnp.log1p(length / 4)))


def both_log_tails(outer: Array, is_lower: Array, valid: Array) -> tuple[Array, Array]:
    """The logs of the lower and upper tails, given the log of one of them."""
    outer = jnp.where(valid, jnp.minimum(outer, 0), jnp.nan)
    inner = jnp.log1p(-jnp.exp(outer))
    return jnp.where(is_lower, outer, inner), jnp.where(is_lower, inner, outer)


def _beta_fall(d: Array, slope: Array, n: Array, x: Array, y: Array) -> Array:
    bend = jnp.log1p(y * exp_excess(x * d) + x * exp_excess(-y * d))
    return slope * d + n * jnp.where(x * d < 30, bend, x * d + jnp.log(y + x * jnp.exp(-d)))


@jax.jit
def beta_log_tails(a: Array, b: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The logs of both tails of Beta(a, b) at x. Passing y = 1 − x as well keeps x near 1 accurate."""
    a, b, x, y = as_floats(a, b, x, y)
    slope = a * y - b * x
    lower = slope > 0
    area = _log_decay_area(_beta_fall, jnp.abs(slope), a + b, jnp.where(lower, x, y), jnp.where(lower, y, x))
    valid = (a > 0) & (b > 0) & jnp.isfinite(a + b) & (x >= 0) & (y >= 0)
    return both_log_tails(log_beta_kernel(a, b, x, y) + area, lower, valid)


def _gamma_fall(d: Array, excess: Array, x: Array) -> Array:
    return jnp.abs(excess) * d + x * exp_excess(jnp.where(excess < 0, -d, d))


@jax.jit
def gamma_log_tails(a: Array, x: Array) -> tuple[Array, Array]:
    """The logs of both tails of Gamma(a) at x."""
    a, x = as_floats(a, x)
    kernel = jnp.log(a) / 2 - _HALF_LOG_TWO_PI - _stirling_error(a) - _deviance(a, x / a, x - a)
    # So far out the area no longer shows in the sum, and its quadrature can overflow.
    outer = jnp.where(kernel < -1e30, kernel, kernel + _log_decay_area(_gamma_fall, x - a, x))
    return both_log_tails(outer, x < a, (a > 0) & jnp.isfinite(a) & (x >= 0))
