"""Limits for a quantile of rows that are not independent and alike."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._base.status import Status
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.reduce import nonzero, root
from jaxboot._numerics.student import t_quantile
from jaxboot.methods._design import Designed, spread_of_share
from jaxboot.methods._method import Curve, Limit
from jaxboot.methods._order_statistics import is_quantile, quantile_columns
from jaxboot.plans import Block, Cluster, Stratified
from jaxboot.stats import mean
from jaxboot.stats._ranks import BoundRanks

DESIGNS = (Cluster, Stratified, Block)


class Woodruff(Designed):
    """Limits for a median or a quantile q of clusters, strata or a time series (Woodruff 1952).

    The share of rows below the estimate is a mean, and gets the interval q ± h of `AdjustedJackknife`, or for a series
    of `Cosine`. The limits are the data's quantiles at q − h and q + h. They stop at the extreme values, and are
    flagged where the true quantile may well lie beyond those.

    >>> plan = jb.plans.Cluster(np.arange(20) % 10)
    >>> ci = jb.interval(jb.datasets.manly(), "median", plan=plan, method="woodruff")
    >>> bool(ci.low < ci.estimate < ci.high)
    True
    """

    def curve(self, fit: Resampling) -> Curve:
        problem = fit.problem
        if not (is_quantile(problem.statistic) and isinstance(problem.plan, DESIGNS)):
            raise ValueError(
                "method 'woodruff' is for 'median' and stats.quantile(q) under the plans Cluster, Stratified and "
                "Block. Use method='auto'."
            )
        q, order_statistics = quantile_columns(problem)
        below = _below(problem)
        n, spread = len(below), spread_of_share(Resampling(Problem(below, mean, problem.plan), fit.key, 0))
        # Ties shrink the variance of the indicators, so only their design effect is kept.
        effect = jnp.where(spread.error > 0, n * spread.error**2 / nonzero(below.var(axis=0)), 1)
        error = root(effect * q * (1 - q) / n)
        independent = jnp.maximum(n / effect, fit.influence.samples[0].total if problem.has_jackknife else 1)

        def at(k: Array) -> Array:
            return order_statistics(jnp.clip(k, 1, n).astype(np.int32) - 1)

        def limit(p: Array) -> Limit:
            place = jnp.clip((q + t_quantile(p, spread.df) * error) * (n + 1), 1, n)
            k = jnp.floor(place)
            found = Limit(at(k) + (place - k) * (at(k + 1) - at(k)))
            inside, tail = jnp.where(p > 0.5, q, 1 - q), jnp.minimum(p, 1 - p)
            # The number of independent rows is itself an estimate, and so gets some slack.
            beyond = (inside**n > tail) | (inside**independent > 2 * tail)
            found = found.flagged(Status.SMALL_SAMPLE, spread.scant | beyond)
            return found.flagged(Status.DEGENERATE, at(jnp.ones_like(p)) == at(jnp.full_like(p, n)))

        return limit


def _below(problem: Problem) -> Array:
    """For each row and component: 1 if the row lies below the estimate, and a half if it ties."""
    assert isinstance(problem.bound, BoundRanks)
    leaves = [jnp.stack([column.values for column in leaf], axis=1) for leaf in problem.bound.columns[0]]
    each = problem.estimate.size // sum(leaf.shape[1] for leaf in leaves)
    values = flatten([jnp.tile(leaf, (1, each)) for leaf in leaves], leading=1)
    return lax.stop_gradient((1 - jnp.sign(values - problem.estimate[None])) / 2)
