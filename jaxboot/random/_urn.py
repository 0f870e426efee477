"""Counts from an urn that is sampled without replacement."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxboot._base.types import AnyArray
from jaxboot._compile.settings import promotion
from jaxboot._numerics.elementary import log, log1p, log_gamma_bend, stirling_tail
from jaxboot._numerics.layout import float_type, materialize_floats, take
from jaxboot.random._arguments import Shape, count, full_shape, int_dtype, largest_count, require
from jaxboot.random._cipher import as_key, to_words
from jaxboot.random._counts import SMALL_MEAN, accepted_count, search
from jaxboot.random._lanes import Source, Stream, draw, elements

# Up to this size of urn, float64 looks its log factorials up. Their rounding error is below 10⁻¹¹.
_TABULATED = 2**11


def _urn_search(source: Source, few: Array, many: Array, rest: Array) -> Array:
    def falling(top: Array) -> Array:
        return log_gamma_bend(top + 1, -few) - stirling_tail(top + 1)

    total = few + many + rest
    mass = materialize_floats(jnp.exp(falling(total) - falling(rest + few) + few * log1p(-many / (total + 1))))
    return search(source, mass, lambda k: (few - k) * (many - k) / ((k + 1) * (rest + (k + 1))))


def _log_ratio(cells: tuple[Array, ...], step: Array, excess: Array) -> Array:
    """The log probability of the 2 × 2 table `step` away from `cells`, less that of `cells`."""
    both, few, many, rest = cells
    # The log odds ratio of the cells plus one, with the difference of its two products taken by algebra.
    ratio = step * log1p((excess + (few + many - both - rest)) / ((both + 1) * (rest + 1)))
    for cell, change in zip(cells, (step, -step, -step, step), strict=True):
        ratio += stirling_tail(cell + 1) - log_gamma_bend(cell + 1, change)
    return ratio


def _tabulated_log_ratio(cells: tuple[Array, ...], step: Array, _: Array) -> Array:
    table = jnp.asarray([math.lgamma(k + 1) for k in range(_TABULATED + 1)], step.dtype)

    def log_factorial(k: Array) -> Array:
        return take(table, jnp.clip(k, 0, _TABULATED).astype(np.int32))

    changes = zip(cells, (step, -step, -step, step), strict=True)
    return functools.reduce(jnp.add, [log_factorial(cell) - log_factorial(cell + change) for cell, change in changes])


def _hrua(log_ratio: Callable[..., Array], source: Source, mode: Array, *setup: Array) -> Array:
    """Stadlober's (1990) ratio of uniforms. The cells are those of the 2 × 2 table at the mode."""
    few, many, rest, offset, width = setup
    both = mode.astype(few.dtype)
    u = source.uniform(0, few.dtype)
    step = materialize_floats(jnp.floor(offset + 0.5 + width * (source.uniform(1, few.dtype) - 0.5) / u))
    bound = log_ratio((both, few - both, many - both, rest + both), step, (few + many + rest) * offset)
    return accepted_count((step >= -both) & (step <= few - both) & (2 * log(u) <= bound), mode, step)


def _hypergeometric_at(
    key: Array, stream: Stream, element: Array, good: Array, bad: Array, draws: Array, valid: Array
) -> Array:
    # By symmetry, count the overlap of two sets that each hold at most half of the urn.
    whole = good + bad
    colour, taken = jnp.minimum(good, bad), jnp.minimum(draws, whole - draws)
    lesser, greater = jnp.minimum(colour, taken), jnp.maximum(colour, taken)
    outside = whole - lesser - greater
    few, many, rest, total = (x.astype(float_type()) for x in (lesser, greater, outside, whole))
    mean = few * many / jnp.maximum(total, 1)
    sample = functools.partial(draw, key=key, stream=stream, element=element)
    overlap = sample(_urn_search, parameters=(few, many, rest), active=valid & (mean < SMALL_MEAN))

    both = jnp.floor(mean) + jnp.floor(mean - jnp.floor(mean) + (few + many + 1 - 2 * mean) / (total + 2))
    mode = both.astype(whole.dtype)
    variance = mean * (1 - many / total) * (total - few) / (total - 1)
    width = 2 * math.sqrt(2 / math.e) * jnp.sqrt(variance + 0.5) + (3 - 2 * math.sqrt(3 / math.e))
    setup, left = (mode, few, many, rest, mean - both, width), valid & (mean >= SMALL_MEAN)
    if total.dtype == np.float64:
        listed = left & (total <= _TABULATED)
        overlap += sample(functools.partial(_hrua, _tabulated_log_ratio), parameters=setup, active=listed)
        left &= ~listed
    overlap += sample(functools.partial(_hrua, _log_ratio), parameters=setup, active=left)

    overlap = jnp.where(good > bad, taken - overlap, overlap)
    return jnp.where(valid, jnp.where(taken < draws, good - overlap, overlap), -1)


