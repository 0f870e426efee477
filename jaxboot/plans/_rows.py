"""Plans that draw rows independently, with replacement."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.types import Arrays
from jaxboot._resamples import Draws, LeadingRows, Selection, UniformRows, Units, n_rows
from jaxboot._resamples.rows import RowsInAnyClass
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.random._cipher import Domain, derive
from jaxboot.random._indices import indices_in_any_class


class Uniform(Plan):
    """n rows from the n of each sample."""

    iid: ClassVar[bool] = True

    def observed(self, data: Arrays) -> tuple[LeadingRows, ...]:
        return tuple(LeadingRows(n_rows(sample)) for sample in self.samples(data))

    def sampler(self, data: Arrays) -> Sampler:
        observed = self.observed(data)

        def draw(key: Array) -> Draws:
            keys = [derive(key, Domain.SAMPLE, s) for s in range(len(observed))] if self.separate else [key]
            return tuple(map(self._rows, keys, observed))

        return draw

    def _rows(self, key: Array, observed: LeadingRows) -> Selection:
        return UniformRows(key, observed.length, observed.length, observed.real)

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return tuple(
            Units(rows.length, copies=None if rows.real is None else rows.counts(rows.length, np.float32))
            for rows in self.observed(data)
        )


class Iid(Uniform):
    """The rows of one sample, with replacement (Efron 1979). This is the default plan.

    >>> jb.bootstrap([1.0, 2.0, 6.0], "mean", plan=jb.plans.Iid(), key=0).resample(0).shape
    (3,)
    """


class Paired(Uniform):
    """The same rows of every array in a tuple.

    >>> x, y = jb.bootstrap(([1, 2, 3], [2, 4, 6]), "ratio", plan="paired", key=0).resample(0)
    >>> bool((y == 2 * x).all())
    True
    """


class Independent(Uniform):
    """Each sample of a tuple on its own. Their sizes may differ.

    >>> fit = jb.bootstrap(([1, 2, 6], [4, 5]), lambda x, y: x.mean() - y.mean(), plan="independent", key=0)
    >>> [len(sample) for sample in fit.resample(0)]
    [3, 2]
    """

    separate: ClassVar[bool] = True


class Padded(Uniform):
    """`Iid` or `Paired` on the first `sizes` rows, so that one program serves a whole class of sample sizes."""

    sizes: tuple[Any, ...]

    def observed(self, data: Arrays) -> tuple[LeadingRows, ...]:
        samples = self.samples(data)
        return tuple(LeadingRows(n_rows(s), size) for s, size in zip(samples, self.sizes, strict=True))


class PaddedApart(Padded):
    """`Independent` on the leading rows of each sample."""

    separate: ClassVar[bool] = True


class Roomy(Padded):
    """`Padded` with room for every smaller class of sizes too."""

    def _rows(self, key: Array, observed: LeadingRows) -> Selection:
        return RowsInAnyClass(key, observed.length, observed.length, observed.real)


class RoomyApart(Roomy):
    """`Independent` on the leading rows of each sample."""

    separate: ClassVar[bool] = True


class Masked(Padded):
    """`Padded` for any number of real rows, down to none. It draws what those rows alone would."""

    def observed(self, data: Arrays) -> tuple[LeadingRows, ...]:
        # Too few rows give no value. Their repeats keep the arithmetic, and so its gradients, finite.
        return tuple(LeadingRows(rows.length, jnp.maximum(rows.size(), 2)) for rows in super().observed(data))

    def _rows(self, key: Array, observed: LeadingRows) -> Selection:
        return _MaskedRows(key, observed)

    def _voided(self, value: Array) -> Array:
        return jnp.where(jnp.stack(self.sizes).min() < 2, jnp.nan, value)


class MaskedApart(Masked):
    """`Independent` on the real rows of each sample."""

    separate: ClassVar[bool] = True


class _MaskedRows(Selection):
    key: Array
    observed: LeadingRows

    def positions(self) -> Array:
        return indices_in_any_class(self.key, jnp.asarray(self.size()), self.observed.length)

    def size(self) -> int | Array:
        return self.observed.size()

    def mask(self) -> Array | None:
        return self.observed.mask()
