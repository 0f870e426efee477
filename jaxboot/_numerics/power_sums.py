"""Sums of products of columns, which stay accurate when they are built in pieces and merged.

The columns are measured from an origin and in a unit that follow the data. When those move, the binomial theorem
carries the sums along. A sum is a pair of floats, the second of which holds the rounding of the first.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.reduce import nonzero

Term = tuple[int, ...]  # the numbers of the columns that are multiplied, in ascending order


class Frame(NamedTuple):
    """Where the columns of some rows lie. The mean is rough, and serves only to choose the origin."""

    low: Array
    high: Array
    mean: Array
    origin: Array

    @property
    def unit(self) -> Array:
        """A power of two near each column's range, so that products cannot overflow and rescaling is exact."""
        half = jnp.maximum(self.high / 2 - self.low / 2, 0)
        bits, spare = half.view(np.dtype(f"u{half.dtype.itemsize}")), jnp.finfo(half.dtype).nmant
        return nonzero((bits >> spare << spare).view(half.dtype))


class Terms:
    """The products that are summed: the empty one, which counts the rows, then those asked for and their factors."""

    def __init__(self, wanted: Sequence[Term], width: int) -> None:
        parts = {part for term in wanted for k in range(len(term) + 1) for part in itertools.combinations(term, k)}
        self.terms = sorted(parts, key=lambda term: (len(term), term))
        self.place = {term: place for place, term in enumerate(self.terms)}
        self.degree = len(self.terms[-1])
        # Column `width` stands for 1.
        self.factors = np.array([term + (width,) * (self.degree - len(term)) for term in self.terms]).T
        self.centred = np.isin(np.arange(width), [j for term in self.terms if len(term) > 1 for j in term])

    def of(self, columns: Array) -> Array:
        """Every product, for each row of a matrix."""
        padded = jnp.pad(columns, ((0, 0), (0, 1)), constant_values=1)
        products = padded[:, self.factors[0]]
        for factor in self.factors[1:]:
            products *= padded[:, factor]
        return products

    def common_frame(self, parts: Frame, sizes: Array) -> Frame:
        """The frame of several parts together. They lie along a first axis, and have these numbers of rows."""
        parts, sizes = lax.stop_gradient((parts, sizes))
        present, most = (sizes > 0)[:, None], jnp.finfo(parts.low.dtype).max
        low, high = jnp.where(present, parts.low, most).min(axis=0), jnp.where(present, parts.high, -most).max(axis=0)
        start, shares = parts.mean[jnp.argmax(sizes)], (sizes / nonzero(sizes.sum()))[:, None]
        mean = start + jnp.where(present, shares * (parts.mean - start), 0).sum(axis=0)
        # Powers need a central value, and the mean itself may lie far from all but an outlier. Plain sums take the
        # point nearest zero, so that a sum of zeros stays exactly zero.
        nearest = jnp.argmin(jnp.where(present, jnp.abs(parts.origin - mean), most), axis=0, keepdims=True)
        origin = jnp.where(self.centred, jnp.take_along_axis(parts.origin, nearest, axis=0)[0], jnp.clip(0, low, high))
        return Frame(low, high, *(jnp.where(present.any(), value, 0) for value in (mean, origin)))

    def moved(self, sums: Array, old: Frame, new: Frame) -> Array:
        """Sums of shape (2, ..., terms) in a frame that holds the old one."""
        ratio = jnp.append(jnp.minimum(old.unit / new.unit, 1), 1)
        shift = jnp.append(jnp.where(old.low <= old.high, (old.origin - new.origin) / new.unit, 0), 0)
        whole, change = sums.sum(axis=0), jnp.zeros_like(sums[0])
        for kept in list(itertools.product((False, True), repeat=self.degree))[:-1]:
            lower = np.array([self.place[tuple(itertools.compress(term, kept))] for term in self.terms])
            factors = [(ratio if keep else shift)[j] for keep, j in zip(kept, self.factors, strict=True)]
            change += jnp.stack(factors).prod(axis=0) * whole[..., lower]
        return added(sums * ratio[self.factors].prod(axis=0), change)


def added(sums: Array, more: Array) -> Array:
    """A pair of floats plus one float, with nothing lost to the rounding of the first (Knuth's two-sum)."""
    more = more + sums[1]
    total = sums[0] + more
    share = total - sums[0]
    return jnp.stack([total, (sums[0] - (total - share)) + (more - share)])
