"""The normal distribution, by default to absolute precision, which is all that a share of replicates needs.

`jax.scipy.special` keeps relative precision in the far tails, and takes a fifth of a BCa interval's time to
compile for it.
"""

import math

from jax import Array, lax
from jax.scipy.special import ndtri

from jaxboot._numerics.layout import computed_once


def cdf(z: Array) -> Array:
    """Φ(z)."""
    return (1 + lax.erf(z * math.sqrt(0.5))) / 2


def quantile(p: Array) -> Array:
    """Φ⁻¹(p)."""
    return computed_once(math.sqrt(2) * lax.erf_inv(2 * p - 1))


def precise_quantile(p: Array) -> Array:
    """Φ⁻¹(p) to relative precision, for a method that does not stop at the extreme replicate."""
    return computed_once(ndtri(p))
