"""Distribution-free limits for a quantile."""

from typing import ClassVar

import jax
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
from jaxboot.stats import Statistic
from jaxboot.stats._ranks import BoundRanks, OfRanks


def is_quantile(statistic: Statistic) -> bool:
    """Whether this is a plain quantile, or several."""
    return isinstance(statistic, OfRanks) and statistic.finish is None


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
        if not (is_quantile(fit.problem.statistic) and fit.problem.plan.iid):
            raise ValueError(
                "method 'order_statistics' is for 'median' and stats.quantile(q) of independent rows. "
                "Use method='auto' or 'bca'."
            )
        q, ordered = quantile_columns(fit.problem)
        n = jnp.asarray(fit.problem.size, q.dtype)

        def at(k: Array) -> Array:
            places = jnp.clip(k, 1, n).astype(np.int32) - 1
            return jnp.take_along_axis(ordered, places[:, None], axis=1, mode="clip")[:, 0]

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
            return found.flagged(Status.DEGENERATE, ordered[:, 0] == at(jnp.full_like(p, n)))

        return limit


def quantile_columns(problem: Problem) -> tuple[Array, Array]:
    """Each component's probability, and the ordered column that it comes from."""
    bound, statistic = problem.bound, problem.statistic
    assert isinstance(bound, BoundRanks) and isinstance(statistic, OfRanks)
    probabilities = jnp.asarray(statistic.probabilities, problem.estimate.dtype).reshape(-1, 1)
    parts = []
    for columns in bound.columns[0]:
        ordered = jnp.stack([column.ordered for column in columns])
        parts.append((jnp.tile(probabilities, len(columns)), jnp.tile(ordered, (len(probabilities), 1))))
    return flatten([q for q, _ in parts]), jax.lax.concatenate([ordered for _, ordered in parts], 0)
