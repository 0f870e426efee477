"""Least squares from each cluster's sums, in an orthonormal basis. Nothing after the sums depends on the rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxboot._numerics.linalg import product, solve_symmetric


class Clustered(NamedTuple):
    """An orthonormal basis whose rows fall in clusters."""

    basis: Array
    of_row: Array
    n_clusters: int

    def scores(self, values: Array) -> Array:
        """Each cluster's part of the coordinates of a vector, of shape (clusters, columns)."""
        return jax.ops.segment_sum(self.basis * values[:, None], self.of_row, self.n_clusters)

    def grams(self) -> Array:
        """Each cluster's part of the identity matrix, of shape (clusters, columns, columns)."""
        return lax.map(self.scores, self.basis.T).swapaxes(0, 1)

    def absorbed(self, values: Array) -> Array:
        """For each cluster, coordinates of a part of `values` along directions that vanish outside that cluster.

        A dummy for one cluster is such a direction. The model fits it exactly, so the residuals never show it.
        """
        floor = jnp.finfo(self.basis.dtype).eps ** 0.5

        def of_one(gram: Array, scores: Array) -> Array:
            elsewhere = jnp.eye(len(gram), dtype=gram.dtype) - gram
            shared, regular = solve_symmetric(elsewhere, product(elsewhere, scores), floor)
            return jnp.where(regular, 0, scores - shared)

        return jax.vmap(of_one)(self.grams(), self.scores(values))


def refit(multipliers: Array, scores: Array, grams: Array, columns: slice = slice(None)) -> tuple[Array, Array]:
    """The fit to residuals with these `scores`, each cluster's times its multiplier, and the scores that it leaves.

    Both are for some `columns` of the basis, whose rows of the Gram matrices are given.
    """
    scaled = multipliers[:, None] * scores
    fit = scaled.sum(axis=0)
    return fit[columns], scaled[:, columns] - product(grams, fit)
