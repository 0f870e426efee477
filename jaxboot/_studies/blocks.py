"""The blocks of data sets that share a key, and what their correlation does to a standard error."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxboot._base.backend import BLOCK
from jaxboot._base.types import AnyArray
from jaxboot._studies import moments

# A few blocks show little, and their spread is often large by chance. An excess counts by half when the chi-square
# between the blocks is this large, and in full when many blocks or a strong correlation put it far beyond.
_HALF_WEIGHT = 10


class Blocks(NamedTuple):
    """An analysis of variance between blocks. Each array has an axis for the variables before its last.

    `spread` and `number` have one more variable: a block's variance of the first.
    """

    open: AnyArray  # the moments of the unfinished block
    spread: AnyArray  # the moments of the finished blocks' means, each weighted by its number of values
    number: AnyArray  # the finished blocks that had a value

    @classmethod
    def of(cls, values: Array, real: Array) -> "Blocks":
        """From data sets on the last axis: part of one block, or whole blocks of which the last ones may be short."""
        size = min(len(real), BLOCK)
        each = moments.of(values.reshape(*values.shape[:-1], -1, size))
        whole = real.reshape(1, 1, -1, size).sum(axis=-1) == BLOCK
        weights, means = _summaries(each, jnp)
        weights = jnp.where(whole, weights, 0)
        unfinished = jnp.where(whole[None], 0, each).sum(axis=-1)
        return cls(unfinished, moments.of(jnp.asarray(means), weights=weights), jnp.sign(weights).sum(axis=-1))

    def merge(self, later: "Blocks", xp: ModuleType) -> "Blocks":
        """With the data sets that follow. If a block is unfinished here, they must all belong to it."""
        unfinished = moments.merge(self.open, later.open, xp)
        return Blocks(unfinished, moments.merge(self.spread, later.spread, xp), self.number + later.number)

    def closed(self, where: AnyArray, xp: ModuleType) -> "Blocks":
        """With the unfinished block counted as finished, where the condition on the last axis holds."""
        weights, means = _summaries(self.open, xp)
        weights = xp.where(where[None], weights, 0)
        spread = moments.merge(self.spread, xp.asarray([weights, means, 0 * weights]), xp)
        return Blocks(xp.where(where[None, None], 0, self.open), spread, self.number + xp.sign(weights))

    def inflation(self, variable: int, variance: AnyArray, xp: ModuleType) -> AnyArray:
        """The factor by which sharing multiplies the variance of a variable's mean.

        It is at least 1, because data sets that are independent given their key cannot be negatively correlated.
        """
        chi_square = self.spread[2, variable] / xp.where(variance > 0, variance, xp.inf)
        freedom = self.number[variable] - 1
        excess = xp.where(freedom > 0, xp.maximum(chi_square / xp.maximum(freedom, 1) - 1, 0), 0)
        return 1 + excess * chi_square / (chi_square + _HALF_WEIGHT)


def _summaries(block: AnyArray, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
    """The weights and the values that a block adds to the spread."""
    count, mean, squares = block
    return xp.concatenate([count, count[:1]]), xp.concatenate([mean, squares[:1] / xp.maximum(count[:1], 1)])
