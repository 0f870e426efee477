"""Resampling a regression's residuals."""

from collections.abc import Callable

from jax import Array

from jaxboot._resamples import UniformRows
from jaxboot.plans._regression import Regression


class Residual(Regression):
    """For data (x, y): the fitted values plus centred residuals, drawn with replacement (Freedman 1981).

    It assumes that all errors have one distribution. `fit(x, y)` returns the parameters, and
    `predict(parameters, x)` the fitted values; without them the model is least squares with an intercept.
    Each residual is first divided by √(1 − h), where the leverage h comes from the derivatives of `predict`
    by the parameters. `leverage=False` leaves it raw. The jackknife leaves out a row.

    >>> x, y = np.arange(8.0), np.array([1.0, 2.5, 5.5, 7.0, 8.5, 11.5, 13.0, 15.0])
    >>> plan = jb.plans.Residual(jb.stats.ols, lambda b, x: b[0] + b[1] * x)
    >>> print(f"{jb.bootstrap((x, y), 'ols', plan=plan, key=0).standard_error[1]:.2f}")
    0.06
    """

    def _errors(self, residuals: Array) -> Callable[[Array], Array]:
        centred = residuals - residuals.mean()
        return lambda key: UniformRows(key, centred.size, centred.size).take(centred)
