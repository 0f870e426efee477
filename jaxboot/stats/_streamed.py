"""Functions of means in a form whose features do not depend on the other rows, so that batches can be merged."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.components import Structure
from jaxboot._base.types import Arrays, Value
from jaxboot._numerics.power_sums import Frame, Term, Terms
from jaxboot._numerics.reduce import divide
from jaxboot.stats._means import FromMeans


class Moments(NamedTuple):
    """One resample's sums. They are of offsets: (column − `frame.origin`)/`frame.unit`."""

    sums: Array
    terms: Terms
    frame: Frame
    first: int = 0  # the number of the statistic's first column

    @property
    def size(self) -> Array:
        return self.sums[0]

    def of(self, terms: Sequence[Term]) -> Array:
        """The mean of each product of offsets."""
        places = [self.terms.place[tuple(self.first + j for j in sorted(term))] for term in terms]
        return divide(self.sums[np.array(places)], self.size)

    def where(self, count: int) -> Frame:
        """The frame of the statistic's first `count` columns."""
        return Frame(*(part[self.first : self.first + count] for part in self.frame))

    def means(self, count: int) -> Array:
        """The means of those columns themselves."""
        frame = self.where(count)
        return frame.origin + frame.unit * self.of(powers(count, 1))


class Streamed(NamedTuple):
    """Columns that are computed row by row, the products of them to sum, and the statistic of those sums.

    Columns are numbered through all the arrays. `finish` may know the data's shape, but none of its values.
    """

    columns: list[Array]
    terms: list[Term]
    finish: Callable[[Moments], Value]

    @property
    def width(self) -> int:
        return width_of(self.columns)


def width_of(columns: Arrays) -> int:
    """The number of entries in a row."""
    return sum(int(np.prod(leaf.shape[1:])) for leaf in jax.tree.leaves(columns))


def powers(count: int, degree: int) -> list[Term]:
    """One power of each column."""
    return [(j,) * degree for j in range(count)]


def of_features(features: Arrays, finish: Callable[[Arrays, tuple[Array, ...]], Value]) -> Streamed:
    """The form of a function of the means of features that treat each row on its own."""
    structure, count = Structure.of(features).without_leading(1), width_of(features)
    columns = [jnp.asarray(leaf) for leaf in jax.tree.leaves(features)]
    return Streamed(columns, powers(count, 1), lambda m: finish(structure.restore(m.means(count)), (m.size,)))


def streamed(statistic: FromMeans, *data: Arrays) -> Streamed:
    """A statistic's own `_streamed`, which it needs if its features look at the whole sample, or else those."""
    own = getattr(statistic, "_streamed", None)
    return own(*data) if own else of_features(*statistic._expand(*data))
