"""Small linear systems as array operations, which batch well on every device and never wait on a thread pool."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import as_float
from jaxboot._base.types import Arrays, Numeric
from jaxboot._numerics.integers import offsets
from jaxboot._numerics.reduce import HIGHEST, unit_scaled


def product(a: Array, b: Array) -> Array:
    """The matrix product, at full precision on any device."""
    return jnp.matmul(a, b, precision=HIGHEST)


def symmetric_inverse(matrix: Array, floor: Numeric) -> tuple[Array, Array]:
    """The inverse of a positive semi-definite matrix by Goodnight's sweeps, and whether every pivot exceeds `floor`.

    A row whose pivot does not is left out, and gets zeros. That gives a generalised inverse.
    """
    places = lax.iota(np.int32, len(matrix))

    def sweep(swept: Array, k: Array) -> tuple[Array, Array]:
        here, row = places == k, lax.dynamic_index_in_dim(swept, k, keepdims=False)
        pivot = lax.dynamic_index_in_dim(row, k, keepdims=False)
        usable = pivot > floor
        row = jnp.where(here, -1, row)
        share = jnp.where(usable, 1 / jnp.where(usable, pivot, 1), 0) * row
        return jnp.where(here[:, None] | here[None], 0, swept) - share[:, None] * row[None], usable

    swept, usable = lax.scan(sweep, matrix, places)
    return -swept, usable.all()


@jax.jit
def solve_symmetric(matrix: Array, right: Array, floor: Numeric | None = None) -> tuple[Array, Array]:
    """A solution of `matrix @ x = right` for a positive semi-definite matrix, and whether it is the only one.

    `right` is a vector or a matrix. An unknown that those before it determine is set to 0, so that normal equations
    give the fitted values of the pseudo-inverse. That is one with a pivot of at most `floor`, which by default is
    eps^0.7 times the largest diagonal entry.
    """
    fixed = lax.stop_gradient(matrix)
    if floor is None:
        floor = float(jnp.finfo(matrix.dtype).eps) ** 0.7 * jnp.diagonal(fixed).max()
    inverse, regular = symmetric_inverse(fixed, floor)
    solution = lax.custom_linear_solve(
        lambda x: _apply(matrix, x), right, lambda _, b: _apply(inverse, b), symmetric=True
    )
    return solution, regular


def _apply(matrix: Array, x: Array) -> Array:
    # A batch of tiny matrix products is slower than the same sums fused with their neighbours.
    return (matrix * x[None]).sum(axis=1) if x.ndim == 1 else product(matrix, x)


class Span(NamedTuple):
    """The space that some columns span."""

    basis: Array  # orthonormal columns, with zeros for each column that those before it determine
    mixture: Array  # the basis is `columns @ mixture`
    independent: Array  # which columns add a direction


@jax.jit
def span(columns: Array) -> Span:
    """Gram and Schmidt's process. Each column is projected twice, which makes the basis orthonormal to rounding."""
    scaled, scale = unit_scaled(columns)
    n, p = columns.shape
    places = lax.iota(np.int32, p)
    rounding = (32 * float(jnp.finfo(columns.dtype).eps)) ** 2 * n

    def extend(vectors: Array, k: Array) -> tuple[Array, Array]:
        vector = lax.dynamic_index_in_dim(vectors, k, keepdims=False)
        for _ in range(2):
            vector -= product(jnp.where(places < k, product(vectors[:, :n], vector[:n]), 0), vectors)
        square = (vector[:n] ** 2).sum()
        # What is left of a redundant column is the rounding of the columns that were mixed to cancel it.
        new = square > rounding * (vector[n:] ** 2).sum()
        vector *= jnp.where(new, lax.rsqrt(jnp.where(new, square, 1)), 0)
        return lax.dynamic_update_index_in_dim(vectors, vector, k, 0), new

    # The identity that rides along records how each direction was mixed.
    vectors, independent = lax.scan(extend, jnp.hstack([scaled.T, jnp.eye(p, dtype=scaled.dtype)]), places)
    return Span(vectors[:, :n].T, vectors[:, n:].T / scale[:, None], independent)


def linear_model(x: Arrays, y: Array, intercept: bool = True) -> Span:
    """The span of a regression's predictors, after a column of ones if it has an `intercept`."""
    blocks = [jnp.asarray(leaf).reshape(len(y), -1) for leaf in jax.tree.leaves(x)]
    dtype = np.result_type(y.dtype, *(as_float(block).dtype for block in blocks))
    if not intercept:
        return span(jnp.hstack([block.astype(dtype) for block in blocks]))
    first = [lax.stop_gradient(block[:1]) for block in blocks]
    moved = jnp.hstack([offsets(block, row).astype(dtype) for block, row in zip(blocks, first, strict=True)])
    centre = lax.stop_gradient(moved.mean(axis=0, keepdims=True))
    model = span(jnp.hstack([jnp.ones((len(y), 1), dtype), moved - centre]))
    origin = jnp.hstack([row.astype(dtype) for row in first]) + centre
    constant, slopes = model.mixture[:1], model.mixture[1:]
    return model._replace(mixture=jnp.vstack([constant - product(origin, slopes), slopes]))
