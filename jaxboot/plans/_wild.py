"""Multiplying each of a regression's residuals by a random number."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot.plans._regression import Regression
from jaxboot.plans._words import words

_ROOT = 5**0.5
# The lower value, the upper value, and the probability of the lower one.
_MULTIPLIERS = {"rademacher": (-1, 1, 0.5), "mammen": ((1 - _ROOT) / 2, (1 + _ROOT) / 2, (1 + _ROOT) / (2 * _ROOT))}


class Wild(Regression):
    """For data (x, y): the fitted values plus each row's own residual times a random multiplier (Wu 1986).

    The errors may differ in variance. "rademacher" multipliers are ±1. Those of "mammen" (1993) have a third
    moment of 1, and so keep the errors' skewness. `fit`, `predict` and `leverage` are as for `Residual`: for
    least squares the variance of the replicates is the sandwich HC2, or HC0 with `leverage=False`. The
    jackknife leaves out a row.

    >>> x, y = np.arange(8.0), np.array([1.0, 2.5, 5.5, 7.0, 8.5, 11.5, 13.0, 15.0])
    >>> ci = jb.interval((x, y), "ols", plan="wild", method="studentized", key=0)
    >>> bool(ci.low[1] < 2 < ci.high[1])
    True
    """

    multipliers: str = "rademacher"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(multipliers=checks.choice("multipliers", self.multipliers, _MULTIPLIERS))

    def _errors(self, residuals: Array) -> Callable[[Array], Array]:
        lower, upper, share = _MULTIPLIERS[self.multipliers]
        step = np.uint32(round(share * 2**32))
        return lambda key: jnp.where(words(key, residuals.size) < step, lower * residuals, upper * residuals)
