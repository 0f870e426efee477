"""Approximate bootstrap confidence limits, from derivatives in place of resamples."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxboot._base.status import Status
from jaxboot._engine.influence import Influence, Sample
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics import normal
from jaxboot._numerics.empirical import gap
from jaxboot._numerics.layout import take
from jaxboot._numerics.reduce import nonzero
from jaxboot._numerics.tiling import tiled_map
from jaxboot.methods._jackknife import flat_status
from jaxboot.methods._method import Curve, Limit, Method

_SCAN = np.sinh(np.linspace(0, 3, 25))  # the values of |w| at which a limit is checked for turning back


class ABC(Method):
    """BCa's limits without Monte Carlo, for a smooth statistic of weights (DiCiccio and Efron 1992).

    The limit is the statistic with its weights moved w/(1 − a·w)² standard errors along the direction of
    steepest change, where w = z₀ + z(p). Automatic differentiation gives a and z₀. Far out the statistic
    may turn back. The limit then stays at the farthest value, and is flagged.

    >>> ci = jb.interval(jb.datasets.spatial()["a"], np.var, method="abc", level=0.9)
    >>> print(f"{ci.low:.0f} {ci.high:.0f}")
    117 261
    """

    uses_replicates: ClassVar[bool] = False

    def curve(self, fit: Resampling) -> Curve:
        influence = fit.influence
        shares = influence.shares("infinitesimal")
        units, error = influence.standardized(shares)
        a = influence.sum([v**3 for v in units]) / 6
        directions = [sample.weigh(v).T for sample, v in zip(influence.samples, units, strict=True)]

        def along(distances: Array) -> Array:
            """Each component, with the weights moved along its own direction."""

            def one(j: Array) -> Array:
                return influence.reweighted([distances[j] * direction[j] for direction in directions])[j]

            return tiled_map(one, error.size)

        curvature = (_bias(influence, shares) - _second_derivative(along, error) / 2) / nonzero(error)
        share = 2 * ndtr(a) * ndtr(-curvature)
        eps = jnp.finfo(share.dtype).eps
        z0 = normal.precise_quantile(jnp.clip(share, eps, 1 - eps))
        status = flat_status(influence, error, with_bias=False)

        def at(w: Array) -> tuple[Array, Array]:
            # The distance is monotone in w only for |a·w| < 1.
            extreme = (a * w <= -1) | (a * w >= 0.99)
            w = jnp.where(extreme, jnp.clip(a * w, -1, 0.99) / nonzero(a), w)
            return along(w / (1 - a * w) ** 2), extreme

        (first, last), (least, most) = _rising_range(lambda w: at(w)[0], error)

        def limit(p: Array) -> Limit:
            w = z0 + normal.precise_quantile(p)
            value, extreme = at(jnp.clip(w, first, last))
            held = (w < first) | (w > last) | (value < least) | (value > most)
            found = Limit(jnp.clip(value, least, most), status=status)
            return found.flagged(Status.EXTREME_ACCELERATION, extreme | held | (share >= 1))

        return limit


def _rising_range(curve: Callable[[Array], Array], like: Array) -> tuple[Array, Array]:
    """The stretch about 0 in which a curve rises, and its values at both ends. An end is infinite if there is none."""
    signs = jnp.array([-1, 1], like.dtype)[:, None]
    grid = signs * jnp.asarray(_SCAN, like.dtype)[None]
    values = tiled_map(lambda i: curve(jnp.full_like(like, take(grid.ravel(), i))), grid.size).reshape(*grid.shape, -1)
    turns = ~(signs[..., None] * gap(values[:, 1:], values[:, :-1]) >= 0)
    place, turned = jnp.argmax(turns, axis=1), turns.any(axis=1)
    ends = jnp.take_along_axis(grid, place, axis=1), jnp.take_along_axis(values, place[:, None], axis=1)[:, 0]
    return jnp.where(turned, ends[0], signs * jnp.inf), jnp.where(turned, ends[1], signs * jnp.inf)


def _second_derivative(function: Callable[[Array], Array], like: Array) -> Array:
    ones = jnp.ones_like(like)
    return jax.jvp(lambda x: jax.jvp(function, (x,), (ones,))[1], (jnp.zeros_like(like),), (ones,))[1]


def _bias(influence: Influence, shares: list[Array]) -> Array:
    """Half the sum of second derivatives toward each unit, with each stratum's total weight fixed if the plan's is."""
    zero = jnp.zeros((), influence.problem.estimate.dtype)
    total = jnp.zeros_like(influence.problem.estimate)
    for s, sample in enumerate(influence.samples):

        def toward_unit(i: Array, s: int = s) -> Array:
            return _second_derivative(lambda step: influence.change([(s, i, step)]), zero)

        def toward_stratum(number: Array, s: int = s, sample: Sample = sample) -> Array:
            strata = np.int32(0) if sample.units.strata is None else sample.units.strata
            members = jnp.where(strata == number, sample.copies[:, 0], 0)

            def grown(step: Array) -> Array:
                steps = influence.no_steps()
                steps[s] = step * members
                return influence.reweighted(steps)

            return _second_derivative(grown, zero) / nonzero(members.sum())

        total += sample.weigh(tiled_map(toward_unit, sample.count)).sum(axis=0)
        resizing = tiled_map(toward_stratum, sample.units.n_strata).sum(axis=0)
        total -= (
            resizing if influence.problem.plan._fixed_size else influence.if_total(s, shares[s], lambda _: 0, resizing)
        )
    return total / 2
