"""The largest eigenvalue of symmetric matrices, in closed form up to 3 × 3."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._numerics.elementary import horner
from jaxboot._numerics.linalg import product, symmetric_inverse
from jaxboot._numerics.quadrature import as_floats
from jaxboot._numerics.reduce import nonzero


def _root(square: Array) -> Array:
    """A square root that is never 0, so that equal eigenvalues leave quotients and gradients finite."""
    return jnp.sqrt(jnp.maximum(square, jnp.finfo(square.dtype).eps ** 4))


@cache
def _root_polynomial(degree: int) -> list[float]:
    """Coefficients in u, highest first, of the largest root of t³ − 3t = 1 + u for |u| <= 1."""
    # Fitting the departure from a line keeps the rounding error of the fit below an ulp of the root.
    chebyshev = np.polynomial.chebyshev
    fit = chebyshev.chebinterpolate(lambda u: 2 * np.cos(np.arccos((1 + u) / 2) / 3) - 1.875 - u / 8, degree)
    return chebyshev.cheb2poly(chebyshev.chebadd(fit, [1.875, 0.125]))[::-1].tolist()


def _binary_scale(size: Array) -> tuple[Array, Array]:
    """A power of two near `size` and its reciprocal, both normal numbers.

    Scaling by these is exact. Any other factor lets the compiler's fused multiply-adds round one entry in two
    ways, which ruins the differences between nearly equal entries.
    """
    info = jnp.finfo(size.dtype)
    bits = lax.bitcast_convert_type(lax.stop_gradient(size), np.dtype(f"int{info.bits}"))
    top = 2 * (info.maxexp - 1)
    exponent = jnp.clip(bits >> info.nmant, 1, top - 1)
    scale, inverse = (lax.bitcast_convert_type(e << info.nmant, size.dtype) for e in (exponent, top - exponent))
    return scale, inverse


def _largest_of_two(a: Array, b: Array, x: Array) -> Array:
    return (a + b) / 2 + _root(((a - b) / 2) ** 2 + x * x)


def largest_of_three(a: Array, b: Array, c: Array, x: Array, y: Array, z: Array) -> Array:
    """For the matrix [[a, x, y], [x, b, z], [y, z, c]], whose entries are of order 1 at most."""
    mean = (a + b + c) / 3
    a, b, c = ((a - b) + (a - c)) / 3, ((b - a) + (b - c)) / 3, ((c - a) + (c - b)) / 3
    spread = _root((a * a + b * b + c * c) / 6 + (x * x + y * y + z * z) / 3)
    inverse = 1 / spread
    a, b, c, x, y, z = (entry * inverse for entry in (a, b, c, x, y, z))

    # The eigenvalues of this standardised matrix B solve t³ − 3t = det. The one of largest size lies between
    # √3 and 2, well apart from the others, so it is a smooth function of |det|.
    det = a * (b * c - z * z) - x * (x * c - y * z) + y * (x * z - b * y)
    offset = jnp.where(det < 0, -det, det) - 1
    t = horner(_root_polynomial(18 if det.dtype == jnp.float64 else 8), offset)

    # If det < 0 that eigenvalue is −t, and the others are t/2 ± g. The cubic would give a small g to half
    # the digits. Instead, B − t/2 + (3t/2)·P has eigenvalues 0 and ±g, so g² is a sum of squares. Here
    # P = (B² − t·B + t² − 3)/(3t² − 3) projects on the eigenvector of −t.
    quadratic = t / (2 * t * t - 2)
    linear, constant = 1 - quadratic * t, quadratic * (t * t - 3) - t / 2
    diagonal = sum(
        (quadratic * (d * d + u * u + v * v) + linear * d + constant) ** 2
        for d, u, v in ((a, x, y), (b, x, z), (c, y, z))
    )
    beside = sum(
        (quadratic * (u * v - d * w) + linear * w) ** 2 for w, d, u, v in ((x, c, y, z), (y, b, x, z), (z, a, x, y))
    )
    return mean + spread * jnp.where(det < 0, t / 2 + _root(jnp.add(diagonal / 2, beside)), t)


def _tridiagonal(matrix: Array) -> tuple[Array, Array]:
    """By Householder's reflections, the diagonal of a similar tridiagonal matrix and the squares just below it."""
    places = lax.iota(np.int32, len(matrix))

    def reflect(matrix: Array, k: Array) -> tuple[Array, Array]:
        row = lax.dynamic_index_in_dim(matrix, k, keepdims=False)
        tail, head = jnp.where(places > k, row, 0), lax.dynamic_index_in_dim(row, k + 1, keepdims=False)
        square = (tail * tail).sum()
        length = _root(square)
        normal = tail + jnp.where(places == k + 1, jnp.where(head < 0, -length, length), 0)
        weight = jnp.where(square > jnp.finfo(square.dtype).eps ** 3, 1 / (square + length * jnp.abs(head)), 0)
        image = weight * (matrix * normal[None]).sum(axis=1)
        image -= weight / 2 * (image * normal).sum() * normal
        moved = matrix - (normal[:, None] * image[None] + image[:, None] * normal[None])
        return moved, square

    matrix, squares = lax.scan(reflect, matrix, places[:-2])
    return jnp.diagonal(matrix), jnp.append(squares, matrix[-1, -2] ** 2)


