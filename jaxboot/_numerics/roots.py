"""A bracketed root finder for increasing functions, applied elementwise."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._numerics.quadrature import as_floats

_MOST_STEPS = 200


class _Search(NamedTuple):
    """The newest point a, the other end b of the bracket, the point c last dropped, and their values."""

    a: Array
    b: Array
    c: Array
    fa: Array
    fb: Array
    fc: Array


def _next_fraction(search: _Search) -> Array:
    """How far to go from a to b: by inverse quadratic interpolation where that is monotone, or else half."""
    a, b, c, fa, fb, fc = search
    xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
    fraction = fa / (fb - fa) * (fc / (fb - fc)) + (c - a) / (b - a) * (fa / (fc - fa)) * (fb / (fc - fb))
    return jnp.where((phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi), fraction, 0.5)


def find_root(function: Callable[[Array], Array], low: ArrayLike, high: ArrayLike, *, scale: ArrayLike = 1.0) -> Array:
    """Where an increasing, elementwise `function` crosses zero in a finite bracket, by Chandrupatla's method.

    The error is a few ulps of max(|root|, scale). The result is -inf where the function is positive
    throughout, inf where it is negative throughout, and NaN where it gave NaN or 200 steps were too few.
    Infinite values of the function are fine. The result carries no gradient.
    """
    function = jax.jit(function)
    low, high = as_floats(low, high)
    # This call only supplies the shape and type: the loop holds the one copy that is compiled.
    low, high, zero = as_floats(low, high, jnp.zeros_like(function(low)))
    eps = float(jnp.finfo(low.dtype).eps)

    def best(s: _Search) -> Array:
        return jnp.where(jnp.abs(s.fa) < jnp.abs(s.fb), s.a, s.b)

    def margin(s: _Search) -> Array:
        return eps * jnp.maximum(jnp.abs(best(s)), jnp.asarray(scale, low.dtype)) / jnp.abs(s.b - s.a)

    def unfinished(step: Array, s: _Search) -> Array:
        return (step < 2) | ((jnp.sign(s.fa) * jnp.sign(s.fb) < 0) & (margin(s) < 0.5))

    def advance(state: tuple[Array, _Search]) -> tuple[Array, _Search]:
        step, s = state
        fraction = jnp.clip(_next_fraction(s), margin(s), 1 - margin(s))
        x = jnp.where(step == 0, low, jnp.where(step == 1, high, s.a + fraction * (s.b - s.a)))
        x = lax.stop_gradient(x)
        fx = lax.stop_gradient(function(x)).astype(x.dtype)
        crossed = (step < 2) | (jnp.sign(fx) != jnp.sign(s.fa))
        b, c = jnp.where(crossed, s.a, s.b), jnp.where(crossed, s.b, s.a)
        fb, fc = jnp.where(crossed, s.fa, s.fb), jnp.where(crossed, s.fb, s.fa)
        # A NaN for fc makes the first interior step a bisection.
        moved = _Search(x, b, c, fx, fb, jnp.where(step < 2, jnp.nan, fc))
        active = unfinished(step, s)
        return step + 1, jax.tree.map(lambda new, old: jnp.where(active, new, old), moved, s)

    step, s = lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & jnp.any(unfinished(*state)),
        advance,
        (jnp.int32(0), _Search(*[zero] * 6)),
    )
    root = jnp.where(jnp.sign(s.fa) * jnp.sign(s.fb) > 0, -jnp.sign(s.fa) * jnp.inf, best(s))
    failed = jnp.isnan(s.fa) | jnp.isnan(s.fb) | unfinished(step, s) | ~(low <= high)
    return jnp.where(failed, jnp.nan, root)
