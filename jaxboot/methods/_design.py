"""Student's intervals whose standard error and degrees of freedom allow for the design."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxboot._base.status import Status, flag
from jaxboot._engine.degrees_of_freedom import jackknife_df
from jaxboot._engine.influence import COARSE, Influence
from jaxboot._engine.leverage import Design, RegressionInfluence, effective_units
from jaxboot._engine.long_run import long_run
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.student import t_quantile
from jaxboot._resamples import Units, n_rows
from jaxboot.methods import _transforms
from jaxboot.methods._jackknife import flat_status
from jaxboot.methods._method import Curve, Limit, Method
from jaxboot.plans import Block
from jaxboot.plans._plan import FEWEST
from jaxboot.stats._ols import Ols

_FEWEST_CLUSTERS = 5
_FEWEST_STRETCHES = 1.5


class Spread(NamedTuple):
    """A standard error with its degrees of freedom. `scant` says that the design is too small for them."""

    error: Array
    df: Array
    scant: Array | bool
    status: Array | int


def spread_of_share(fit: Resampling) -> Spread:
    """That of a series under a block plan, and else the jackknife's, for a mean of zeros and ones.

    Many small strata then show no variance, which would mislead Welch's degrees of freedom. They are pooled instead.
    """
    return _of_series(fit.problem) if isinstance(fit.problem.plan, Block) else _of_units(fit, pooled=True)


def _is_scant(influence: Influence) -> Array:
    """Whether there are too few rows or clusters, or too many of them are alone in their strata."""
    found = jnp.asarray(False)
    for sample in influence.samples:
        found |= sample.total < (FEWEST if sample.units.of_row is None else _FEWEST_CLUSTERS)
        if sample.units.strata is not None:
            found |= sample.weigh(jnp.where(sample.size == 1, 1, 0)).sum() > sample.total // FEWEST
    return found


def _of_units(fit: Resampling, pooled: bool = False) -> Spread:
    problem = fit.problem
    influence = RegressionInfluence(problem) if isinstance(problem.statistic, Ols) else fit.influence
    error = influence.standard_error()
    most = problem.plan.degrees_of_freedom(problem.data) if pooled else jackknife_df(influence)
    df = jnp.maximum(jnp.minimum(most, effective_units(influence)), 1).astype(error.dtype)
    status = flat_status(influence, error, with_bias=False) | _unseen(problem, influence.samples[0].units)
    return Spread(error, df, _is_scant(influence), status)


def _of_series(problem: Problem) -> Spread:
    plan, n = problem.plan, n_rows(problem.data)
    assert isinstance(plan, Block)
    most_waves: Array | float = n
    if plan.length is not None:
        plan.sampler(problem.data)  # refuses a length that is known not to fit
        most_waves = plan.degrees_of_freedom(problem.data)
    error, df, stretches, _ = long_run(problem, most_waves)
    if (void := plan.rescaling(problem.data)) is not None:  # NaN for a traced length that does not
        error *= jnp.asarray(void, error.dtype)
    rounding = jnp.finfo(error.dtype).eps * jnp.abs(problem.estimate)
    flat = error <= rounding
    status = flag(Status.DEGENERATE, flat) | flag(Status.LOW_PRECISION, ~flat & (error < COARSE * rounding))
    scant = (stretches < _FEWEST_STRETCHES) | (n < FEWEST)
    return Spread(jnp.where(flat, 0, error), df, scant, status | _unseen(problem, Units(n)))


def _unseen(problem: Problem, units: Units) -> Array | int:
    if not isinstance(problem.statistic, Ols):
        return 0
    return flag(Status.FULL_LEVERAGE, Design(problem).rests_on_one(units))


class Designed(Method):
    """A method that draws no resamples, and judges for itself whether the design is too small."""

    uses_replicates: ClassVar[bool] = False
    name: ClassVar[str] = "_designed"

    def _allows_for_small_strata(self) -> bool:
        return True

    def _allows_for_few_clusters(self) -> bool:
        return True


class _Student(Designed):
    transform: str | _transforms.Transform | None = None

    def __post_init__(self) -> None:
        self._set(transform=_transforms.checked(self.transform))
        if self.transform == "stabilize":
            raise ValueError(f"transform='stabilize' needs resamples, and method {self.name!r} draws none.")

    def _around(self, t: Array, spread: Spread) -> Curve:
        forward, inverse = _transforms.functions(self.transform)
        centre, unit = jax.jvp(forward, (t,), (spread.error,))
        status = spread.status | flag(Status.SMALL_SAMPLE, spread.scant)
        return lambda p: Limit(
            jnp.where(spread.error == 0, t, inverse(centre + t_quantile(p, spread.df) * unit)), status=status
        )


class AdjustedJackknife(_Student):
    """t + q(p)·(the jackknife standard error), with fewer degrees of freedom where a few units carry the estimate.

    They are 1/ΣL², and at most those of `Jackknife`. L is a cluster's share of the rows. For a regression
    coefficient it is the partial leverage of a row or a cluster, and the standard error is then HC3, or CR3 for
    clusters, in their jackknife forms. `transform` is a scale to work on, as for `Studentized`.

    Fewer than 5 clusters or 8 rows are flagged.

    >>> plan = jb.plans.Cluster(np.repeat(np.arange(5), [2, 2, 3, 3, 10]))
    >>> ci = jb.interval(jb.datasets.manly(), "mean", plan=plan, method="adjusted_jackknife")
    >>> bool(ci.width > jb.interval(jb.datasets.manly(), "mean", plan=plan, method=jb.methods.Jackknife()).width)
    True
    """

    name: ClassVar[str] = "adjusted_jackknife"

    def curve(self, fit: Resampling) -> Curve:
        return self._around(fit.estimate, _of_units(fit))


class Cosine(_Student):
    """t + q(p)·s for a time series, where s comes from its slowest cosine waves. It needs the plan `Block`.

    The series is cut into at most 64 blocks, which are left out in turn. s² is the mean square of the first 6 to 16
    cosine transforms of those changes, after prewhitening by an AR(1) model. Student's q has as many degrees of
    freedom as there are waves, and down to 2 where the memory is long. A series of 32 to 448 rows is also judged in
    at most 16 blocks, and gets the wider result. A plan with a `length` allows at most n/length − 1 waves.
    `transform` is a scale to work on, as for `Studentized`.

    A series that seems to be one long swing, with fewer than 1.5 independent stretches, is flagged.

    >>> series = np.convolve(np.random.default_rng(0).normal(size=400), np.ones(4), "valid")
    >>> ci = jb.interval(series, "mean", plan="block", method="cosine")
    >>> bool(ci.low < 0 < ci.high)
    True
    """

    def curve(self, fit: Resampling) -> Curve:
        if not isinstance(fit.problem.plan, Block):
            raise ValueError("method 'cosine' is for a time series. Pass plan='block', or use method='auto'.")
        return self._around(fit.estimate, _of_series(fit.problem))
