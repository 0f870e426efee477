"""New data sets whose least-squares fit is known without their rows."""

import dataclasses
from collections.abc import Callable

from jax import Array

from jaxboot._base.types import Arrays
from jaxboot._resamples.new_data import NewData


class Refitted(NewData):
    """Data (x, y) that `build` makes only if it is read.

    `least_squares` gives its coefficients, the intercept first, and their standard errors by the delta method.
    """

    data: Arrays = dataclasses.field(init=False)
    build: Callable[[], Arrays]
    least_squares: Callable[[], tuple[Array, Array]]

    def __getattr__(self, name: str) -> Arrays:
        return self.build() if name == "data" else object.__getattribute__(self, name)
