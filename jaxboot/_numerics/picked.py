"""Draws that are picked from a table, for a CPU that holds many tables side by side and picks alike from all.

Under `vmap` each pick would fetch one scalar. Here the tables become the columns of a matrix, and a pick copies a row.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.empirical import Empirical
from jaxboot._numerics.layout import materialize_floats, take
from jaxboot._numerics.reduce import divide, nonzero, root

_AT_ONCE = 20


class Picks(NamedTuple):
    """Each draw of each component lies `way` from the table's entry `low` to its entry `high`."""

    low: Array  # (draws, k)
    high: Array
    way: Array  # (k,)

    def read(self, tables: Array) -> Array:
        """The draws of every table, with shape (draws, k, tables)."""
        low, high, way = take(tables, self.low), take(tables, self.high), self.way[None, :, None]
        return jnp.where(way > 0, low + way * (high - low), low)


class Picked(Empirical):
    """The distribution of `draws`, which are the `picks` of a finite `table`."""

    def __init__(self, draws: Array, table: Array, picks: Picks) -> None:
        super().__init__(draws)
        self._table, self._picks = table, picks

    def share_below(self, value: Array, tolerance: Array | float = 0) -> Array:
        ends = lax.stop_gradient((self._table, value - tolerance, value + tolerance))
        return divide(_in_columns(_halves_below, self._picks, ends), 2 * len(self._picks.low))

    def deviation(self, near: Array) -> Array:
        return _in_columns(_deviation, self._picks, (self._table, near))


def _total(term: Callable[[Array], Array], picks: Picks, tables: Array) -> Array:
    """The sum of `term` over the draws, a few at a time so that they stay in cache."""
    steps, rest = divmod(len(picks.low), _AT_ONCE)

    def step(total: Array, ends: tuple[Array, Array]) -> tuple[Array, None]:
        return total + term(Picks(*ends, picks.way).read(tables)), None

    first = term(Picks(picks.low[:rest], picks.high[:rest], picks.way).read(tables))
    first = jnp.pad(first, [(0, _AT_ONCE - rest), (0, 0), (0, 0)])
    low, high = (end[rest:].reshape(steps, _AT_ONCE, len(picks.way)) for end in picks[:2])
    return materialize_floats(functools.reduce(jnp.add, lax.scan(step, first, (low, high))[0]))


def _halves_below(picks: Picks, tables: Array, low: Array, high: Array) -> Array:
    halves = _total(lambda draws: (draws < low[None]).astype(np.int32) + (draws <= high[None]), picks, tables)
    return halves.astype(tables.dtype)


def _deviation(picks: Picks, tables: Array, near: Array) -> Array:
    count = len(picks.low)
    low, high = (jnp.stack([end.min(axis=0), end.max(axis=0)]) for end in picks[:2])
    least, greatest = Picks(low, high, picks.way).read(tables)
    scale = lax.stop_gradient(nonzero(greatest - least))  # squares of these units cannot overflow
    shift = _total(lambda draws: draws - near[None], picks, tables) / count
    squares = _total(lambda draws: ((draws - near[None] - shift[None]) / scale[None]) ** 2, picks, tables)
    return scale * root(squares / (count - 1))


def _in_columns(function: Callable[..., Array], picks: Picks, vectors: Sequence[Array]) -> Array:
    """`function(picks, *matrices)` for one column of each. Every `vmap` that leaves the picks alone adds columns."""

    def plain(picks: Picks, matrices: list[Array]) -> Array:
        return function(picks, *matrices)

    widening = jax.custom_batching.custom_vmap(plain)

    @widening.def_vmap
    def _(size: int, batched: tuple[Picks, list[bool]], picks: Picks, matrices: list[Array]) -> tuple[Array, bool]:
        if any(batched[0]):
            axes = jax.tree.map(lambda own: 0 if own else None, batched)
            return jax.vmap(plain, axes)(picks, matrices), True
        stacks = (jnp.broadcast_to(matrix, (size, *matrix.shape[-2:])) for matrix in matrices)
        found = widening(picks, [materialize_floats(jnp.moveaxis(s, 0, 1).reshape(s.shape[1], -1)) for s in stacks])
        return jnp.moveaxis(found.reshape(len(found), size, -1), 1, 0), True

    smooth = jax.custom_jvp(lambda picks, matrices: widening(picks, matrices))
    smooth.defjvp(functools.partial(jax.jvp, plain))  # JAX cannot transpose a custom batching rule
    return smooth(picks, [vector[:, None] for vector in vectors])[:, 0]
