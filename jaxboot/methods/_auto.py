"""The method that was measured to cover best for each design and each kind of statistic."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.status import Status
from jaxboot._engine.long_run import block_shares
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._resamples import n_rows
from jaxboot.methods._bca import BC, BCa
from jaxboot.methods._design import AdjustedJackknife, Cosine
from jaxboot.methods._double import Double
from jaxboot.methods._envelope import _Envelope, _TieProof
from jaxboot.methods._method import Bounds, Curve, Limit, Method, as_limit
from jaxboot.methods._normal import T
from jaxboot.methods._order_statistics import OrderStatistics, is_ordinary, is_quantile, quantile_columns
from jaxboot.methods._percentile import Basic, Percentile
from jaxboot.methods._studentized import Symmetric
from jaxboot.methods._wilson import Wilson, has_score_interval, is_score
from jaxboot.methods._woodruff import DESIGNS, Woodruff
from jaxboot.plans import Block, Cluster, Parametric, Plan, Stratified, Wild
from jaxboot.plans._plan import FEWEST
from jaxboot.stats import OfRanks, Statistic
from jaxboot.stats._means import FromMeans
from jaxboot.stats._moments import Correlation, Mean, MeanDifference, Ratio, Std, Variance
from jaxboot.stats._ols import Ols

_MOST_NESTED = 64  # rows, above which nesting any function costs more than it gains
_MOST_MULTIPLIED = 256  # the same, where nesting is a matrix product


class Auto(Method):
    """A method chosen by the plan, the kind of statistic and the number of rows, and never by the data's values.

    The result's `method` names it. Where two names are joined by "+", each limit is the farther of the two methods'.

    - a median or a quantile: `OrderStatistics` for independent rows, and `Woodruff` for clusters, strata or a series;
    - accuracy, an AUC, or a binary precision, recall or F1: `Wilson`;
    - least squares under the paired, wild or cluster plan: `AdjustedJackknife`;
    - a function of means of one sample, other than a correlation: `Studentized` with the "hybrid" standard error, on
      the scale of the root for a variance. If ties leave some resamples without a standard error, each limit is moved
      out to BCa's where that is farther;
    - the same of several samples, strata or clusters: that + `AdjustedJackknife`, and the latter alone for an average
      of strata that have fewer than 8 rows or clusters each;
    - a function of means of a series: `Cosine`. Any other statistic of a series gets `T` + `Cosine`;
    - a function of the quantiles of several samples: `Percentile`;
    - any other statistic: `Double` for up to 64 independent rows (256 for a correlation), and else `BCa`,
      + `AdjustedJackknife` under clusters or small strata;
    - under another plan without a jackknife: `BCa` if parametric, `Basic` for subsamples, and else `Percentile`.

    `BCa` takes the place of `Studentized` under a plan that cannot be nested. A function that needs exactly n rows
    gets `BC` for `BCa`, and `Symmetric` for a series.

    A result is flagged if the sample is too small for its method, or to bracket a quantile.

    `rule=1` makes the choices of release 0.1.0, which differ for several samples, clusters, strata, series, least
    squares and the metrics of classifiers. Use it to resume a study that began with them.

    >>> jb.interval(jb.datasets.manly(), "median", method="auto").method
    'order_statistics'
    """

    rule: int = 2

    def __post_init__(self) -> None:
        self._set(rule=checks.whole("rule", self.rule))
        if self.rule > Auto.rule:
            raise ValueError(f"rule must be 1, for the choices of release 0.1.0, or 2, not {self.rule}.")

    def resolve(self, fit: Resampling) -> Method:
        if is_quantile(fit.problem.statistic) and is_ordinary(fit.problem.plan):
            return OrderStatistics()
        return (self.rule > 1 and _by_design(fit)) or _Wary(_by_statistic(fit))

    def curve(self, fit: Resampling) -> Curve:
        return self.resolve(fit).curve(fit)

    def _resamples_rows(self, statistic: Statistic) -> bool:
        """Whether the choice for this statistic of independent rows draws any resamples."""
        return not (is_quantile(statistic) or (self.rule > 1 and (isinstance(statistic, Ols) or is_score(statistic))))


def size_band(n: int) -> tuple[bool, bool]:
    """Equal for numbers of rows that lead to the same choice."""
    return n <= _MOST_NESTED, n <= _MOST_MULTIPLIED


def _by_design(fit: Resampling) -> Method | None:
    """The choice for a design or a statistic that has one of its own."""
    problem = fit.problem
    plan, statistic = problem.plan, problem.statistic
    if is_quantile(statistic) and isinstance(plan, DESIGNS):
        return Woodruff()
    if has_score_interval(problem):
        return Wilson()
    scale = "log" if isinstance(statistic, Variance) else "artanh" if isinstance(statistic, Correlation) else None
    if isinstance(plan, Block):
        if isinstance(statistic, FromMeans):
            return Cosine(scale)
        return _Envelope(T(), Cosine()) if _can_lose_a_block(problem) else None
    if plan.separate and isinstance(statistic, OfRanks):
        return _Wary(Percentile())
    if isinstance(statistic, Ols) and (is_ordinary(plan) or isinstance(plan, Wild | Cluster | Stratified)):
        return AdjustedJackknife()
    small, average = _has_small_strata(plan), isinstance(statistic, Mean | MeanDifference | Ratio)
    if small and average:
        return AdjustedJackknife()
    apart = isinstance(plan, Stratified) or (is_ordinary(plan) and len(problem.observed) > 1)
    if not (small or isinstance(plan, Cluster) or (apart and isinstance(statistic, FromMeans))):
        return None
    resampled = _by_statistic(fit)
    return None if type(resampled) is BC else _Envelope(resampled, AdjustedJackknife(scale), average)


def _has_small_strata(plan: Plan) -> bool:
    """Whether strata are known to average under 8 units. Traced labels have room for a stratum in every row."""
    if isinstance(plan, Stratified):
        units, strata = len(plan.labels), plan._n_groups
    elif isinstance(plan, Cluster):
        units, strata = plan._n_groups, plan._n_strata
    else:
        return False
    return strata < units < FEWEST * strata


def _can_lose_a_block(problem: Problem) -> bool:
    """Whether a plain function takes a shorter series, and keeps its shape."""
    try:
        jax.eval_shape(lambda: block_shares(problem))
    except (TypeError, ValueError, IndexError):
        return False
    return True


def _by_statistic(fit: Resampling) -> Method:
    """The choice that looks no further into a design than what its plan can do."""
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
