"""Statistics that are prepared once for a data set, and then read only how often a resample holds each row."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._base.types import Arrays
from jaxboot._numerics import selection
from jaxboot._numerics.layout import take
from jaxboot._numerics.reduce import root, unit_scaled
from jaxboot._resamples import Draw, Draws, Selection, Units, Weights, n_rows
from jaxboot.stats._statistic import Bound, Edit, Editor, Statistic, Structured


class Reweighted(Bound):
    """A smooth function of the weights of paired rows, whose standard error comes from its derivatives."""

    standard_error_rule: ClassVar[str] = "delta"

    def __init__(self, statistic: Statistic, data: Arrays, observed: Draws, separate: bool) -> None:
        super().__init__(statistic, data, observed, separate)
        if separate:
            raise ValueError(
                "statistic compares the columns of each row, so they cannot be separate samples. Use plan='paired'."
            )

    def counts(self, draws: Draws) -> Array:
        """How often a resample holds each row."""
        return draws[0].counts(n_rows(self.data), self.dtype)

    def delta_error(self, draws: Draws) -> Array | None:
        counts = self.counts(draws)
        slopes = jax.jacrev(lambda weights: flatten(self((Weights(weights),))))(counts).T
        slopes, scale = unit_scaled(jnp.where(counts[:, None] > 0, slopes, 0))
        n, weights = counts.sum(), counts[:, None]
        centred = slopes - (weights * slopes).sum(axis=0, keepdims=True) / n
        return scale * root((weights * centred**2).sum(axis=0) * n / (n - 1))


class Cells(NamedTuple):
    """A table in which each row of the data is counted, and the statistic of that table."""

    of_row: tuple[Array, ...]  # for each cell that a row counts in, its place in the flattened table
    shape: tuple[int, ...]
    value: Callable[[Array], Array]
    # From a table to a function of a row and an amount: the change in the value if its weight grows by that much.
    change: Callable[[Array], Callable[[Array, Array], Array]]


class FromTallies(Structured):
    """A function of a table of counts. A resample and the whole jackknife each take linear time."""

    def _cells(self, *data: Array) -> Cells:
        raise NotImplementedError

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundTallies(self, data, observed, separate)


class _BoundTallies(Reweighted):
    def __init__(self, statistic: FromTallies, data: Arrays, observed: Draws, separate: bool) -> None:
        super().__init__(statistic, data, observed, separate)
        self.cells = statistic._cells(*self.data)

    def _table(self, draw: Draw) -> Array:
        if isinstance(draw, Selection):
            mask = draw.mask()
            places, amounts = draw.take(self.cells.of_row), 1 if mask is None else mask.astype(self.dtype)
        else:
            places, amounts = self.cells.of_row, self.counts((draw,))
        table = jnp.zeros(np.prod(self.cells.shape), self.dtype)
        for place in places:
            table = table.at[place].add(amounts, mode="promise_in_bounds", wrap_negative_indices=False)
        return table.reshape(self.cells.shape)

    def __call__(self, draws: Draws) -> Array:
        return self.cells.value(self._table(draws[0]))

    def editor(self, units: Sequence[Units]) -> Editor:
        general, (unit,) = super().editor(units), units
        if unit.of_row is not None:
            return general
        of_one = self.cells.change(self._table(self.observed[0]))
        each = self.counts(self.observed) / (
            1 if unit.copies is None else jnp.maximum(unit.copies, 1).astype(self.dtype)
        )

        def change(edits: Sequence[Edit]) -> Array:
            _, row, step = edits[0]
            return general(edits) if len(edits) > 1 else of_one(row, step * take(each, row))[None]

        return change


def dense_ranks(values: Array) -> Array:
    """The number of distinct values below each entry of a vector."""
    values = lax.stop_gradient(values)
    order = selection.order(values) if jnp.issubdtype(values.dtype, jnp.floating) else jnp.argsort(values)
    ordered = take(values, order)
    ranks = jnp.cumsum(ordered != jnp.concatenate([ordered[:1], ordered[:-1]]), dtype=np.int32)
    return jnp.zeros_like(ranks).at[order].set(ranks, unique_indices=True)
