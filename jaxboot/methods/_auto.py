"""The method that was measured to cover best for each kind of statistic."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.status import Status
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._resamples import n_rows
from jaxboot.methods._bca import BC, BCa
from jaxboot.methods._double import Double
from jaxboot.methods._method import Bounds, Curve, Limit, Method, as_limit
from jaxboot.methods._order_statistics import OrderStatistics, is_ordinary, is_quantile, quantile_columns
from jaxboot.methods._percentile import Basic, Percentile
from jaxboot.methods._studentized import Studentized, Symmetric
from jaxboot.plans import Block, Parametric, Plan
from jaxboot.plans._plan import FEWEST
from jaxboot.stats._means import FromMeans
from jaxboot.stats._moments import Correlation, Std, Variance

_MOST_NESTED = 64  # rows, above which nesting any function costs more than it gains
_MOST_MULTIPLIED = 256  # the same, where nesting is a matrix product


class Auto(Method):
    """A method chosen by the kind of statistic, the plan and the number of rows, and never by the data's values.

    The result's `method` names it:

    - a median or a quantile of independent rows: `OrderStatistics`;
    - a function of means other than a correlation: `Studentized` with the "hybrid" standard error, on the scale of
      the root for a variance. If ties leave some resamples without a standard error, each limit is moved out to
      BCa's where that is farther;
    - any other statistic: `Double` for up to 64 independent rows (256 for a correlation), and else `BCa`;
    - under a plan without a jackknife: `BCa` if parametric, `Symmetric` for blocks, `Basic` for subsamples,
      and else `Percentile`.

    `BCa` takes the place of `Studentized` under a plan that cannot be nested, and `BC` that of `BCa` where no
    acceleration can be found.

    A resampled interval is flagged if there are fewer than 8 rows, or too few to bracket a quantile.

    >>> jb.interval(jb.datasets.manly(), "median", method="auto").method
    'order_statistics'
    """

    def resolve(self, fit: Resampling) -> Method:
        if is_quantile(fit.problem.statistic) and is_ordinary(fit.problem.plan):
            return OrderStatistics()
        return _Wary(_choice(fit))

    def curve(self, fit: Resampling) -> Curve:
        return self.resolve(fit).curve(fit)


def _choice(fit: Resampling) -> Method:
    problem = fit.problem
    plan, statistic = problem.plan, problem.statistic
    if not problem.has_jackknife:
        if isinstance(plan, Block):
            return Symmetric()
        if plan.rescaling(problem.data) is not None:
            return Basic()
        if isinstance(plan, Parametric) and not plan._can_move(problem.data):
            return BC()
        return Percentile() if type(plan).acceleration is Plan.acceleration else BCa()
    if isinstance(statistic, FromMeans) and not isinstance(statistic, Correlation) and problem.can_nest(fit.key):
        # A variance goes by its root. On the log scale one outlier can put the upper limit at 10²⁰.
        scale = (_same, _not_negative) if isinstance(statistic, Std) else "sqrt"
        return _TieProof("hybrid", transform=scale if isinstance(statistic, Variance) else None)
    longest = max(map(n_rows, plan.samples(problem.data)))
    most = _MOST_MULTIPLIED if isinstance(statistic, FromMeans) else _MOST_NESTED
    if plan.iid and longest <= most:
        return Double()
    return BCa() if statistic.accepts_weights or _can_lose_a_row(fit) else BC()


def _can_lose_a_row(fit: Resampling) -> bool:
    """Whether a plain function takes data of another length, and keeps its shape."""
    influence = fit.influence
    try:
        for s in range(len(influence.samples)):
            jax.eval_shape(lambda row, s=s: influence.change([(s, row, -1)]), np.int32(0))
    except (TypeError, ValueError, IndexError):
        return False
    return True


def _same(value: Array) -> Array:
    return value


def _not_negative(value: Array) -> Array:
    return jnp.maximum(value, 0)


class _TieProof(Studentized):
    """The bootstrap-t leaves out resamples of one repeated value. In sparse counts those are a whole tail."""

    @property
    def label(self) -> str:
        return Studentized.name

    def curve(self, fit: Resampling) -> Curve:
        own, other = super().curve(fit), BCa().curve(fit)

        def limit(p: Array) -> Limit:
            first, second = as_limit(own(p)), as_limit(other(p))
            farther = jnp.where(p < 0.5, second.value < first.value, second.value > first.value)
            moved = farther & (first.status & Status.ZERO_STANDARD_ERROR != 0)
            second = second._replace(status=first.status | second.status, dropped=first.dropped)
            return jax.tree.map(functools.partial(jnp.where, moved), second, first)

        return limit


class _Wary(Method):
    """Another method, with a flag for a sample that is too small for it."""

    inner: Method

    @property
    def label(self) -> str:
        return self.inner.label

    def _allows_for_small_strata(self) -> bool:
        return self.inner._allows_for_small_strata()

    def curve(self, fit: Resampling) -> Curve:
        return self.inner.curve(fit)

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        bounds, small, unbracketed = self.inner.bounds(fit, side), _is_small(fit), _unbracketed(fit.problem, side)

        def flagged(error: Array) -> tuple[Limit, Limit]:
            low, high = bounds(error)
            tail = error / 2 if side == "two-sided" else error
            return as_limit(low).flagged(Status.SMALL_SAMPLE, small | (unbracketed > tail)), high

        return flagged


def _is_small(fit: Resampling) -> Array | bool:
    if not fit.problem.has_jackknife:
        return False
    return jnp.stack([jnp.asarray(sample.total < FEWEST) for sample in fit.influence.samples]).any()


def _unbracketed(problem: Problem, side: str) -> Array | int:
    """The chance that a quantile lies beyond all the rows, where no limit read from their resamples can reach."""
    if not (is_quantile(problem.statistic) and problem.has_jackknife):
        return 0
    q = quantile_columns(problem)[0]
    return {"lower": 1 - q, "upper": q, "two-sided": jnp.maximum(q, 1 - q)}[side] ** problem.size
