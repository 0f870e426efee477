"""Score intervals for the metrics of a classifier."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxboot._base.status import Status, flag
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics import normal
from jaxboot._numerics.reduce import nonzero, root
from jaxboot._numerics.student import t_quantile
from jaxboot.methods._design import Designed, spread_of_share
from jaxboot.methods._method import Curve, Limit
from jaxboot.methods._order_statistics import is_ordinary
from jaxboot.plans import Block, Cluster, Stratified
from jaxboot.stats import Statistic
from jaxboot.stats._classes import joined
from jaxboot.stats._metrics import Accuracy, Auc, ClassScore, _KnownClasses

_STEPS = 16  # each cuts the error of an AUC's limit to a fifth or less


def is_score(statistic: Statistic) -> bool:
    """Whether this is a metric that `Wilson` takes."""
    return isinstance(statistic, Accuracy | Auc) or (
        isinstance(statistic, ClassScore) and statistic.average == "binary"
    )


def has_score_interval(problem: Problem) -> bool:
    """Whether `Wilson` takes this statistic under this plan."""
    plan = problem.plan
    suited = (is_ordinary(plan) and not plan.separate) or isinstance(plan, Cluster | Stratified | Block)
    return suited and is_score(problem.statistic)


class Wilson(Designed):
    """For `accuracy`, `auc` and the binary `precision`, `recall` and `f1`: the values θ within z·sd(θ) of the estimate.

    The standard deviation is that at θ itself (Wilson 1927), so the limits stay within 0 and 1, and a perfect score
    still gets an interval. Accuracy, precision and recall are binomial shares, and F1 is 2J/(1 + J) for the share
    J = TP/(TP + FP + FN). An AUC has Hanley and McNeil's variance in Newcombe's (2006) form, scaled up if the
    jackknife's is larger.

    Under clusters or blocks the variance is scaled up to that of `AdjustedJackknife` or `Cosine`, and z is
    their Student quantile. For a perfect score each cluster or block then counts as one trial.

    >>> ci = jb.interval(([1] * 10 + [0] * 10, [1] * 10 + [0] * 10), "accuracy", method="wilson")
    >>> print(f"{ci.low:.3f} {ci.high:.3f}")
    0.839 1.000
    """

    def curve(self, fit: Resampling) -> Curve:
        problem, statistic = fit.problem, fit.problem.statistic
        if not has_score_interval(problem):
            raise ValueError(
                "method 'wilson' is for 'accuracy', 'auc' and the binary 'precision', 'recall' and 'f1', of "
                "independent rows, clusters, strata or a time series. It reads the rows, which an accumulator lacks. "
                "Use method='auto'."
            )
        is_f1, is_auc = isinstance(statistic, ClassScore) and statistic.score == "f1", isinstance(statistic, Auc)
        t, per_trial = jnp.clip(fit.estimate, 0, 1), _per_trial(problem)
        share, slope = (t / (2 - t), 2 / (2 - t) ** 2) if is_f1 else (t, 1)
        dependent, effect = isinstance(problem.plan, Cluster | Block), jnp.ones_like(t)
        spread = spread_of_share(fit) if dependent or is_auc else None
        if spread:
            modelled = share * (1 - share) * per_trial(share)
            ratio = (slope * spread.error) ** 2 / nonzero(modelled)
            if dependent:  # without a single error, nothing shows how they cluster
                ratio = jnp.where(modelled > 0, ratio, 1 / (per_trial(share) * (spread.df + 1)))
            effect = jnp.where((ratio > 1) & jnp.isfinite(ratio), ratio, 1)

        def limit(p: Array) -> Limit:
            z = t_quantile(p, spread.df) if spread and dependent else normal.precise_quantile(p)

            def solved(_: int, guess: Array) -> Array:
                k = z**2 * effect * per_trial(guess)
                return jnp.clip(
                    (share + k / 2 + jnp.sign(z) * root(k * share * (1 - share) + k**2 / 4)) / (1 + k), 0, 1
                )

            found = lax.fori_loop(0, _STEPS, solved, share) if is_auc else solved(0, share)
            found = jnp.where(share == (z > 0), share, found)  # rounding must not cut off a perfect score
            status = flag(Status.SMALL_SAMPLE, spread.scant) if spread and dependent else 0
            return Limit(2 * found / (1 + found) if is_f1 else found, status=status)

        return limit


def _per_trial(problem: Problem) -> Callable[[Array], Array]:
    """The variance of a share at θ, over θ(1 − θ)."""
    statistic, data = problem.statistic, problem.bound.data
    weights = problem.bound.observed_weights()[0].astype(problem.estimate.dtype)

    def count(rows: Array) -> Array:
        return jnp.where(rows, weights, 0).sum()

    if isinstance(statistic, Auc):
        (labels,) = joined(data[0])
        m, n = count(labels == labels.max()), count(labels != labels.max())
        return lambda a: (1 + ((m + n) / 2 - 1) * ((1 - a) / (2 - a) + a / (1 + a))) / (m * n)
    trials = weights.sum()
    if isinstance(statistic, _KnownClasses):
        true, predicted = statistic._members(joined(*data))[0][..., 0]
        trials = count({"precision": predicted, "recall": true, "f1": true | predicted}[statistic.score])
    return lambda _: 1 / trials
