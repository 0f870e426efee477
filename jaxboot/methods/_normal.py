"""Intervals from the replicates' standard deviation."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxboot._base.status import Status, flag
from jaxboot._base.types import Numeric
from jaxboot._engine.degrees_of_freedom import bootstrap_df
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics import normal
from jaxboot._numerics.reduce import root
from jaxboot._numerics.student import t_quantile
from jaxboot.methods._method import Curve, Limit, Method, Sway


def check_df(df: Numeric | None) -> None:
    """Refuse degrees of freedom that are known not to be positive."""
    if isinstance(df, int | float) and not df > 0:
        raise ValueError(f"df must be positive, not {df!r}.")


class Normal(Method):
    """t + z(p)·se, where se is the replicates' standard deviation. `bias_corrected` subtracts their bias.

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method=jb.methods.Normal(bias_corrected=True), key=0)
    >>> print(f"{ci.low:.1f} {ci.high:.1f}")
    0.6 1.5
    """

    bias_corrected: bool = False

    def _quantiles(self, fit: Resampling) -> Callable[[Array], Array]:
        return normal.precise_quantile

    def curve(self, fit: Resampling) -> Curve:
        bias, error, skewness, kurtosis = fit.moments
        count, quantile = fit.distribution.count, self._quantiles(fit)
        endless = jnp.isinf(error)

        def limit(p: Array) -> Limit:
            q = quantile(p)
            variance = q**2 * (kurtosis - 1) / 4 + (1 - q * skewness if self.bias_corrected else 0)
            centre = fit.estimate - jnp.where(endless, 0, bias) if self.bias_corrected else fit.estimate
            value = centre + q * jnp.where(endless & (q == 0), 0, error)
            noise = error * root(jnp.maximum(variance, 0) / count)
            return Limit(value, noise, flag(Status.INFINITE_REPLICATES, endless))

        return limit

    def _sway(self, fit: Resampling) -> Sway:
        units, quantile = (fit.replicates - fit.estimate[None]) / fit.moments[1][None], self._quantiles(fit)
        return lambda p, value: quantile(p)[None] * units**2 / 2 - self.bias_corrected * units


class T(Normal):
    """`Normal` with Student's quantiles. `df` is n − 1 unless given; n counts clusters under a cluster plan.

    For several samples or strata it is Welch and Satterthwaite's, from each one's part of the variance.

    >>> ci = jb.interval(jb.datasets.manly(), "mean", method=jb.methods.T(df=19), key=0)
    >>> print(f"{ci.low:.1f} {ci.high:.1f}")
    0.6 1.5
    """

    df: Numeric | None = None

    def __post_init__(self) -> None:
        check_df(self.df)

    def _quantiles(self, fit: Resampling) -> Callable[[Array], Array]:
        df = bootstrap_df(fit.problem) if self.df is None else self.df
        return lambda p: t_quantile(p, jnp.asarray(df, p.dtype))
