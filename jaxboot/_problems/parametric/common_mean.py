"""The mean that several normal samples share, when their variances differ."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxboot import random
from jaxboot._base import checks
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Key, Level
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics.weighted_pivots import f_sum_quantile, t_sum_quantile
from jaxboot._problems.arguments import method_names
from jaxboot._problems.parametric.summaries import BLOCK, Formula, Model, is_whole, per_sample, solve
from jaxboot._problems.signatures import MethodNames, one_or_many
from jaxboot.methods import Limit, Method, Percentile

LEAST_SIZE = {"percentile": 2, "fairweather": 4, "jordan_krishnamoorthy": 6}  # for t and F to have a variance


def _average(values: AnyArray, weights: Array) -> Array:
    return values[0] + jnp.sum(weights * (values - values[0])) / weights.sum()


def _fairweather(model: "CommonMean", tail: Array) -> tuple[Limit, Limit]:
    df = jnp.where(model.sizes >= LEAST_SIZE["fairweather"], model.sizes - 1, jnp.nan)
    weights = (df - 2) / df
    slopes = weights / model.errors
    centre, reach = _average(model.means, slopes), t_sum_quantile(tail, weights, df) / slopes.sum()
    status = flag(Status.UNBOUNDED, jnp.isinf(reach))
    return Limit(centre - reach, status=status), Limit(centre + reach, status=status)


def _jordan_krishnamoorthy(model: "CommonMean", tail: Array) -> tuple[Limit, Limit]:
    df = jnp.where(model.sizes >= LEAST_SIZE["jordan_krishnamoorthy"], model.sizes - 1, jnp.nan)
    weights = (1 - 2 / df) ** 2 * (df - 4) / (df - 1)
    weights /= weights.sum()
    curvatures = weights * model.precisions
    centre = _average(model.means, curvatures)
    room = f_sum_quantile(2 * tail, weights, df) - jnp.sum(weights * ((model.means - centre) / model.errors) ** 2)
    reach, status = model.errors.min() * jnp.sqrt(room / curvatures.sum()), flag(Status.EMPTY, room < 0)
    return Limit(centre - reach, status=status), Limit(centre + reach, status=status)


class CommonMean(Model):
    means: AnyArray
    variances: AnyArray
    sizes: AnyArray

    methods: ClassVar[Mapping[str, Method]] = {
        "percentile": Percentile(),
        "fairweather": Formula(_fairweather),
        "jordan_krishnamoorthy": Formula(_jordan_krishnamoorthy),
    }

    @property
    def errors(self) -> Array:
        return jnp.sqrt(self.variances / self.sizes)

    @property
    def precisions(self) -> Array:
        """Each mean's precision as a share of the greatest."""
        return (self.errors.min() / self.errors) ** 2

    def estimate(self) -> Array:
        valid = is_whole(self.sizes, 2) & ((self.variances > 0) & jnp.isfinite(self.variances)).all()
        return jnp.where(valid, _average(self.means, self.precisions), jnp.nan)

    def draw(self, key: Array) -> Array:
        centre, df, shape = self.estimate(), self.sizes[:, None] - 1, (len(self.sizes), BLOCK)
        offsets = self.means[:, None] - centre + self.errors[:, None] * random.normal(key, shape, df.dtype)
        weights = self.precisions[:, None] * df / random.chisquare(key, df, shape, df.dtype)
        return centre + jnp.sum(weights * offsets, axis=0) / weights.sum(axis=0)


@one_or_many(Interval, Intervals)
def common_mean_interval(
    means: ArrayLike,
    variances: ArrayLike,
    sizes: ArrayLike,
    *,
    method: MethodNames = "percentile",
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key | None = None,
) -> Interval | Intervals:
    """An interval for the mean common to several normal samples, from their means, variances and sizes.

    The estimate is Σ(n·mean/variance)/Σ(n/variance) (Graybill and Deal 1959). "percentile" recomputes it from
    normal means and χ² variances. The other two are exact. With tᵢ the t statistic of sample i, "fairweather"
    (1972) inverts Σtᵢ/var(tᵢ) and needs sizes of at least 4. "jordan_krishnamoorthy" (1996) inverts
    Σtᵢ²/var(tᵢ²), needs sizes of at least 6 and is two-sided only. If the means disagree its set is empty:
    the limits are NaN and the flag is `EMPTY`.

    >>> data = jb.datasets.selenium()
    >>> low, high = jb.common_mean_interval(data["mean"], data["variance"], data["n"], method="fairweather")
    >>> print(f"{low:.1f} {high:.1f}")
    108.5 110.8
    """
    model = CommonMean(*per_sample(means, variances, sizes))
    if len(model.means) == 0:
        raise ValueError("means is empty. Pass the mean of each sample.")
    if (
        checks.side(side) != "two-sided"
        and "jordan_krishnamoorthy" in method_names(method, CommonMean.methods).values()
    ):
        raise ValueError(
            "method 'jordan_krishnamoorthy' squares the t statistics, so side must be 'two-sided'. "
            "Use 'fairweather' for an exact one-sided limit."
        )
    return solve(model, method, level, side, n_resamples, key)
