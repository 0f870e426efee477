"""The cells of a study."""

import contextlib
import functools
import inspect
import itertools
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

import jax
import numpy as np

Cell: TypeAlias = dict[str, object]
Grid: TypeAlias = Mapping[str, object] | Sequence[Mapping[str, object]] | None


def as_cells(grid: object, reserved: Collection[str]) -> list[Cell]:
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
                value = cell[name]
                cell[name] = float(value) if type(value) is int else value
    return cells


def _axis(values: object) -> list[object]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        return [_plain(values)]
    return [_plain(value) for value in values]


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return value.item() if value.ndim == 0 else np.asarray(value)
    return value


def find_cell(cells: list[Cell], values: Cell) -> int:
    """The place of the one cell that has these values."""
    wanted = {name: _plain(value) for name, value in values.items()}
    matches = [
        place
        for place, cell in enumerate(cells)
        if all(name in cell and _same(cell[name], value) for name, value in wanted.items())
    ]
    if len({repr(cells[place]) for place in matches}) != 1:
        raise ValueError(f"{values} must pick one cell of the grid, such as {cells[0]}.")
    return matches[0]


def _same(one: object, other: object) -> bool:
    return one is other or np.array_equal(np.asarray(one, object), np.asarray(other, object))


def listed_names(function: object, skip: int = 0) -> set[str]:
    """The keywords that a function's signature lists after its first `skip` arguments, and that it has not fixed."""
    named = (p.name for p in _parameters(function)[skip:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return set(named) - set(function.keywords if isinstance(function, functools.partial) else ())


def accepted(function: object, cell: Cell, skip: int = 0) -> Cell:
    """The values of a cell that a function can take."""
    parameters = _parameters(function)
    if not parameters or any(p.kind is p.VAR_KEYWORD for p in parameters):
        return {} if inspect.isfunction(function) and not parameters else cell
    names = {p.name for p in parameters[skip:]}
    return {name: value for name, value in cell.items() if name in names}


def _parameters(function: object) -> list[inspect.Parameter]:
    """A function's own parameters, or if it only passes its keywords on, those of the function that it wraps."""
    found: list[inspect.Parameter] = []
    for follow in (False, True):
        if callable(function) and (not found or any(p.kind is p.VAR_KEYWORD for p in found)):
            with contextlib.suppress(ValueError):  # a built-in without a signature
                found = list(inspect.signature(function, follow_wrapped=follow).parameters.values())
    return found


def column(values: list[object]) -> np.ndarray:
    """One grid variable as a column: of numbers or strings if it can be, else of objects."""
    if all(isinstance(v, numbers.Number) for v in values) or all(isinstance(v, str) for v in values):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))
