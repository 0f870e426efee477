"""Intervals from the jackknife alone, with no resampling."""

import itertools
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxboot._base.status import Status, flag
from jaxboot._base.types import Numeric
from jaxboot._engine.degrees_of_freedom import jackknife_df
from jaxboot._engine.influence import COARSE, Influence
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.normal import precise_quantile
from jaxboot._numerics.reduce import nonzero
from jaxboot._numerics.student import t_quantile
from jaxboot.methods._method import Curve, Limit, Method
from jaxboot.methods._normal import check_df


def flat_status(influence: Influence, error: Array, with_bias: bool = True) -> Array:
    """The flags of an interval whose jackknife shows no variation, or too little for the floats to resolve.

    `with_bias` adds the doubts about the jackknife's estimate of bias.
    """
    t, flat = influence.problem.estimate, influence.is_noise(error)
    roundings, total = jnp.full_like(t, COARSE), jnp.zeros_like(t, bool)
    if with_bias:
        # A change that is the difference of two values of the statistic is rounded as they are, and the bias adds
        # up such errors. One that was found more finely does not survive being added to the estimate.
        changes = lax.stop_gradient(influence.deleted)
        rounded = [lax.optimization_barrier(lax.stop_gradient(t)[None] + d) - t[None] == d for d in changes]
        roundings = jnp.maximum(roundings, 4 * influence.sum([where.astype(t.dtype) for where in rounded]))
        total = _is_plain_total(influence)
    coarse = error < roundings * jnp.finfo(t.dtype).eps * jnp.abs(t)
    return (
        flag(Status.DEGENERATE | Status.FLAT_JACKKNIFE, flat)
        | flag(Status.LOW_PRECISION, coarse & ~flat)
        | flag(Status.SHRINKING_TOTAL, total)
    )


def _is_plain_total(influence: Influence) -> Array:
    """Whether a function without weights, which cannot be held at one size, loses all its value over the deletions."""
    problem, t = influence.problem, influence.problem.estimate
    if problem.statistic.accepts_weights or any(sample.units.strata is not None for sample in influence.samples):
        return jnp.zeros_like(t, bool)
    eps = float(jnp.finfo(t.dtype).eps)
    slack = min(max(eps**0.5, 4 * eps * sum(sample.count for sample in influence.samples)), 0.1)
    return jnp.abs(influence.sum(influence.deleted) + t) < slack * jnp.abs(t)


class Jackknife(Method):
    """The bias-corrected estimate + q(p)·(the jackknife standard error) (Tukey 1958).

    q is Student's quantile with n − 1 degrees of freedom, or with `df`; `df=math.inf` gives the normal one. For
    several samples or strata they are Welch and Satterthwaite's.

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method="jackknife")
    >>> print(f"{ci.low:.3f} {ci.high:.3f}")
    0.549 1.540
    """

    bias_corrected: bool = True
    df: Numeric | None = None
    uses_replicates: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_df(self.df)

    def _allows_for_small_strata(self) -> bool:
        return True

    def curve(self, fit: Resampling) -> Curve:
        influence = fit.influence
        error = influence.standard_error()
        centre = fit.estimate - influence.bias() if self.bias_corrected else fit.estimate
        df = jackknife_df(influence) if self.df is None else self.df
        status = flat_status(influence, error, self.bias_corrected)

        def limit(p: Array) -> Limit:
            normal = isinstance(df, float) and df == jnp.inf
            q = precise_quantile(p) if normal else t_quantile(p, jnp.asarray(df, p.dtype))
            return Limit(centre + q * error, status=status)

        return limit


class HinkleyWei(Method):
    """The jackknife interval, corrected for bias and skewness by an Edgeworth expansion (Hinkley and Wei 1984).

    The limit is t − s·(z + g₁ + g₃(z² − 1)/6) at z = z(1 − p). It leaves out every pair of units, so it
    evaluates the statistic n² times.

    >>> litters = jb.datasets.weil_litters()
    >>> ci = jb.interval((litters["died"], litters["size"]), "ratio", method="hinkley_wei")
    >>> print(f"{ci.low:.4f} {ci.high:.4f}")
    0.1187 0.3901
    """

    name: ClassVar[str] = "hinkley_wei"
    uses_replicates: ClassVar[bool] = False

    def curve(self, fit: Resampling) -> Curve:
        influence = fit.influence
        shares = [
            influence.if_total(s, d, lambda _, s=s, d=d: influence.centred(s, -d), -c * d)  # type: ignore[misc]
            for s, (c, d) in enumerate(zip(influence.shrinkage, influence.deleted, strict=True))
        ]
        units, error = influence.standardized(shares, unbiased=True)
        cubes = influence.sum([v**3 for v in units])
        pairs = jnp.zeros_like(error)
        for s, t in itertools.product(range(len(units)), repeat=2):
            terms = units[s] * influence.interactions(s, t, units[t]) / nonzero(error)
            pairs += influence.samples[s].weigh(terms).sum(axis=0)
        g1, g3 = influence.bias() / nonzero(error) - (cubes + 2 * pairs) / 2, -(2 * cubes + 3 * pairs)
        status = flat_status(influence, error)

        def limit(p: Array) -> Limit:
            z = -precise_quantile(p)
            turned = 1 + g3 * z / 3 < 0  # past the parabola's vertex a higher level would narrow the interval
            z = jnp.where(turned, -3 / nonzero(g3), z)
            found = Limit(fit.estimate - error * (z + g1 + g3 * (z**2 - 1) / 6), status=status)
            return found.flagged(Status.EXTREME_ACCELERATION, turned)

        return limit
