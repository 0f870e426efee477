"""Resamples smaller than the data."""

import math
import numbers

from jaxboot._base import checks
from jaxboot._base.types import Arrays
from jaxboot._resamples import Draws, NewData, Rows, UniformRows, Units, n_rows
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.random._shuffles import distinct


class Subsample(Plan):
    """m of the n rows, for a statistic whose error shrinks as n^−rate (Bickel, Götze and van Zwet 1997).

    It works where the ordinary bootstrap does not, as for a maximum (`rate=1`), if m is small beside n. Use
    `method="basic"`. Limits and the standard error scale each replicate's distance from the estimate by
    (m/n)^rate, and `replicates` are left unscaled. With `replace=False` (Politis and Romano 1994) the factor
    is (m/(n − m))^rate, because distinct rows vary less the more of the data they take up.

    >>> plan = jb.plans.Subsample(20, rate=1)
    >>> ci = jb.interval(np.arange(500) / 500, jnp.max, plan=plan, method="basic", key=0)
    >>> bool(ci.low <= 1 <= ci.high)
    True
    """

    m: int
    replace: bool = True
    rate: float = 0.5

    def __post_init__(self) -> None:
        self._set(m=checks.whole("m", self.m))
        if not (isinstance(self.rate, numbers.Real) and 0 < float(self.rate) < math.inf):
            raise ValueError(f"rate must be a positive number, such as 0.5 for a mean, not {self.rate!r}.")
        self._set(replace=checks.boolean("replace", self.replace))
        self._set(rate=float(self.rate))

    def _population(self, data: Arrays) -> int:
        n = n_rows(data)
        if self.m > (n if self.replace else n - 1):
            raise ValueError(f"m={self.m} is too large for data of {n} rows. Take a small part, such as √n.")
        return n

    def sampler(self, data: Arrays) -> Sampler:
        n = self._population(data)
        return lambda key: UniformRows(key, self.m, n) if self.replace else Rows(distinct(key, self.m, n))

    def rescaling(self, data: Arrays) -> float:
        n = self._population(data)
        return (self.m / (n if self.replace else n - self.m)) ** self.rate

    def _finite_population(self, data: Arrays) -> float:
        return 1.0 if self.replace else (1 - self.m / self._population(data)) ** self.rate

    def units(self, data: Arrays) -> tuple[Units, ...]:
        raise ValueError(
            "plan Subsample has no jackknife, which this method needs: it serves statistics that are not smooth "
            "enough for one, and its replicates have the skewness of m rows, not of n. Use method='basic'."
        )

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        raise ValueError(
            "plan Subsample cannot be nested, which this method needs: m rows are too few to subsample again. "
            "Use method='basic'."
        )
