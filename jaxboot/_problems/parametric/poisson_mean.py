"""The mean of a Poisson distribution."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxboot import random
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Arrays, Key, Level
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics.distributions import gamma_quantile
from jaxboot._problems.arguments import one_number
from jaxboot._problems.parametric.summaries import BLOCK, Formula, Model, is_whole, solve
from jaxboot._problems.signatures import MethodNames, one_or_many
from jaxboot.methods import BCa, Limit, Method, Percentile


def _garwood(model: "PoissonMean", tail: Array) -> tuple[Limit, Limit]:
    shapes = jnp.stack([jnp.maximum(model.total, 1), model.total + 1])[:, None]
    low, high = gamma_quantile(jnp.stack([tail, 1 - tail]), shapes) / model.n
    return Limit(jnp.where(model.total == 0, 0, low)), Limit(high)


class PoissonMean(Model):
    total: AnyArray
    n: AnyArray

    methods: ClassVar[Mapping[str, Method]] = {"percentile": Percentile(), "bca": BCa(), "exact": Formula(_garwood)}

    def estimate(self) -> Array:
        return jnp.where(is_whole(self.total, 0) & (self.n > 0) & jnp.isfinite(self.n), self.total / self.n, jnp.nan)

    def draw(self, key: Array) -> Array:
        counts = random.poisson(key, self.total, BLOCK).astype(self.total.dtype)
        return jnp.where(counts < 0, jnp.nan, counts / self.n)

    def acceleration(self, data: Arrays, replicates: Array, each: Callable[..., Array]) -> Array:
        return 1 / (6 * jnp.sqrt(self.total[None]))

    def doubts(self, method: Method, tail: Array) -> Array:
        return flag(Status.BOUNDARY, (self.total == 0) & method.uses_replicates)


@one_or_many(Interval, Intervals)
def poisson_mean_interval(
    total: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodNames = "percentile",
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key | None = None,
) -> Interval | Intervals:
    """An interval for a Poisson mean, from the `total` of `n` counts. `n` may be any positive exposure.

    "percentile" and "bca" use the replicates Poisson(total)/n, with the acceleration 1/(6√total). A total of 0
    leaves them nothing to resample, and is flagged. "exact" runs from χ²(α; 2·total)/2n to
    χ²(1 − α; 2·total + 2)/2n (Garwood 1936).

    >>> low, high = jb.poisson_mean_interval(10, 5, method="exact")
    >>> print(f"{low:.3f} {high:.3f}")
    0.959 3.678
    """
    return solve(PoissonMean(one_number("total", total), one_number("n", n)), method, level, side, n_resamples, key)
