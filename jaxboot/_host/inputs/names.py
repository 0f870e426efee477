"""Columns that a plan names: they leave the data and go to the plan."""

from collections.abc import Collection, Hashable, Mapping
from typing import TypeAlias

import numpy as np

from jaxboot._base.types import Data
from jaxboot._host.inputs.arrays import columns_of
from jaxboot.plans import Counts, Plan
from jaxboot.plans._labels import _is_missing, encode

Columns: TypeAlias = Mapping[Hashable, Data]


def _entries(data: Data) -> tuple[Data, ...]:
    return data if type(data) is tuple else (data,)


def _names(data: Data) -> list[Hashable]:
    return [name for entry in _entries(data) for name in columns_of(entry) or ()]


def has_column(data: Data, name: Hashable) -> bool:
    """Whether the data, or an entry of a tuple, has a column of this name."""
    return name in _names(data)


def without_columns(data: Data, names: Collection[Hashable]) -> tuple[Data, dict[Hashable, list[Data]]]:
    """The rest of the data, and for each name the column from every entry of a tuple that has it."""
    found: dict[Hashable, list[Data]] = {name: [] for name in names}
    rest = []
    for entry in _entries(data):
        columns = columns_of(entry) or {}
        own = [name for name in found if name in columns]
        for name in own:
            found[name].append(columns.pop(name))
        if own and not columns:
            raise ValueError(f"data has only labels in {own}, which leaves no column there for the statistic.")
        rest.append(columns if own else entry)
    return tuple(rest) if type(data) is tuple else rest[0], found


def with_named_columns(
    data: Data, plan: Plan | None, omit: bool, removed: Columns
) -> tuple[Data, Plan | None, list[np.ndarray]]:
    """The data without the columns that the plan names, and the plan with them.

    With `omit`, the list marks each sample's rows that lack a label. The plan has a stand-in for those.
    """
    fields = () if plan is None else plan._by_row
    names = {field: name for field in fields if isinstance(name := getattr(plan, field), str)}
    if plan is None or not names:
        return data, plan, []
    rest, found = without_columns(data, set(names.values()))
    columns = {}
    for field, name in names.items():
        if not (given := found[name] or ([removed[name]] if name in removed else [])):
            cure = f"The columns are {_names(data)}." if _names(data) else "Pass a frame, a dict or the column itself."
            raise ValueError(f"{field}={name!r} names no column of the data. {cure}")
        if len(given) > 1 and not isinstance(plan, Counts):
            raise ValueError(f"{field}={name!r} names a column in several entries of data. Keep it in one.")
        columns[field] = list(map(_as_entries, given))
    gaps = [np.any(list(map(_gaps, sample)), axis=0) for sample in zip(*columns.values(), strict=True)]
    if any(rows.any() for rows in gaps):
        if not omit or any(rows.all() for rows in gaps):
            which = " or ".join(map(repr, names.values()))
            raise ValueError(f"column {which} has missing values. Pass nan_policy='omit' to drop their rows.")
        for parts in columns.values():
            for s, rows in enumerate(gaps):
                parts[s] = np.where(rows, 0, parts[s]) if isinstance(plan, Counts) else _set_apart(parts[s], rows)
    return rest, plan._replace(**{f: tuple(p) if len(p) > 1 else p[0] for f, p in columns.items()}), gaps


def _as_entries(column: Data) -> np.ndarray:
    array = np.asarray(column)
    if isinstance(column, np.ma.MaskedArray) and np.ma.is_masked(column):
        return np.where(np.ma.getmaskarray(column), np.array(None), array.astype(object))
    if isinstance(column, list | tuple) and len(set(map(type, column))) > 1:
        return np.array(column, object)
    if array.dtype.kind == "f" and hasattr(column, "to_list") and np.isnan(array).any():
        return np.array(column.to_list(), object)  # as floats, large integer labels would merge
    return array


def _set_apart(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The labels as numbers in the same order, with a number of its own for each of these rows."""
    numbers = len(labels) + np.arange(len(labels))
    numbers[~rows] = encode(labels[~rows])[1]
    return numbers


def _gaps(column: np.ndarray) -> np.ndarray:
    marks = np.fromiter(map(_is_missing, column.flat), bool) if column.dtype == object else column != column
    return marks.ravel()
