"""The largest eigenvalue of a normal distribution's covariance matrix."""

import functools
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot import random
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Key, Level
from jaxboot._compile.lapack import unsplit
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics.eigen import largest_eigenvalue, largest_of_three
from jaxboot._numerics.reduce import HIGHEST, nonzero
from jaxboot._problems.arguments import as_numbers, one_number
from jaxboot._problems.parametric.summaries import BLOCK, Model, is_whole, solve
from jaxboot._problems.signatures import MethodNames, one_or_many
from jaxboot.methods._method import Curve, Limit, Method, Resampling, quantile_limit
from jaxboot.methods._percentile import Percentile

SLACK = 1e-4  # in correlations: the matrix may have been computed in float32, whatever it is now


class _Studentized(Method):
    """With a standard error in proportion to l, T* rises with l*, so the sorted replicates serve for T* too."""

    def curve(self, fit: Resampling) -> Curve:
        draws, estimate = fit.distribution, fit.estimate

        def limit(p: Array) -> Limit:
            opposite = quantile_limit(draws, 1 - p)
            ratio = estimate / opposite.value
            return opposite._replace(value=estimate * ratio, mc_error=opposite.mc_error * ratio**2)

        return limit


class LargestEigenvalue(Model):
    covariance: AnyArray
    n: AnyArray

    methods: ClassVar[Mapping[str, Method]] = {"studentized": _Studentized(), "percentile": Percentile()}

    @functools.cached_property
    def _soundness(self) -> tuple[Array, Array]:
        """Whether the matrix is a covariance, and whether it is singular. Correlations are free of units."""
        matrix = lax.stop_gradient(self.covariance)
        deviation = jnp.sqrt(nonzero(jnp.abs(jnp.diagonal(matrix))))
        correlation = matrix / deviation[:, None] / deviation[None]
        least = -largest_eigenvalue(-correlation)
        valid = (jnp.abs(correlation - correlation.T) <= SLACK).all() & (least >= -SLACK)
        return valid & (jnp.diagonal(matrix) >= 0).all(), least <= 8 * len(matrix) * jnp.finfo(matrix.dtype).eps

    @functools.cached_property
    def _spectrum(self) -> Array:
        """The eigenvalues, largest first."""
        return jnp.maximum(unsplit(jnp.linalg.eigvalsh)(jnp.where(self._soundness[0], self.covariance, 0))[::-1], 0)

    def estimate(self) -> Array:
        return jnp.where(self._soundness[0] & is_whole(self.n, 2), self._spectrum[0], jnp.nan)

    def draw(self, key: Array) -> Array:
        # A rotation changes no eigenvalue, so the matrix to draw from can be diagonal.
        largest, df = self._spectrum[0], jnp.asarray(self.n - 1)
        roots = jnp.sqrt(self._spectrum / nonzero(largest) / df)
        return largest * (_small_draws if len(roots) <= 3 else _general_draw)(key, roots, df)

    def doubts(self, method: Method, tail: Array) -> Array:
        return flag(Status.SINGULAR, self._soundness[1] | (self.n <= len(self.covariance)))


def _bartlett(key: Array, d: int, df: Array, count: int) -> tuple[Array, Array, Array]:
    """The squared diagonal of Bartlett's triangle, the normals below it, and which columns are not empty."""
    freedom = df - np.arange(d, dtype=df.dtype)
    used = freedom > 0
    squares = random.chisquare(key, jnp.where(used, freedom, 2)[:, None], (d, count), df.dtype)
    return squares, random.normal(key, (d * (d - 1) // 2, count), df.dtype), used.astype(df.dtype)


def _general_draw(key: Array, roots: Array, df: Array) -> Array:
    """The largest eigenvalue of one Wishart(df, diag(roots²)) matrix."""
    squares, below, used = _bartlett(key, len(roots), df, 1)
    triangle = jnp.diag(jnp.sqrt(squares[:, 0])).at[np.tril_indices(len(roots), -1)].set(below[:, 0])
    factor = roots[:, None] * triangle * used[None]
    return largest_eigenvalue(jnp.matmul(factor, factor.T, precision=HIGHEST))[None]


def _small_draws(key: Array, roots: Array, df: Array) -> Array:
    """A block of them up to 3 × 3, entry by entry, so that no small matrix is ever stored."""
    squares, (x, y, z), used = _bartlett(key, 3, df, BLOCK)
    u, v, w = jnp.pad(roots, (0, 3 - len(roots)))
    first, second, third, z = squares[0], squares[1] * used[1], squares[2] * used[2], z * used[1]
    return largest_of_three(
        u * u * first,
        v * v * (x * x + second),
        w * w * (y * y + z * z + third),
        u * v * x * jnp.sqrt(first),
        u * w * y * jnp.sqrt(first),
        v * w * (x * y + z * jnp.sqrt(second)),
    )


@one_or_many(Interval, Intervals)
def largest_eigenvalue_interval(
    covariance: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodNames = "studentized",
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key | None = None,
) -> Interval | Intervals:
    """An interval for the largest eigenvalue, from the sample `covariance` (divisor n − 1) of `n` normal rows.

    A replicate l* is the largest eigenvalue of Wishart(n − 1, covariance)/(n − 1). "studentized" takes the
    standard error to be l·√(2/(n − 1)), which makes the limit l²/G⁻¹(1 − p). "percentile" covers poorly where the
    two largest eigenvalues are close (Benton and Krishnamoorthy 2002). A singular matrix is flagged.

    >>> low, high = jb.largest_eigenvalue_interval([[4, 1], [1, 2]], 50, key=0)
    >>> print(f"{low:.0f} {high:.0f}")
    3 7
    """
    matrix = as_numbers("covariance", covariance)
    if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] > 0:
        raise ValueError(f"covariance must be a square matrix, such as np.cov(x.T), but has shape {matrix.shape}.")
    return solve(LargestEigenvalue(matrix, one_number("n", n)), method, level, side, n_resamples, key)