@jax.custom_jvp
def _largest_of_many(matrix: Array) -> Array:
    """For one symmetric matrix whose entries are below 4: the least t for which t − matrix is positive definite."""
    diagonal, squares = _tridiagonal(matrix)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket
        t = low + width / 2

        def next_pivot(pivot: Array, entries: tuple[Array, Array]) -> tuple[Array, None]:
            return jnp.where(pivot > 0, t - entries[0] - entries[1] / pivot, 0), None

        last = lax.scan(next_pivot, t - diagonal[0], (diagonal[1:], squares), unroll=8)[0]
        return jnp.where(last > 0, low, t), width / 2

    bracket = diagonal.max(), 2 * jnp.sqrt(squares.max())
    return lax.fori_loop(0, jnp.finfo(matrix.dtype).nmant + 3, halve, bracket)[0]


@_largest_of_many.defjvp
def _along_leading_vector(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Just above the eigenvalue, the inverse of t − matrix is a multiple of the projection on its eigenvector."""
    (matrix,), order = primals, len(primals[0])
    largest = _largest_of_many(matrix)
    above = largest + 64 * order * jnp.finfo(matrix.dtype).eps
    inverse = symmetric_inverse(above * jnp.eye(order, dtype=matrix.dtype) - matrix, 0)[0]
    inverse /= nonzero(jnp.trace(inverse))
    projection = product(inverse, inverse)
    return largest, (projection * tangents[0]).sum() / nonzero(jnp.trace(projection))


def largest_eigenvalue(matrix: ArrayLike) -> Array:
    """The largest eigenvalue of each symmetric matrix on the last two axes, read from the lower triangle.

    The error is a few ulps of the largest entry. A matrix with an entry that is not finite gives NaN.
    """
    (matrix,) = as_floats(matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or matrix.shape[-1] == 0:
        raise ValueError(f"`matrix` must be square and not empty on its last two axes; got shape {matrix.shape}.")
    order = matrix.shape[-1]
    if order > 3:
        finite = jnp.all(jnp.isfinite(jnp.tril(matrix)), axis=(-2, -1))
        lower = jnp.where(finite[..., None, None], jnp.tril(matrix), 0)
        scale, inverse = _binary_scale(jnp.abs(lower).max(axis=(-2, -1)))
        whole = (lower + jnp.tril(lower, -1).mT) * inverse[..., None, None]
        return jnp.where(finite, scale * jnp.vectorize(_largest_of_many, signature="(n,n)->()")(whole), jnp.nan)

    entries = [matrix[..., i, i] for i in range(order)]
    entries += [matrix[..., i, j] for i in range(order) for j in range(i)]
    size = jnp.abs(entries[0])
    for entry in entries[1:]:
        size = jnp.maximum(size, jnp.abs(entry))
    if order == 1:
        return jnp.where(jnp.isfinite(size), entries[0], jnp.nan)
    scale, inverse = _binary_scale(size)
    scaled = [entry * inverse for entry in entries]
    largest = scale * (_largest_of_two(*scaled) if order == 2 else largest_of_three(*scaled))
    return jnp.where(jnp.isfinite(size), largest, jnp.nan)
