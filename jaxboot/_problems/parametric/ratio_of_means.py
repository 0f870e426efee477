"""The ratio of the means of two independent normal samples."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxboot import random
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Key, Level, Numeric
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics import normal
from jaxboot._numerics.student import t_quantile
from jaxboot._problems.arguments import one_number
from jaxboot._problems.parametric.summaries import BLOCK, Formula, Model, is_whole, per_sample, solve
from jaxboot._problems.signatures import MethodNames, one_or_many
from jaxboot.methods import Limit, Method, Percentile


def _fieller(model: "RatioOfMeans", tail: Array) -> tuple[Limit, Limit]:
    """The θ with (x − θy)² ≤ q²(s² + θ²t²), in units where y = 1."""
    ratio, q = model.estimate(), -t_quantile(tail, model.df)
    s, t = model.errors / jnp.abs(model.centres[1])
    lead = 1 - (q * t) ** 2
    unbounded = lead <= 0
    lead = jnp.where(unbounded, 1, lead)
    reach = q * jnp.hypot(s * jnp.sqrt(lead), ratio * t)
    status = flag(Status.UNBOUNDED, unbounded) | flag(Status.DEGENERATE, (s == 0) & (ratio * t == 0) & ~unbounded)
    low, high = (jnp.where(unbounded, sign * jnp.inf, (ratio + sign * reach) / lead) for sign in (-1, 1))
    return Limit(low, status=status), Limit(high, status=status)


class RatioOfMeans(Model):
    means: AnyArray
    variances: AnyArray
    sizes: AnyArray
    shift: AnyArray
    df: AnyArray

    methods: ClassVar[Mapping[str, Method]] = {"percentile": Percentile(), "fieller": Formula(_fieller)}

    @property
    def centres(self) -> AnyArray:
        return self.means + self.shift

    @property
    def errors(self) -> Array:
        return jnp.sqrt(self.variances / self.sizes)

    def estimate(self) -> Array:
        valid = is_whole(self.sizes, 2) & jnp.isfinite(self.errors).all() & jnp.isfinite(self.centres).all()
        return jnp.where(valid, self.centres[0] / self.centres[1], jnp.nan)

    def draw(self, key: Array) -> Array:
        (x, y), (s, t) = self.centres, self.errors
        first, second = random.normal(key, (2, BLOCK), x.dtype)
        return (x + s * first) / (y + t * second)

    def doubts(self, method: Method, tail: Array) -> Array:
        """Where more than a tail of the denominators change sign, finite percentile limits mislead."""
        near_zero = jnp.abs(self.centres[1]) <= -normal.quantile(tail) * self.errors[1]
        return flag(Status.UNBOUNDED, near_zero & method.uses_replicates)


@one_or_many(Interval, Intervals)
def ratio_of_means_interval(
    means: ArrayLike,
    variances: ArrayLike,
    sizes: ArrayLike,
    *,
    shift: Numeric = 0,
    method: MethodNames = "percentile",
    df: Numeric | None = None,
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key | None = None,
) -> Interval | Intervals:
    """An interval for (shift + μ₁)/(shift + μ₂), from the means, variances and sizes of two normal samples.

    "percentile" draws each mean from N(mean, variance/size). "fieller" holds the ratios θ that a t test of
    numerator − θ·denominator accepts (Fieller 1954). Its `df` defaults to the smaller size less 1, which keeps
    the level whatever the variances are.

    A denominator that cannot be told from 0 is flagged `UNBOUNDED`. Fieller's set is then the whole line or the
    outside of an interval, and its limits are infinite.

    >>> low, high = jb.ratio_of_means_interval([10.91, 3.94], [40.13, 6.95], [7, 7], method="fieller")
    >>> print(f"{low:.2f} {high:.2f}")
    1.13 7.85
    """
    means, variances, sizes = per_sample(means, variances, sizes)
    if len(means) != 2:
        raise ValueError(f"means must have two entries, the numerator's and the denominator's, not {len(means)}.")
    df = one_number("df", sizes.min() - 1 if df is None else df)
    model = RatioOfMeans(means, variances, sizes, one_number("shift", shift), df)
    return solve(model, method, level, side, n_resamples, key)
