"""The cells of a study."""

import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")
Cell = dict[str, Any]


def as_cells(grid: Any, reserved: Iterable[str]) -> list[Cell]:
    """The product of a dict of lists, or a list of dicts as it is. No grid is one cell without settings."""
    if grid is None:
        return [{}]
    if isinstance(grid, Mapping):
        axes = [_axis(values) for values in grid.values()]
        cells = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
    elif isinstance(grid, list | tuple) and all(isinstance(cell, Mapping) for cell in grid):
        cells = [{name: _plain(value) for name, value in cell.items()} for cell in grid]
    else:
        raise TypeError(f"grid must be a dict of lists, or a list of dicts, not {grid!r}.")
    if not cells:
        raise ValueError("grid has no cells. Give every name at least one value.")
    if any(cell.keys() != cells[0].keys() for cell in cells):
        raise ValueError("Every cell of grid must have the same names.")
    for name in cells[0]:
        if not isinstance(name, str) or name in reserved:
            raise ValueError(f"grid cannot use the name {name!r}, which is not free for a column. Rename it.")
        if any(isinstance(cell[name], float) for cell in cells):  # [1, 0.5] is a list of floats
            for cell in cells:
                cell[name] = float(cell[name]) if type(cell[name]) is int else cell[name]
    return cells


def _axis(values: Any) -> list[Any]:
    lone = isinstance(values, str | Mapping) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    return [_plain(value) for value in ([values] if lone else values)]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return value.item() if value.ndim == 0 else np.asarray(value)
    return value


def with_traced_floats(simulate: Callable[..., Any], cell: Cell, build: Callable[[Any, Cell], T]) -> T:
    """`build(simulate, cell)` with the floats as arrays, so that cells share a program, if `simulate` allows."""
    traced = jax.tree.map(lambda value: np.float64(value) if isinstance(value, float) else value, cell)
    try:
        return build(simulate, traced)
    except TypeError:  # as JAX's tracing errors are: the simulator may branch on a float or hand it to NumPy
        if not any(isinstance(leaf, float | np.ndarray) for leaf in jax.tree.leaves(cell)):
            raise
    return build(lambda key: simulate(key, **cell), {})


def column(values: list[Any]) -> np.ndarray:
    """One grid variable as a column: of numbers or strings if it can be, else of objects."""
    if all(isinstance(v, numbers.Number) for v in values) or all(isinstance(v, str) for v in values):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))
