"""Binomial and Poisson counts: inversion for a small mean, else Hörmann's (1993) transformed rejection.

A large count is an integer centre plus a small float step, since float32 cannot hold the count itself.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxboot._compile.settings import promotion
from jaxboot._numerics.elementary import log, log1p, log_gamma_bend, stirling_tail
from jaxboot._numerics.layout import float_type
from jaxboot.random._arguments import Shape, count, full_shape, int_dtype, largest_count, real
from jaxboot.random._cipher import as_key
from jaxboot.random._lanes import REJECTED, Source, Stream, draw, elements

SMALL_MEAN = 10  # Hörmann's hats hold from here on


def search(source: Source, mass: Array, ratio: Callable[[int], Array]) -> Array:
    """Invert the distribution with P(0) = `mass` and P(k + 1) = P(k)·ratio(k), whose mean is small.

    The steps are unrolled into one kernel, as a loop would pass over memory for each. They reach past any
    tail that the uniform resolves. One that lands beyond the rounded total is drawn again.
    """
    steps = 48 if mass.dtype == np.float64 else 34
    u = source.uniform(0, mass.dtype)
    total, found = mass, (u > mass).astype(mass.dtype)
    for k in range(steps):
        mass = mass * ratio(k)
        total = total + mass
        found = jnp.where(u > total, k + 2, found)
    return jnp.where(u > total, REJECTED, found).astype(np.int32)


def _propose(source: Source, a: Array, b: Array, offset: Array) -> tuple[Array, Array]:
    """A step from the centre, and a uniform height under Hörmann's hat there."""
    u = source.uniform(0, a.dtype) - 0.5
    inverse = 1 / jnp.maximum(0.5 - jnp.abs(u), 1e-12)
    step = jnp.floor((2 * a * inverse + b) * u + offset)
    return step, source.uniform(1, a.dtype) / (a * inverse * inverse + b)


def accepted_count(accept: Array, centre: Array, step: Array) -> Array:
    """centre + step in integers, or `REJECTED`."""
    # 2³⁰ is over 11 standard deviations of the widest distribution here, and AVX2 converts only to int32.
    accept &= jnp.abs(step) < 2.0**30
    return jnp.where(accept, centre + step.astype(np.int32).astype(centre.dtype), REJECTED)


def _binomial_search(source: Source, mass: Array, n: Array, odds: Array) -> Array:
    return search(source, mass, lambda k: (n - k) * odds * (1 / (k + 1)))


def _btrs(source: Source, mode: Array, *setup: Array) -> Array:
    above, a, b, offset, slope, level = setup
    below = mode.astype(a.dtype)
    step, height = _propose(source, a, b, offset)
    bound = level + step * slope - log_gamma_bend(below + 1, step) - log_gamma_bend(above + 1, -step)
    return accepted_count((step >= -below) & (step <= above) & (log(height) <= bound), mode, step)


@functools.partial(jax.jit, static_argnums=3)
def _binomial(key: Array, n: Array, p: Array, shape: tuple[int, ...]) -> Array:
    p = jax.lax.stop_gradient(p)
    valid, flip = (n >= 0) & (p >= 0), p > 0.5
    successes = _rarer(key, elements(shape), n, jnp.minimum(p, 1 - p), valid, SMALL_MEAN)
    return jnp.where(valid, jnp.where(flip, n - successes, successes), -1)


@jax.jit
def left_share(key: Array, element: Array, n: Array, left: Array, right: Array) -> Array:
    """How many of n fall on the left, at odds of `left` to `right`. All are int32, and `element` numbers the draw."""
    less = jnp.minimum(left, right)
    p = less.astype(float_type()) / jnp.maximum(left + right, 1).astype(float_type())
    # A mean of exactly 10 is common here, and rounding must not decide which sampler it gets.
    rarer = _rarer(key, element.astype(np.uint32), n, p, (less > 0) & (n > 0), SMALL_MEAN + math.pi / 1000)
    return jnp.where(left > right, n - rarer, rarer)


def _rarer(key: Array, element: Array, n: Array, p: Array, valid: Array, small: float) -> Array:
    """Binomial counts for p ≤ ½, by inversion where the mean is below `small`. They are 0 where not `valid`."""
    trials = n.astype(p.dtype)
    mean = trials * p
    sample = functools.partial(draw, key=key, stream=Stream.BINOMIAL, element=element)
    start = (jnp.exp(trials * log1p(-p)), trials, p / (1 - p))
    few = sample(_binomial_search, parameters=start, active=valid & (mean < small))

    below = jnp.floor(mean) + jnp.floor(mean - jnp.floor(mean) + p)
    mode = below.astype(n.dtype)
    above, spread = (n - mode).astype(p.dtype), jnp.sqrt(mean * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    slope = log1p((mean - below + 2 * p - 1) / ((below + 1) * (1 - p)))
    level = stirling_tail(below + 1) + stirling_tail(above + 1) - log((2.83 + 5.1 / b) * spread)
    setup = (mode, above, a, b, mean - below + 0.5, slope, level)
    return few + sample(_btrs, parameters=setup, active=valid & (mean >= small))


@promotion()
def binomial(key: Array, n: ArrayLike, p: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Successes in `n` trials of probability `p`, by inversion or Hörmann's (1993) BTRS.

    >>> jb.random.binomial(jax.random.key(0), 10, jnp.array([0.0, 1.0])).tolist()
    [0, 10]
    """
    trials = count("n", n, int_dtype(dtype))
    p = real("p", p, float_type(), lambda x: (x >= 0) & (x <= 1), "between 0 and 1")
    return _binomial(as_key(key), trials, p, full_shape(shape, n=trials.shape, p=p.shape))


def _poisson_search(source: Source, mass: Array, lam: Array) -> Array:
    return search(source, mass, lambda k: lam * (1 / (k + 1)))


def _ptrs(dtype: np.dtype, source: Source, lam: Array, b: Array, level: Array) -> Array:
    centre = jnp.floor(lam)
    step, height = _propose(source, -0.059 + 0.02483 * b, b, lam - centre + 0.43)
    bound = level - log_gamma_bend(lam, step + 1 - (lam - centre))
    return accepted_count((step >= -centre) & (log(height) <= bound), centre.astype(dtype), step)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _poisson(key: Array, lam: Array, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    lam = jax.lax.stop_gradient(lam)
    sample = functools.partial(draw, key=key, stream=Stream.POISSON, element=elements(shape))
    few = sample(_poisson_search, parameters=(jnp.exp(-lam), lam), active=lam < SMALL_MEAN)
    b = 0.931 + 2.53 * jnp.sqrt(lam)
    level = -log((1.1239 + 1.1328 / (b - 3.4)) * math.sqrt(2 * math.pi) * jnp.sqrt(lam))
    many = sample(functools.partial(_ptrs, dtype), parameters=(lam, b, level), active=lam >= SMALL_MEAN)
    return jnp.where(lam >= 0, few + many, -1)


@promotion()
def poisson(key: Array, lam: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Poisson counts with mean `lam` ≥ 0, by inversion or Hörmann's (1993) PTRS.

    >>> jb.random.poisson(jax.random.key(0), 0.0, 3).tolist()
    [0, 0, 0]
    """
    dtype = int_dtype(dtype)
    most = 0.99 * largest_count(dtype)
    wanted = f"between 0 and {most:.3g} (for {dtype} counts)"
    lam = real("lam", lam, float_type(), lambda x: (x >= 0) & (x <= most), wanted)
    return _poisson(as_key(key), lam, full_shape(shape, lam=lam.shape), dtype)
