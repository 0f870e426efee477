"""The largest eigenvalue of symmetric matrices, in closed form up to 3 × 3."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxboot._numerics.elementary import horner
from jaxboot._numerics.quadrature import as_floats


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
        safe = jnp.where(finite[..., None, None], matrix, 0)
        return jnp.where(finite, jnp.linalg.eigvalsh(safe, symmetrize_input=False)[..., -1], jnp.nan)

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
