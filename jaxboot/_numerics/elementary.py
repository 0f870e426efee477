"""Logarithms and the normal quantile in plain arithmetic, which vectorises, unlike XLA's float64 `log`.

They take finite arguments inside their domains, do not handle subnormals, and are not for differentiating.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend

# Wichura (1988), algorithm AS 241: numerator and denominator in each region, highest power first.
# fmt: off
_CENTRE = (
    (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4, 4.5921953931549871457e4,
     1.3731693765509461125e4, 1.9715909503065514427e3, 1.3314166789178437745e2, 3.3871328727963666080),
    (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4, 2.1213794301586595867e4,
     5.3941960214247511077e3, 6.8718700749205790830e2, 4.2313330701600911252e1, 1.0),
)
_TAIL = (
    (7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1, 1.27045825245236838258,
     3.64784832476320460504, 5.76949722146069140550, 4.63033784615654529590, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
     1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940, 2.05319162663775882187,
     1.0),
)
_FAR_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3,
     2.65321895265761230930e-2, 2.96560571828504891230e-1, 1.78482653991729133580, 5.46378491116411436990,
     6.65790464350110377720),
    (2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5,
     7.86869131145613259100e-4, 1.48753612908506148525e-2, 1.36929880922735805310e-1,
     5.99832206555887937690e-1, 1.0),
)
# fmt: on
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def _reinterpreted(x: Array, kind: str) -> Array:
    backend.require_float(f"f{x.dtype.itemsize}")
    return lax.bitcast_convert_type(x, np.dtype(f"{kind}{x.dtype.itemsize}"))


def as_bits(x: Array) -> Array:
    """The bits of a float, as a signed integer of the same width."""
    return _reinterpreted(x, "i")


def from_bits(bits: Array) -> Array:
    """The inverse of `as_bits`."""
    return _reinterpreted(bits, "f")


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """The polynomial with these coefficients, highest power first."""
    first, second, *rest = np.array(coefficients, x.dtype)
    total = lax.add(lax.mul(first, x), second)  # the operators take several times as long to trace
    for coefficient in rest:
        total = lax.add(lax.mul(total, x), coefficient)
    return total


def _split(x: Array) -> tuple[Array, Array]:
    """(e, f) with x = 2ᵉ·f and √½ ≤ f < √2."""
    bits, digits = as_bits(x), np.finfo(x.dtype).nmant
    exponent = (bits - np.array(math.sqrt(0.5), x.dtype).view(bits.dtype)) >> digits
    # AVX2 converts only 32-bit integers to floats.
    return exponent.astype(np.int32).astype(x.dtype), from_bits(bits - (exponent << digits))


def _atanh_excess(s: Array) -> Array:
    """2·atanh(s) − 2s for |s| ≤ 0.172."""
    terms = 10 if s.dtype == np.float64 else 4
    return s * (s * s) * horner([2 / (2 * k + 1) for k in range(terms, 0, -1)], s * s)


def log(x: Array) -> Array:
    """The natural logarithm of a positive number."""
    exponent, fraction = _split(x)
    s = (fraction - 1) / (fraction + 1)
    return exponent * math.log(2) + (2 * s + _atanh_excess(s))


def log1p_and_excess(t: Array) -> tuple[Array, Array]:
    """log(1 + t) and log(1 + t) − t, both without cancellation near zero."""
    exponent, fraction = _split(1 + t)
    near = exponent == 0
    offset = jnp.where(near, t, fraction - 1)
    s = offset / (offset + 2)
    series = _atanh_excess(s)
    value = exponent * math.log(2) + (2 * s + series)
    return value, jnp.where(near, series - t * s, value - t)


def log1p(t: Array) -> Array:
    """log(1 + t) for t > −1."""
    return log1p_and_excess(t)[0]


def stirling_series(x: Array) -> Array:
    """log Γ(x) − (x − ½)·log x + x − ½·log 2π, for x ≥ 10."""
    inverse = 1 / x
    return inverse * horner(_STIRLING, inverse * inverse)


def stirling_tail(x: Array) -> Array:
    """`stirling_series`, extended to whole x ≥ 1."""
    tail = stirling_series(x)
    for k in range(9, 0, -1):
        exact = math.lgamma(k) - (k - 0.5) * math.log(k) + k - 0.5 * math.log(2 * math.pi)
        tail = jnp.where(x < k + 0.5, exact, tail)
    return tail


def log_gamma_bend(centre: Array, step: Array) -> Array:
    """log Γ(centre + step) − step·log(centre), less Stirling's formula at the centre.

    What is left is about step²/(2·centre), and keeps its accuracy where log Γ itself has no digits to spare.
    The sum centre + step is whole and at least 1.
    """
    value, excess = log1p_and_excess(step / centre)
    return centre * excess + (step - 0.5) * value + stirling_tail(centre + step)


def normal_deviate(tail: Array) -> Array:
    """The z ≥ 0 with P(Z > z) = tail, for 0 < tail ≤ ½."""
    q = 0.5 - tail
    r = jnp.sqrt(-log(tail))
    top, bottom = (
        jnp.where(
            q <= 0.425,
            horner(centre, 0.180625 - q * q),
            jnp.where(r <= 5, horner(near, r - 1.6), horner(far, r - 5)),
        )
        for centre, near, far in zip(_CENTRE, _TAIL, _FAR_TAIL, strict=True)
    )
    return jnp.where(q <= 0.425, q, 1) * top / bottom
