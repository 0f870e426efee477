"""Continuous distributions: three by inversion, and the gamma family."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxboot._compile.settings import promotion
from jaxboot._numerics.elementary import as_bits, from_bits, log, log1p_and_excess
from jaxboot.random._arguments import Shape, float_dtype, full_shape, positive
from jaxboot.random._cipher import as_key
from jaxboot.random._lanes import REJECTED, Source, Stream, draw, elements


def normal_at(key: Array, stream: Stream, element: Array, dtype: np.dtype) -> Array:
    """The standard normal values of these elements of a stream."""
    return draw(lambda source: source.normal(0, dtype), key, stream, element, rejects=False)


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _invert(key: Array, stream: Stream, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    def attempt(source: Source) -> Array:
        if stream == Stream.UNIFORM:
            return source.uniform(0, dtype, keep=False)
        return source.normal(0, dtype) if stream == Stream.NORMAL else -log(source.uniform(0, dtype))

    return draw(attempt, key, stream, elements(shape), rejects=False)


def uniform(key: Array, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Uniform values strictly between 0 and 1: a 64-bit fraction, rounded to `dtype`.

    >>> jb.random.uniform(jax.random.key(0), (2, 3)).shape
    (2, 3)
    """
    return _invert(as_key(key), Stream.UNIFORM, full_shape(shape), float_dtype(dtype))


def normal(key: Array, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Standard normal values, by inversion with Wichura's (1988) algorithm AS 241.

    >>> heights = 170 + 8 * jb.random.normal(jax.random.key(0), 100)
    """
    return _invert(as_key(key), Stream.NORMAL, full_shape(shape), float_dtype(dtype))


def exponential(key: Array, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Exponential values with mean 1, as −log U.

    >>> bool((jb.random.exponential(jax.random.key(0), 100) > 0).all())
    True
    """
    return _invert(as_key(key), Stream.EXPONENTIAL, full_shape(shape), float_dtype(dtype))


def _marsaglia_tsang(source: Source, d: Array, c: Array) -> Array:
    t = c * source.normal(0, d.dtype)
    # The paper's x²/2 + d·(1 − v + log v) with v = (1 + t)³, after its large terms have cancelled.
    bound = d * (3 * log1p_and_excess(t)[1] + t * t * (1.5 - t))
    accept = (t > -1) & (log(source.uniform(1, d.dtype)) < bound)
    value = jnp.where(t > -0.25, d + d * (t * (3 + t * (3 + t))), d * (1 + t) ** 3)
    return jnp.where(accept, as_bits(value), REJECTED)


@jax.custom_jvp
def _with_gamma_slope(a: Array, value: Array) -> Array:
    """`value`, with the derivative in `a` of the gamma quantile that it is."""
    return value


@_with_gamma_slope.defjvp
def _gamma_slope(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    a, value = primals
    slope = lax.random_gamma_grad(a + jnp.zeros_like(value), value)
    return _with_gamma_slope(a, value), slope * tangents[0]


def _gamma_parts(key: Array, stream: Stream, element: Array, a: Array) -> tuple[Array, Array]:
    """(g, l) such that g·exp(l/a) is Gamma(a). The parts stay in range where their product underflows."""
    small, valid = a < 1, a > 0
    raised = jnp.where(small, a + 1, a)
    raised = jnp.where(valid, raised, 1)
    d = raised - 1 / 3
    value = from_bits(draw(_marsaglia_tsang, key, stream, element, (d, lax.rsqrt(d) / 3)))
    boost = draw(lambda s: log(s.uniform(2, a.dtype)), key, stream, element, active=small, rejects=False)
    return jnp.where(valid, _with_gamma_slope(raised, value), np.nan), boost


def gamma_at(key: Array, stream: Stream, element: Array, a: Array) -> Array:
    """The Gamma(a) values of these elements of a stream."""
    value, boost = _gamma_parts(key, stream, element, a)
    return value * jnp.exp(boost / a)


@functools.partial(jax.jit, static_argnums=(1, 3))
def _gamma(key: Array, stream: Stream, a: Array, shape: tuple[int, ...]) -> Array:
    return gamma_at(key, stream, elements(shape), a)


@promotion()
def gamma(key: Array, a: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Gamma values with shape `a` > 0 and scale 1 (Marsaglia and Tsang 2000). Differentiable in `a`.

    >>> jb.random.gamma(jax.random.key(0), jnp.array([0.5, 2.0]), (4, 2)).shape
    (4, 2)
    """
    a = positive("a", a, float_dtype(dtype))
    return _gamma(as_key(key), Stream.GAMMA, a, full_shape(shape, a=a.shape))


@promotion()
def chisquare(key: Array, df: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Chi-square values with `df` > 0 degrees of freedom, as 2·Gamma(df/2). Differentiable in `df`.

    >>> variances = jb.random.chisquare(jax.random.key(0), 9, 100) / 9
    """
    df = positive("df", df, float_dtype(dtype))
    return 2 * _gamma(as_key(key), Stream.CHISQUARE, df / 2, full_shape(shape, df=df.shape))


@functools.partial(jax.jit, static_argnums=3)
def _beta(key: Array, a: Array, b: Array, shape: tuple[int, ...]) -> Array:
    x, boost_x = _gamma_parts(key, Stream.BETA_A, elements(shape), a)
    y, boost_y = _gamma_parts(key, Stream.BETA_B, elements(shape), b)
    least = lax.stop_gradient(jnp.minimum(a, b))  # taken out so that the gap is never ∞ − ∞
    gap = (boost_x * (least / a) - boost_y * (least / b)) / least
    shrink = jnp.exp(jnp.where(gap < 0, gap, -gap))
    x, y = jnp.where(gap < 0, x * shrink, x), jnp.where(gap < 0, y, y * shrink)
    lesser = jnp.where(x < y, x, y) / (x + y)  # rounds once near 1, where floats are sparse
    return jnp.where(x < y, lesser, 1 - lesser)


@promotion()
def beta(key: Array, a: ArrayLike, b: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Beta values, as X/(X + Y) with X ~ Gamma(a) and Y ~ Gamma(b). Differentiable in `a` and `b`.

    >>> jb.random.beta(jax.random.key(0), 0.5, jnp.array([1.0, 2.0, 3.0])).shape
    (3,)
    """
    a, b = positive("a", a, float_dtype(dtype)), positive("b", b, float_dtype(dtype))
    return _beta(as_key(key), a, b, full_shape(shape, a=a.shape, b=b.shape))


@functools.partial(jax.jit, static_argnums=2)
def _t(key: Array, df: Array, shape: tuple[int, ...]) -> Array:
    value, boost = _gamma_parts(key, Stream.T_GAMMA, elements(shape), df / 2)
    z = normal_at(key, Stream.T_NORMAL, elements(shape), df.dtype)
    return z * jnp.sqrt(df / 2 / value) * jnp.exp(-boost / df)


@promotion()
def t(key: Array, df: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Student's t values with `df` > 0 degrees of freedom, as Z/√(χ²/df). Differentiable in `df`.

    >>> errors = jb.random.t(jax.random.key(0), 3, 100)
    """
    df = positive("df", df, float_dtype(dtype))
    return _t(as_key(key), df, full_shape(shape, df=df.shape))
