"""Wishart matrices by Bartlett's decomposition."""

import functools
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxboot._compile.settings import promotion
from jaxboot.random._arguments import Shape, float_dtype, full_shape, numeric, real
from jaxboot.random._cipher import as_key
from jaxboot.random._continuous import gamma_at, normal_at
from jaxboot.random._lanes import Stream, elements

_UNROLLED = 4  # up to this dimension, arithmetic on whole entries beats a batch of tiny products

Matrix = TypeVar("Matrix", Array, np.ndarray)


def _standardize(xp: ModuleType, scale: Matrix) -> tuple[Matrix, Matrix]:
    """The standard deviations and correlations, so that tolerances do not depend on units."""
    variance = xp.diagonal(scale, axis1=-2, axis2=-1)
    deviation = xp.sqrt(xp.where(variance == 0, 1, xp.abs(variance)))
    return deviation, scale / deviation[..., :, None] / deviation[..., None, :]


def _root(scale: Array, tolerance: float) -> Array:
    """R with R·Rᵀ = scale, or NaN if that is not symmetric and positive semidefinite.

    This is Cholesky's method. It passes over a pivot that is far below the largest, which keeps it stable
    for a singular matrix.
    """
    d = scale.shape[-1]
    deviation, correlation = _standardize(jnp, scale)

    def eliminate(rest: Array, _: None) -> tuple[Array, Array]:
        diagonal = jnp.diagonal(rest, axis1=-2, axis2=-1)
        first = jnp.argmax(diagonal >= diagonal.max(axis=-1, keepdims=True) / 7, axis=-1, keepdims=True)
        pivot = jnp.take_along_axis(diagonal, first, axis=-1)
        column = jnp.take_along_axis(rest, first[..., None], axis=-1)[..., 0]
        usable = pivot > 4 * d * np.finfo(scale.dtype).eps
        column = jnp.where(usable, column * lax.rsqrt(jnp.where(usable, pivot, 1)), 0)
        return rest - column[..., :, None] * column[..., None, :], column

    rest, columns = lax.scan(eliminate, correlation, length=d)
    valid = (jnp.abs(rest) <= tolerance).all(axis=(-2, -1), keepdims=True)
    return jnp.where(valid, deviation[..., None] * jnp.moveaxis(columns, 0, -1), np.nan)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _wishart(key: Array, df: Array, scale: Array, shape: tuple[int, ...], tolerance: float) -> Array:
    d, dtype = scale.shape[-1], scale.dtype
    root = jnp.where(df[..., None, None] >= 0, _root(scale, tolerance), np.nan)
    # Bartlett's triangle has χ(df − j) at (j, j) and normals below. Its columns from df on are empty.
    freedom = df[..., None] - np.arange(d, dtype=dtype)[(None,) * df.ndim]
    used = freedom > 0
    square = 2 * gamma_at(key, Stream.WISHART_GAMMA, elements((*shape, d)), jnp.where(used, freedom / 2, 1))
    chi = jnp.sqrt(square)
    rows, columns = np.tril_indices(d, -1)
    below = normal_at(key, Stream.WISHART_NORMAL, elements((*shape, len(rows))), dtype)

    if d > _UNROLLED:
        triangle = jnp.zeros((*shape, d, d), dtype).at[..., rows, columns].set(below)
        triangle = jnp.where(used[..., None, :], triangle.at[..., np.arange(d), np.arange(d)].set(chi), 0)
        factor = jnp.matmul(root, triangle, precision="highest")
        product = jnp.matmul(factor, factor.mT, precision="highest")
        return (product + product.mT) / 2

    def entry(i: int, j: int) -> Array:
        terms = (root[..., i, k] * below[..., k * (k - 1) // 2 + j] for k in range(j + 1, d))
        return used[..., j] * sum(terms, root[..., i, j] * chi[..., j])

    f = [[entry(i, j) for j in range(d)] for i in range(d)]
    lower = {(i, j): sum(f[i][k] * f[j][k] for k in range(d)) for i in range(d) for j in range(i + 1)}
    flat = [lower[max(i, j), min(i, j)] for i in range(d) for j in range(d)]
    return jnp.stack(flat, axis=-1).reshape(*shape, d, d)


@promotion()
def wishart(key: Array, df: ArrayLike, scale: ArrayLike, shape: Shape = None, dtype: DTypeLike | None = None) -> Array:
    """Wishart matrices with mean df·scale, of shape `shape` + (d, d), by Bartlett's decomposition.

    `scale` is symmetric and positive semidefinite, and may be singular. `df` exceeds d − 1 or is whole: the
    result is then distributed as the sum of xxᵀ over `df` vectors x ~ N(0, scale).

    >>> jb.random.wishart(jax.random.key(0), 5, jnp.eye(2), 3).shape
    (3, 2, 2)
    """
    dtype, matrix = float_dtype(dtype), numeric("scale", scale)
    if matrix.ndim < 2 or not matrix.shape[-2] == matrix.shape[-1] > 0:
        raise ValueError(f"scale must be a square matrix or a stack of them, but has shape {matrix.shape}.")
    d, most = matrix.shape[-1], float(np.finfo(dtype).max)
    narrow = np.float32 in (dtype, matrix.dtype)
    tolerance = float(np.finfo(np.float32 if narrow else np.float64).eps) ** 0.5
    if isinstance(matrix, np.ndarray):
        _check_scale(matrix.astype(np.float64), tolerance)
    wanted = f"above {d - 1} or a whole number from 0 up"
    df = real("df", df, dtype, lambda x: (x >= 0) & (x <= most) & ((x > d - 1) | (x == x.round())), wanted)
    shape = full_shape(shape, df=df.shape, **{"scale[..., 0, 0]": matrix.shape[:-2]})
    return _wishart(as_key(key), df, matrix.astype(dtype), shape, tolerance)


def _check_scale(scale: np.ndarray, tolerance: float) -> None:
    if not np.isfinite(scale).all():
        raise ValueError("scale must be finite, but holds NaN or infinity.")
    correlation = _standardize(np, scale)[1]
    if (np.abs(correlation - np.swapaxes(correlation, -1, -2)) > tolerance).any():
        raise ValueError("scale must be symmetric. Pass a covariance matrix, not its Cholesky factor.")
    if (np.linalg.eigvalsh(correlation) < -tolerance / scale.shape[-1]).any():
        raise ValueError("scale must be positive semidefinite, but has a negative eigenvalue.")
