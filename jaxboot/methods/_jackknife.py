"""Intervals from the jackknife alone, with no resampling."""

import itertools
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxboot._base.status import Status, flag
from jaxboot._engine.influence import Influence
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.reduce import nonzero
from jaxboot._numerics.student import t_quantile
from jaxboot.methods._method import Curve, Limit, Method
from jaxboot.methods._normal import check_df


def flat_status(influence: Influence, error: Array) -> Array:
    """The flags of an interval whose jackknife shows no variation."""
    return flag(Status.DEGENERATE | Status.FLAT_JACKKNIFE, influence.is_noise(error))


class Jackknife(Method):
    """The bias-corrected estimate + q(p)·(the jackknife standard error) (Tukey 1958).

    q is Student's quantile with n − 1 degrees of freedom, or with `df`; `df=math.inf` gives the normal one.

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method="jackknife")
    >>> print(f"{ci.low:.3f} {ci.high:.3f}")
    0.549 1.540
    """

    bias_corrected: bool = True
    df: Any = None
    uses_replicates: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_df(self.df)

    def curve(self, fit: Resampling) -> Curve:
        influence = fit.influence
        error = influence.standard_error()
        centre = fit.estimate - influence.bias() if self.bias_corrected else fit.estimate
        df = fit.problem.plan.degrees_of_freedom(fit.problem.data) if self.df is None else self.df
        status = flat_status(influence, error)

        def limit(p: Array) -> Limit:
            normal = isinstance(df, float) and df == jnp.inf
            q = ndtri(p) if normal else t_quantile(p, jnp.asarray(df, p.dtype))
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
        shares = [-c * d for c, d in zip(influence.shrinkage, influence.deleted, strict=True)]
        units, error = influence.standardized(shares, unbiased=True)
        cubes = influence.sum([v**3 for v in units])
        pairs = jnp.zeros_like(error)
        for s, t in itertools.product(range(len(units)), repeat=2):
            terms = units[s] * influence.interactions(s, t, units[t]) / nonzero(error)
            pairs += influence.samples[s].weigh(terms).sum(axis=0)
        g1, g3 = -influence.sum(units) - (cubes + 2 * pairs) / 2, -(2 * cubes + 3 * pairs)
        status = flat_status(influence, error)

        def limit(p: Array) -> Limit:
            z = -ndtri(p)
            turned = 1 + g3 * z / 3 < 0  # past the parabola's vertex a higher level would narrow the interval
            z = jnp.where(turned, -3 / nonzero(g3), z)
            found = Limit(fit.estimate - error * (z + g1 + g3 * (z**2 - 1) / 6), status=status)
            return found.flagged(Status.EXTREME_ACCELERATION, turned)

        return limit
