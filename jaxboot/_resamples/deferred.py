"""Resamples that can be summed without visiting their rows, and so list those only if asked."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import jax
from jax import Array, lax

from jaxboot._base.record import Record

D = TypeVar("D", bound="Deferred")

# Up to this many features are summed as separate vectors. Beyond it, working on whole rows is faster.
NARROW = 6


class Tabulating(Record):
    """The data as observed under a plan whose resamples are summed from a table."""

    def tabulate(self, matrix: Array) -> Array:
        """That table, for a matrix with a row for each row of the data."""
        raise NotImplementedError


class Deferred(Record):
    """A draw whose field `_deferred` is built when it is read."""

    _deferred: ClassVar[str] = "weights"

    def _build(self) -> Array:
        raise NotImplementedError

    def __getattr__(self, name: str) -> Array:
        return self._build() if name == self._deferred else object.__getattribute__(self, name)

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_traced"}

    def quick_total(self, matrix: Array, table: Array | None) -> Array | None:
        """`total(matrix)` by a shorter way, if there is one. `table` is what the observed draw made of the matrix."""
        raise NotImplementedError


def looped_total(loop: Callable[[D, Array], Array], draw: D, matrix: Array, table: Array) -> Array:
    """`loop(draw, table)` with the derivative of `draw.total(matrix)`, as a loop of unknown length has no gradient."""

    @jax.custom_jvp
    def total(draw: D, matrix: Array, table: Array) -> Array:
        return loop(draw, table)

    total.defjvp(lambda primals, tangents: (total(*primals), primals[0].total(tangents[1])))
    return total(draw, matrix, lax.stop_gradient(table))
