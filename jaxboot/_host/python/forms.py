"""The forms in which a user's function may want its data, and the function in each."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot._base.components import as_float
from jaxboot._base.types import AnyArray, Arrays, DataFunction, Tree, Value
from jaxboot._host.inputs.arrays import map_in_order
from jaxboot._host.inputs.columns import Column, Types
from jaxboot._host.inputs.data import Calling
from jaxboot._host.python.watch import Watch
from jaxboot.stats._statistic import call_traced


class Form(NamedTuple):
    """Which columns get their own type back, and in what they come.

    "jax" is for a function that takes JAX's arrays alone, and "dict" is "numpy" for one that fails on the frame.
    """

    types: Types
    container: Literal["numpy", "jax", "frame", "dict"]


class Dresser:
    """Turns the engine's float arrays into the arguments of a user's function."""

    def __init__(self, data: Arrays, calling: Calling) -> None:
        columns = calling.columns or map_in_order(lambda _: Column(), data)
        self.columns: tuple[Tree[Column], ...] = columns if type(columns) is tuple else (columns,)
        self.frames = (*calling.frames, *[None] * len(self.columns))
        self._leaves: list[Column] = jax.tree.leaves(self.columns)

    def forms(self) -> Iterator[Form]:
        """In the order in which to try them.

        Floats come first, since they neither overflow nor wrap around, and NumPy refuses them wherever a type
        matters. pandas does not: it takes a mask of floats for labels.
        """
        kinds = {column.kind for column in self._leaves}
        wanted: dict[Types, object] = {"small": kinds & {"bool", "small"}, "all": "large" in kinds}
        typed = [types for types, differs in wanted.items() if differs]
        floats: list[Types] = ["none"]
        for types in floats + typed:
            yield from (Form(types, "numpy"), Form(types, "jax"))
        if any(self.frames):
            yield from (Form(types, "frame") for types in typed + floats)
            yield from (Form(types, "dict") for types in floats + typed)

    def is_plain(self, form: Form) -> bool:
        """Whether the engine's arrays serve as they are."""
        return form.types == "none" and not any(c.has_gaps or c.kind == "label" for c in self._leaves)

    def in_python(self, function: DataFunction, form: Form, watch: Watch | None = None) -> DataFunction:
        """`function` of NumPy's float arrays. It gets copies, since it may write to its arguments or keep them."""

        def dress(part: Arrays, columns: Tree[Column], frame: type | None) -> object:
            if form.container == "frame" and frame:
                return frame(map_in_order(lambda c, v: c.in_frame(v, form.types), columns, part))
            arrays = map_in_order(lambda c, v: c.in_arrays(v, form.types), columns, part)
            return watch.around(arrays, frame) if watch and frame and form.container == "numpy" else arrays

        count = len(self.columns)
        return lambda *args: function(*map(dress, args, self.columns, self.frames), *map(_copied, args[count:]))

    def traced(self, function: DataFunction, form: Form) -> DataFunction:
        """`function` of JAX's float arrays. It fails on a resample whose values a column's type cannot hold."""

        def typed(*args: Arrays) -> Value:
            exact: list[jax.Array] = []
            data = [self._in_jax(part, c, form.types, exact) for part, c in zip(args, self.columns, strict=False)]
            value = call_traced(function, *data, *args[len(data) :])
            if form.types == "none":
                return value
            return jax.tree.map(lambda leaf: jnp.where(jnp.stack(exact).all(), as_float(leaf), jnp.nan), value)

        return typed

    @staticmethod
    def _in_jax(part: Arrays, columns: Tree[Column], types: Types, exact: list[jax.Array]) -> Arrays:
        def restore(column: Column, floats: AnyArray) -> jax.Array:
            values, holds = column.in_jax(floats, types)
            exact.append(holds)
            return values

        if isinstance(columns, dict):  # a function that reads no text can do without it
            columns = {name: c for name, c in columns.items() if getattr(c, "kind", None) != "label"}
        return map_in_order(restore, columns, part)


def _copied(weights: Arrays) -> Arrays:
    return jax.tree.map(np.array, weights)
