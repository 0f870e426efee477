"""Totals: statistics that change with the size of the sample, as an average does not.

Leaving a unit out of a total shrinks it, which the jackknife's formulas for an average would take for bias.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._engine.problem import Problem
from jaxboot._resamples import Weights
from jaxboot.stats._statistic import Statistic, Structured


def may_be_total(statistic: Statistic) -> bool:
    """Whether the statistic sees its rows' weights, and is not known to be a function of averages or ranks."""
    return statistic.accepts_weights and (not isinstance(statistic, Structured) or getattr(statistic, "sized", False))


class Growth:
    """How the statistic changes when every weight in one sample is multiplied by the same factor."""

    def __init__(self, problem: Problem, sample: int) -> None:
        self.problem, self.sample = problem, sample

    def _changes(self, factors: Array) -> Array:
        observed = self.problem.bound.observed_weights()

        def value(factor: Array) -> Array:
            scaled = (w * factor.astype(w.dtype) if s == self.sample else w for s, w in enumerate(observed))
            return flatten(self.problem.bound(tuple(map(Weights, scaled))))

        return jax.vmap(value)(factors) - self.problem.estimate[None]

    @functools.cached_property
    def _doublings(self) -> Array:
        return lax.stop_gradient(self._changes(jnp.array([2, 4], np.int32)))

    def is_total(self, error: Array) -> Array:
        """Whether each component is a total, given roughly its standard error.

        A correction such as n/(n − 1) changes an average too, but by less than that error, and by half as much at
        the next doubling.
        """
        first, second = jnp.abs(self._doublings[0]), jnp.abs(self._doublings[1] - self._doublings[0])
        rounding = 64 * jnp.finfo(first.dtype).eps * (jnp.abs(self.problem.estimate) + error)
        return (first > rounding) & ((second > 0.6 * first) | (first > error))

    def per_unit(self, units: Array, total: Array) -> Array:
        """What a total loses when the sample shrinks by one of its `units`, all of them giving up an equal part.

        Where the plan lets the size vary, curvature in the size is part of the bias, so only the slope counts.
        """
        # An average may insist on whole weights.
        step = jnp.where(total.any(), 1 / units, 0)
        less, more = self._changes(jnp.stack([1 - step, 1 + step]))
        return jnp.where(total, -less if self.problem.plan._fixed_size else (more - less) / 2, 0)
