"""How unevenly the rows or clusters of a design bear on an estimate."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._engine.influence import Influence
from jaxboot._engine.problem import Problem
from jaxboot._numerics.cluster_sums import Clustered
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.layout import take
from jaxboot._numerics.linalg import linear_model, product, symmetric_inverse
from jaxboot._numerics.reduce import nonzero, root, unit_scaled
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import Units
from jaxboot.stats._coefficients import Coefficients


def remnant(problem: Problem) -> Array:
    """The weight that rows keep when they leave a regression, so that a dummy for them does not make it singular."""
    return jnp.sqrt(jnp.finfo(problem.estimate.dtype).eps)


class RegressionInfluence(Influence):
    """The jackknife of least squares, in which each unit leaves a `remnant`."""

    @functools.cached_property
    def deleted(self) -> list[Array]:
        (sample,), step = self.samples, remnant(self.problem) - 1
        return [sample.present(tiled_map(lambda i: self.change([(0, i, step)]), sample.count))]


class Design:
    """The predictors of a regression, with each row as often as the data holds it."""

    def __init__(self, problem: Problem) -> None:
        statistic, (x, y) = problem.statistic, lax.stop_gradient(problem.bound.data)
        assert isinstance(statistic, Coefficients)
        model = linear_model(x, faithful_floats(y), statistic.intercept)
        self.basis, self.weights = model.basis, problem.bound.observed_weights()[0].astype(model.basis.dtype)
        gram = product(self.basis.T * self.weights[None], self.basis)
        self.dual = product(self.basis, symmetric_inverse(gram, 0)[0])
        mixture = jax.vmap(lambda column: flatten(statistic._labelled(column, x)))(model.mixture.T)
        # How far each row's response moves each coefficient, on any scale.
        self.pulls = unit_scaled(product(self.dual, unit_scaled(mixture)[0]))[0]

    def rests_on_one(self, units: Units) -> Array:
        """Whether each coefficient moves with errors that the model fits exactly, and that no residual shows."""
        floor = jnp.finfo(self.basis.dtype).eps ** 0.5
        steps = 1 + jnp.sin(lax.iota(self.basis.dtype, len(self.basis)) ** 2 + 1) / 2  # no two rows cancel
        if units.of_row is None:
            hidden = jnp.where((self.weights > 0) & ((self.dual * self.basis).sum(axis=1) > 1 - floor), steps, 0)
        else:
            absorbed = Clustered(self.basis, units.of_row, units.count).absorbed(steps)
            hidden = (self.basis * take(absorbed, units.of_row)).sum(axis=1)
        return jnp.abs(product(hidden, self.pulls)) > 4 * floor * root((hidden**2).sum() * (self.pulls**2).sum(axis=0))


def effective_units(influence: Influence) -> Array | float:
    """1/ΣL², where L is a unit's share of the rows, or in a regression its partial leverage for each coefficient.

    It is infinite where the units are rows that all count alike.
    """
    problem, sample = influence.problem, influence.samples[0]
    regression, of_row = isinstance(problem.statistic, Coefficients), sample.units.of_row
    if len(influence.samples) > 1 or not (regression or of_row is not None):
        return jnp.inf
    shares = problem.bound.observed_weights()[0].astype(problem.estimate.dtype)[:, None]
    if regression:
        shares = shares * Design(problem).pulls.astype(shares.dtype) ** 2
    if of_row is not None:
        shares = jax.ops.segment_sum(shares, of_row, sample.count)
    return shares.sum(axis=0) ** 2 / nonzero((shares**2 / nonzero(sample.copies)).sum(axis=0))
