"""Independent Poisson weights."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.types import Arrays
from jaxboot._numerics.layout import float_type, materialize
from jaxboot._resamples import Draws, NewData, Units, Weights, n_rows
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.plans._rows import Masked
from jaxboot.plans._words import sum_over_copies, words

# The Poisson(1) distribution function in units of 2⁻³². Beyond 12 less than one unit is left.
_STEPS = np.array([sum(2**32 / math.e / math.factorial(j) for j in range(k + 1)) for k in range(12)]).astype(np.uint32)


def _counts(key: Array, n: int) -> Array:
    drawn = words(key, n)
    return materialize(sum(((drawn > step).astype(np.int32) for step in _STEPS), jnp.zeros(n, np.int32)))


class Poisson(Plan):
    """An independent Poisson(1) weight for each row (Hanley and MacGibbon 2006).

    The size of a resample varies about n, as it does when the number of rows is itself a count of events.
    With probability e⁻ⁿ it is empty, and an average then counts as failed. The jackknife leaves out a row.

    >>> total = jb.stats.Weighted(lambda x, w: w @ x)
    >>> round(float(jb.bootstrap(np.ones(100), total, plan="poisson", key=0).standard_error))
    10
    """

    _fixed_size: ClassVar[bool] = False

    def sampler(self, data: Arrays) -> Sampler:
        return lambda key: Weights(_counts(key, n_rows(data)).astype(float_type()))

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return (Units(n_rows(data)),)

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        assert isinstance(draw, tuple) and isinstance(draw[0], Weights)
        return _Counted(draw[0].weights.astype(np.int32)), data


class MaskedPoisson(Masked, Poisson):
    """`Poisson` on the leading rows."""

    iid: ClassVar[bool] = False

    def sampler(self, data: Arrays) -> Sampler:
        real = self.observed(data)[0].counts(n_rows(data), float_type())
        return lambda key: Weights(real * _counts(key, n_rows(data)))


class _Counted(Poisson):
    """The Poisson plan for a data set that holds `copies[i]` of row i, as a resample does."""

    copies: Array

    def observed(self, data: Arrays) -> Draws:
        return (Weights(self.copies.astype(float_type())),)

    def sampler(self, data: Arrays) -> Sampler:
        n = n_rows(data)
        return lambda key: Weights(sum_over_copies(key, self.copies, lambda k: _counts(k, n)).astype(float_type()))

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return (Units(n_rows(data), copies=self.copies),)