@functools.partial(jax.jit, static_argnums=4)
def _hypergeometric(key: Array, good: Array, bad: Array, draws: Array, shape: tuple[int, ...]) -> Array:
    valid = (good >= 0) & (bad >= 0) & (bad <= largest_count(good.dtype) - good)
    valid &= (draws >= 0) & (draws <= good + bad)
    return _hypergeometric_at(key, Stream.HYPERGEOMETRIC, elements(shape), good, bad, draws, valid)


def _check_urn(name: str, total: np.ndarray, draws: AnyArray, dtype: np.dtype) -> None:
    require(name, total, total <= largest_count(dtype), f"at most {largest_count(dtype):,}")
    if isinstance(draws, np.ndarray):
        require("draws", draws, draws <= total, f"at most {name}")


@promotion()
def hypergeometric(
    key: Array, good: ArrayLike, bad: ArrayLike, draws: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None
) -> Array:
    """How many of `draws` items, taken without replacement from `good` + `bad`, are good.

    By inversion or Stadlober's (1990) HRUA.

    >>> int(jb.random.hypergeometric(jax.random.key(0), 3, 7, 10))
    3
    """
    dtype = int_dtype(dtype)
    g, b, n = count("good", good, dtype), count("bad", bad, dtype), count("draws", draws, dtype)
    shape = full_shape(shape, good=g.shape, bad=b.shape, draws=n.shape)
    if isinstance(g, np.ndarray) and isinstance(b, np.ndarray):
        _check_urn("good + bad", g.astype(np.int64) + b, n, dtype)
    return _hypergeometric(as_key(key), g, b, n, shape)


@functools.partial(jax.jit, static_argnums=3)
def _multivariate(key: Array, colors: Array, draws: Array, shape: tuple[int, ...]) -> Array:
    running = jnp.cumsum(colors, axis=-1, dtype=colors.dtype)  # the first overflow shows as a negative sum
    total = running[..., -1]
    valid = ((colors >= 0) & (running >= 0) & (running <= largest_count(colors.dtype))).all(axis=-1)
    valid &= (draws >= 0) & (draws <= total)

    def one_colour(left: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        taken = _hypergeometric_at(key, Stream.MULTIVARIATE_HYPERGEOMETRIC, *step, left, valid)
        return left - taken, taken

    steps = (elements((*shape, colors.shape[-1])), colors, total[..., None] - running)
    # The zeros give the carry the mesh axes of the key.
    left = jnp.where(valid, draws, 0) + jnp.zeros_like(to_words(key)[0], draws.dtype, shape=shape)
    element, good, bad = (jnp.moveaxis(x, -1, 0)[:-1] for x in steps)
    left, taken = lax.scan(one_colour, left, (element, good, bad))
    return jnp.moveaxis(jnp.concatenate([taken, jnp.where(valid, left, -1)[None]]), 0, -1)


@promotion()
def multivariate_hypergeometric(
    key: Array, colors: ArrayLike, draws: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None
) -> Array:
    """How many of each colour are among `draws` items taken without replacement.

    The last axis of `colors` counts the items of each colour, and is added to `shape` in the result. Each
    colour is hypergeometric given those before it.

    >>> jb.random.multivariate_hypergeometric(jax.random.key(0), [5, 10, 15], 6, 2).sum(axis=-1).tolist()
    [6, 6]
    """
    dtype = int_dtype(dtype)
    urn, n = count("colors", colors, dtype), count("draws", draws, dtype)
    if urn.ndim == 0 or urn.shape[-1] == 0:
        raise ValueError(f"colors must list a count for each colour, but has shape {urn.shape}.")
    shape = full_shape(shape, **{"colors[..., 0]": urn.shape[:-1]}, draws=n.shape)
    if isinstance(urn, np.ndarray):
        _check_urn("the sum of colors", urn.sum(axis=-1, dtype=np.float64), n, dtype)
    return _multivariate(as_key(key), urn, n, shape)
