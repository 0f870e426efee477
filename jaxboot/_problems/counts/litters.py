"""Intervals for the share of young that are affected, when the young come in litters."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot import methods, plans, stats
from jaxboot._base import checks
from jaxboot._base.components import as_float
from jaxboot._base.record import is_traced
from jaxboot._base.status import Status, flag
from jaxboot._base.types import Key, Level
from jaxboot._compile.staging import staged
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._inference.arguments import as_level
from jaxboot._inference.limits import make_interval, method_bounds
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics import normal
from jaxboot._numerics.reduce import nonzero, root
from jaxboot._numerics.tiling import tiled_map
from jaxboot._problems.arguments import as_numbers, key_for, names_of, relabelled
from jaxboot._problems.counts.litter_resampling import DELETING, REPEATING, LitterResampling, PooledRate
from jaxboot._problems.signatures import MethodNames, one_or_many
from jaxboot.methods._jackknife import flat_status
from jaxboot.methods._method import Curve, Limit, Method
from jaxboot.plans._litter import SmallLitter, are_litters
from jaxboot.random._alias import LARGEST


class _Binomial(Method):
    """m + z·√(m(1 − m)/N), as if the N young were independent."""

    uses_replicates: ClassVar[bool] = False

    def curve(self, fit: Resampling) -> Curve:
        error = root(fit.estimate * (1 - fit.estimate) / fit.problem.data[1].sum())
        return lambda p: Limit(fit.estimate + normal.quantile(p) * error, status=flag(Status.DEGENERATE, error == 0))


class _PositiveJackknife(Method):
    """Frangos and Schucany's expansion from litters that are added again, singly and in pairs, as published."""

    uses_replicates: ClassVar[bool] = False

    def curve(self, fit: Resampling) -> Curve:
        influence = fit.influence
        m = float(influence.samples[0].count)
        rows = jnp.arange(int(m), dtype=np.int32)
        f = (m + 1) ** 2 * influence.added[0][:, 0]

        def pair(i: Array, j: Array) -> Array:
            both = influence.change([(0, i, 1), (0, j, 1)]).reshape(-1)
            return (m + 2) ** 2 * both - f[i] - f[j]

        h = f - pair(rows, rows) / 2
        scale = root((h**2).sum() / m**3)
        units = h / nonzero(scale)

        def with_others(i: Array) -> Array:
            return jnp.where(rows == i, 0, (pair(i, rows) - (f[i] + f) / m) * units).sum()

        pairs = (units * tiled_map(with_others, int(m))).sum() / nonzero(scale)
        skewness = (units**3).sum() / m**4 + 3 * pairs / (m**3 * (m - 1))
        spread = scale * math.sqrt(m / (m - 1))
        status = flat_status(influence, spread)

        def limit(p: Array) -> Limit:
            z = normal.quantile(p)
            shift = (f.mean() + spread * skewness * (z**2 - 1) / 6) / m
            return Limit(fit.estimate - shift + z * spread / math.sqrt(m), status=status)

        return limit


METHODS: dict[str, Method] = {
    "bca1": methods.BCa(),
    "bca2": methods.BCa(influence="positive"),
    "bca3": methods.BCa(influence="second-order"),
    "bpc": methods.Percentile(),
    "bst1": methods.Studentized(standard_error=DELETING),
    "bst2": methods.Studentized(standard_error=REPEATING),
    "cls1": _Binomial(),
    "cls2": methods.Jackknife(bias_corrected=False, df=math.inf),  # of the mean of the litters' own rates
    "jkn1": methods.Jackknife(df=math.inf),
    "jkn2": methods.Jackknife(bias_corrected=False, df=math.inf),
    "jkn3": _PositiveJackknife(),
    "hwj": methods.HinkleyWei(),
}


@one_or_many(Interval, Intervals)
def litter_interval(
    affected: ArrayLike,
    sizes: ArrayLike,
    *,
    method: MethodNames = "bca1",
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key | None = None,
) -> Interval | Intervals:
    """An interval for E(affected)/E(size), estimated by Σaffected/Σsizes (Frangos and Schucany 1995).

    Limits are not clipped to [0, 1]. If no young are affected, or all are, the interval is that point, flagged.

    Args:
        affected: The number of affected young in each litter.
        sizes: The number of young in each litter.
        method: One name, or a list for a dict of intervals from the same resamples. Under `plans.Litter`:
            "bca1", "bca2" and "bca3" (BCa with negative, positive and second-order influence), "bpc"
            (percentile), "bst1" and "bst2" (studentized by the negative and the positive jackknife). With no
            resampling: "cls1" (ignores the litters), "cls2" (the mean of the litters' rates, which is then the
            estimate), "jkn1" and "jkn2" (the jackknife with and without its bias correction), "hwj" (Hinkley
            and Wei) and "jkn3" (a positive jackknife expansion, which covers worst of these four).
        level: The confidence level, or a list of them.
        side: "two-sided", "lower" or "upper".
        n_resamples: The number of resamples.
        key: The random key. Only the six bootstrap methods use it.

    >>> litters = jb.datasets.weil_litters()
    >>> ci = jb.litter_interval(litters["died"], litters["size"], key=0)
    >>> print(f"{ci.estimate:.3f} {ci.low:.1f} {ci.high:.1f}")
    0.228 0.1 0.4
    """
    names = names_of(method, METHODS)
    affected, sizes = as_numbers("affected", affected), as_numbers("sizes", sizes)
    if affected.ndim != 1 or affected.shape != sizes.shape:
        raise ValueError(
            f"affected and sizes must each hold one number for every litter, but have shapes {affected.shape} "
            f"and {sizes.shape}."
        )
    if sizes.size < 2:
        raise ValueError(f"sizes needs at least 2 litters, but has {sizes.size}. For one, use binomial_interval.")
    plan = SmallLitter() if not is_traced(sizes) and np.max(sizes) <= LARGEST else plans.Litter()
    key = key_for(key, any(METHODS[name].uses_replicates for name in names))
    count = checks.whole("n_resamples", n_resamples, 2)
    found = staged(_intervals, affected, sizes, plan, key, count, names, as_level(level), checks.side(side))
    return relabelled(found, method)


def _intervals(
    affected: Array,
    sizes: Array,
    plan: plans.Plan,
    key: Array,
    count: int,
    names: tuple[str, ...],
    level: Array,
    side: str,
) -> Intervals:
    x, n = as_float(affected), as_float(sizes)
    valid = are_litters(x, n)
    x, n = (jnp.where(valid, part, jnp.nan).astype(jnp.result_type(x, n)) for part in (x, n))
    pooled = LitterResampling(Problem((x, n), PooledRate(), plan), key, count)
    boundary = flag(Status.BOUNDARY, (x == 0).all() | (x == n).all())
    found = Intervals()
    for name in names:
        fit = Resampling(Problem(x / n, stats.mean, plans.Iid()), key, count) if name == "cls2" else pooled
        if isinstance(METHODS[name], methods.Studentized):
            pooled.share_errors()
        interval = make_interval(
            method_bounds(METHODS[name], fit, side), fit.estimate, level, side, name, fit.structure
        )
        found[name] = interval._replace(status=interval.status | boundary)
    return found
