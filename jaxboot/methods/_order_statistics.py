"""Distribution-free limits for a quantile."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.components import flatten
from jaxboot._base.status import Status
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.distributions import binomial_cdf, binomial_quantile
from jaxboot._numerics.reduce import nonzero
from jaxboot.methods._method import Curve, Limit, Method
from jaxboot.plans import Counts, Plan
from jaxboot.stats import Statistic
from jaxboot.stats._ranks import BoundRanks, OfRanks


def is_quantile(statistic: Statistic) -> bool:
    """Whether this is a plain quantile, or several."""
    return isinstance(statistic, OfRanks) and statistic.finish is None


def is_ordinary(plan: Plan) -> bool:
    """Whether the plan takes the observations for independent and alike."""
    return plan.iid or isinstance(plan, Counts)


class OrderStatistics(Method):
    """Limits for a median or a quantile q from the data's own order statistics, with no resampling.

    The k-th smallest of n values exceeds the quantile with probability P(Binomial(n, q) < k), for any
    continuous distribution. Between two of them the limit is interpolated (Nyblom 1992), which comes close to
    the level; `interpolate=False` takes the outer one, which never falls short of it. Where even the extreme
    value is not far enough out, the limit is infinite and flagged.

    >>> method = jb.methods.OrderStatistics(interpolate=False)
    >>> print(*jb.interval(np.arange(1, 21), "median", method=method))
    6.0 15.0
    """

    interpolate: bool = True
    name: ClassVar[str] = "order_statistics"
    uses_replicates: ClassVar[bool] = False

    def curve(self, fit: Resampling) -> Curve:
        if not (is_quantile(fit.problem.statistic) and is_ordinary(fit.problem.plan)):
            raise ValueError(
                "method 'order_statistics' is for 'median' and stats.quantile(q) of independent rows. "
                "Use method='auto' or 'bca'."
            )
        q, order_statistics = quantile_columns(fit.problem)
        n = jnp.asarray(fit.problem.size, q.dtype)

        def at(k: Array) -> Array:
            return order_statistics(jnp.clip(k, 1, n).astype(np.int32) - 1)

        def limit(p: Array) -> Limit:
            k = binomial_quantile(p, n, q)  # the limit lies between the k-th value and the next
            share = (p > 0.5).astype(p.dtype)
            if self.interpolate:
                below, above = binomial_cdf(jnp.stack([k - 1, k]), n, q)
                pull = (n - k) * q * (p - below)
                share = jnp.clip(pull / nonzero(pull + k * (1 - q) * (above - p)), 0, 1)
            endless = jnp.where(p > 0.5, k >= n, k < 1)
            value = jnp.where(endless, jnp.where(p > 0.5, jnp.inf, -jnp.inf), at(k) + share * (at(k + 1) - at(k)))
            found = Limit(jnp.where(jnp.isnan(p), jnp.nan, value)).flagged(Status.SMALL_SAMPLE, endless)
            return found.flagged(Status.DEGENERATE, at(jnp.ones_like(p)) == at(jnp.full_like(p, n)))

        return limit


def quantile_columns(problem: Problem) -> tuple[Array, Callable[[Array], Array]]:
    """Each component's probability, and a function from a place for each to that order statistic of its column."""
    bound, statistic = problem.bound, problem.statistic
    assert isinstance(bound, BoundRanks) and isinstance(statistic, OfRanks)
    probabilities = jnp.asarray(statistic.probabilities, problem.estimate.dtype).reshape(-1, 1)
    leaves = bound.columns[0]

    def at(places: Array) -> Array:
        parts = jnp.split(places, len(probabilities) * np.cumsum([len(leaf) for leaf in leaves[:-1]], dtype=int))
        found = (
            [column.at(column.observed, own) for column, own in zip(leaf, part.reshape(-1, len(leaf)).T, strict=True)]
            for leaf, part in zip(leaves, parts, strict=True)
        )
        return flatten([jnp.stack(values, axis=1) for values in found])

    return flatten([jnp.tile(probabilities, len(leaf)) for leaf in leaves]), at
