"""The correlation of a bivariate normal distribution."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxboot import random
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Arrays, Key, Level
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics import normal
from jaxboot._numerics.correlation import correlation_limit
from jaxboot._problems.arguments import one_number
from jaxboot._problems.parametric.summaries import BLOCK, Formula, Model, is_whole, solve
from jaxboot._problems.signatures import MethodNames, one_or_many
from jaxboot.methods import BC, BCa, Limit, Method, Percentile


def _fisher(model: "Correlation", tail: Array) -> tuple[Limit, Limit]:
    reach = jnp.where(model.n > 3, -normal.quantile(tail) / jnp.sqrt(model.n - 3), jnp.nan)
    return Limit(jnp.tanh(jnp.arctanh(model.r) - reach)), Limit(jnp.tanh(jnp.arctanh(model.r) + reach))


def _exact(model: "Correlation", tail: Array) -> tuple[Limit, Limit]:
    # The upper limit for r mirrors the lower limit for −r.
    low, mirrored = correlation_limit(jnp.stack([model.r, -model.r])[:, None], model.n, tail[None])
    return Limit(low), Limit(-mirrored)


class Correlation(Model):
    r: AnyArray
    n: AnyArray

    methods: ClassVar[Mapping[str, Method]] = {
        "percentile": Percentile(),
        "bc": BC(),
        "bca": BCa(),
        "fisher": Formula(_fisher),
        "exact": Formula(_exact),
    }

    def estimate(self) -> Array:
        return jnp.where((jnp.abs(self.r) <= 1) & is_whole(self.n, 3), self.r, jnp.nan)

    def draw(self, key: Array) -> Array:
        """Correlations of Wishart matrices, from the three entries of Bartlett's triangle."""
        r, dtype = self.r, self.r.dtype
        unexplained = (1 - r) * (1 + r)
        first, second = random.chisquare(key, jnp.stack([self.n - 1, self.n - 2])[:, None], (2, BLOCK), dtype)
        along = r * jnp.sqrt(first) + jnp.sqrt(unexplained) * random.normal(key, BLOCK, dtype)
        return jnp.sign(along) / jnp.sqrt(1 + unexplained * second / along**2)

    def acceleration(self, data: Arrays, replicates: Array, each: Callable[..., Array]) -> Array:
        """The least favourable score is a difference of two like χ² variables, so it has no skewness."""
        return jnp.zeros_like(replicates[0])

    def doubts(self, method: Method, tail: Array) -> Array:
        return flag(Status.SINGULAR, jnp.abs(self.r) == 1)


@one_or_many(Interval, Intervals)
def correlation_interval(
    r: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodNames = "percentile",
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key | None = None,
) -> Interval | Intervals:
    """An interval for a correlation, from the sample correlation `r` of `n` ≥ 3 bivariate normal pairs.

    "percentile", "bc" and "bca" use the correlations of Wishart(n − 1) matrices drawn at `r`. The acceleration
    is 0 in this model, so the last two are equal. "fisher" is tanh(artanh r ± z/√(n − 3)), for n ≥ 4. "exact"
    inverts the distribution of r.

    >>> low, high = jb.correlation_interval(0.7763745, 15, method="exact", level=0.9)
    >>> print(f"{low:.3f} {high:.3f}")
    0.497 0.899
    """
    return solve(Correlation(one_number("r", r), one_number("n", n)), method, level, side, n_resamples, key)
