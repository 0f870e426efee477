"""Logistic regression by Newton's method."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.types import Arrays, Value
from jaxboot._numerics.linalg import linear_model, product, solve_symmetric
from jaxboot._resamples import Draws
from jaxboot.stats._classes import are_binary, encoded, joined, require_both
from jaxboot.stats._coefficients import Coefficients
from jaxboot.stats._statistic import Bound
from jaxboot.stats._tallies import Reweighted

_MOST_STEPS = 40
# A step that moves no row's log odds by more leaves only rounding after two others. If the classes are separated,
# every step moves some by about 1.
_SETTLED = 0.01


class Logistic(Coefficients):
    """Maximum-likelihood coefficients of the log odds of y, for data (x, y), in the form that `ols` gives its own.

    y has two labels, and the odds are those of the greater. Where the predictors separate the classes, even in part,
    there is no maximum: the value is NaN, and such a resample counts as failed.

    >>> odds = np.exp(jb.stats.logistic([0, 0, 1, 1, 1, 1], [0, 1, 0, 1, 1, 1]))
    >>> odds.round(3).tolist()
    [1.0, 3.0]
    """

    def _encode(self, data: Arrays) -> Arrays:
        return encoded(data, slice(1, 2))

    def _check(self, data: Arrays) -> None:
        require_both("logistic", self.arrange(data)[1])
        super()._check(data)

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundLogistic(self, data, observed, separate)


class _BoundLogistic(Reweighted):
    def __init__(self, statistic: Logistic, data: Arrays, observed: Draws, separate: bool) -> None:
        super().__init__(statistic, data, observed, separate)
        self.rule, (labels,) = statistic, joined(self.data[1])
        self.binary, self.signs = are_binary(labels), jnp.where(labels == labels.max(), 1, -1).astype(self.dtype)
        self.model = linear_model(self.data[0], self.signs, statistic.intercept)
        # With these products, the information matrices of many resamples are one matrix product.
        self.squares = (self.model.basis[:, :, None] * self.model.basis[:, None]).reshape(len(labels), -1)

    def _step(self, along: Array, weights: Array) -> tuple[Array, Array]:
        """Newton's step in the orthonormal basis, and the most that it moves any log odds, or NaN if it has none."""
        basis = self.model.basis
        wrong = jax.nn.sigmoid(-self.signs * product(basis, along))
        information = product(weights * wrong * (1 - wrong), self.squares).reshape(along.size, along.size)
        step, regular = solve_symmetric(information, product(weights * self.signs * wrong, basis))
        return along + step, jnp.where(regular, jnp.where(weights > 0, jnp.abs(product(basis, step)), 0).max(), jnp.nan)

    def __call__(self, draws: Draws) -> Value:
        weights = self.counts(draws).astype(self.squares.dtype)

        def unsettled(state: tuple[Array, Array, Array]) -> Array:
            return (state[0] < _MOST_STEPS) & (state[2] > _SETTLED)

        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            return state[0] + 1, *lax.stop_gradient(self._step(state[1], weights))

        # Zeros made from the weights inherit their type, including the axes of an enclosing shard_map.
        zeros = jnp.zeros_like(product(weights, self.model.basis))
        _, along, moved = lax.while_loop(unsettled, advance, (jnp.int32(0), zeros, zeros[0] + np.inf))
        settled = moved <= _SETTLED
        # Derivatives pass through these last steps alone. Two make the second derivatives right as well.
        along, _ = lax.scan(lambda at, _: self._step(at, weights), jnp.where(settled, along, 0), length=2)
        both = ((weights > 0) & (self.signs > 0)).any() & ((weights > 0) & (self.signs < 0)).any()
        coefficients = jnp.where(self.binary & both & settled, product(self.model.mixture, along), jnp.nan)
        return self.rule._labelled(coefficients, self.data[0])


logistic = Logistic()
