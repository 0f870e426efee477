"""From the `by` argument to the rows of each group, and to its random stream."""

import datetime
import hashlib
import numbers
from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxboot._base.types import Data
from jaxboot._host.inputs.arrays import columns_of, is_collection
from jaxboot._host.inputs.names import has_column, without_columns
from jaxboot._host.inputs.pairing import indexes
from jaxboot.plans._labels import _is_missing, encode

# The name of a column, a label for each row, or several of either.
By: TypeAlias = Data


class Groups(NamedTuple):
    """The distinct labels in order, and the group of every row."""

    columns: dict[Any, np.ndarray]  # by name, with an entry for each group
    codes: list[np.ndarray]  # for each sample; −1 where the label is missing

    @property
    def labels(self) -> list[Any]:
        """Each group's label, which is a tuple if there are several columns."""
        columns = [list(map(plain_label, column)) for column in self.columns.values()]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def split_off(data: Data, by: By) -> tuple[Data, object]:
    """The data without the columns that `by` names, and `by` with those columns in place of their names."""
    columns = columns_of(data)
    names: list[Any] = list(by) if isinstance(by, list | tuple) else [] if is_collection(by) else [by]
    if not names or any(map(is_collection, names)):
        _require_same_index(data, by)
        return data, by
    if columns is None:
        if type(data) is tuple and all(has_column(data, name) for name in names):
            return _split_off_tuple(data, names)
        if is_collection(by):
            return data, by
        raise ValueError(f"by={by!r} names a column, but no frame or dict in data has it. Pass a label for each row.")
    unknown = [name for name in names if name not in columns]
    if not unknown and len(set(names)) == len(names):
        if len(names) == len(columns):
            raise ValueError("by names every column of data, which leaves none for the statistic.")
        return {k: v for k, v in columns.items() if k not in names}, {name: columns[name] for name in names}
    if is_collection(by) and all(is_collection(column) and len(column) == len(names) for column in columns.values()):
        return data, by
    problem = f"{unknown[0]!r}, which is not a column of data" if unknown else "a column twice"
    raise ValueError(f"by names {problem}. The columns are {list(columns)}.")


def _split_off_tuple(data: Data, names: list[Hashable]) -> tuple[Data, object]:
    """Columns that every entry has are each sample's own labels."""
    rest, found = without_columns(data, names)
    if all(len(columns) == 1 for columns in found.values()):
        return rest, {name: columns[0] for name, columns in found.items()}
    if len(set(map(len, found.values()))) > 1:
        raise ValueError("by must name columns that are all in one entry of data, or all in every entry.")
    return rest, tuple(dict(zip(found, own, strict=True)) for own in zip(*found.values(), strict=True))


def _require_same_index(data: object, by: object) -> None:
    """pandas would match these rows by index, and here they are matched by position."""
    ours = indexes(data)
    for index in indexes(by):
        if ours and not any(map(index.equals, ours)):
            raise ValueError(
                "by and data have different pandas indexes, and rows are matched by position. "
                "Take both from one frame, or pass by.to_numpy() if the positions are right."
            )


def find_groups(by: object, sizes: list[int], omit: bool) -> Groups:
    """The groups of samples with these sizes. For several samples, a tuple gives each its own labels."""
    apart = len(sizes) > 1 and type(by) is tuple and len(by) == len(sizes) and all(map(is_collection, by))
    named = [_named(part) for part in (by if apart and isinstance(by, tuple) else [by] * len(sizes))]
    if len(set(map(len, named))) > 1:
        raise ValueError("by must have as many columns of labels for one sample as for another.")
    distinct, codes = [], []
    for columns in zip(*(part.values() for part in named), strict=True):
        arrays = [_as_labels(column, size) for column, size in zip(columns, sizes, strict=True)]
        labels, numbers = _encoded(arrays, _categories(columns[0]), omit)
        distinct.append(labels)
        codes.append(numbers)
    known = np.all(np.array(codes) >= 0, axis=0)
    group = np.zeros(known.sum(), np.int64)
    for labels, numbers in zip(distinct, codes, strict=True):
        _, first, group = np.unique(group * len(labels) + numbers[known], return_index=True, return_inverse=True)
    of_row = np.full(len(known), -1)
    of_row[known] = group
    table = {name: labels[code[known][first]] for name, labels, code in zip(named[0], distinct, codes, strict=True)}
    return Groups(table, np.split(of_row, np.cumsum(sizes)[:-1]))


def _named(by: object) -> dict[Any, Any]:
    """Each column of labels under its name."""
    columns: dict[Any, Any] | None = columns_of(by)
    if columns is None:
        parts = by if isinstance(by, list | tuple) and by and all(map(is_collection, by)) else [by]
        names = [getattr(part, "name", None) or "group" for part in parts]
        clash = len(set(names)) < len(names)
        columns = {
            f"{name}_{i}" if clash else name: part for i, (name, part) in enumerate(zip(names, parts, strict=True))
        }
    if not columns:
        raise ValueError("by has no columns. Pass a label for each row.")
    return columns


def _as_labels(column: object, size: int) -> np.ndarray:
    if isinstance(column, np.ma.MaskedArray) and np.ma.is_masked(column):
        column = column.tolist()
    elif hasattr(column, "to_list") and np.asarray(column).dtype.kind == "f":
        column = column.to_list()  # NumPy's form of an integer column with gaps would round large labels
    mixed = isinstance(column, list | tuple) and len(set(map(type, column))) > 1
    array = np.asarray(column, dtype=object if mixed else None)
    if array.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"by must have a label for each of the {size:,} rows, but its shape is {array.shape}. "
            "Independent samples take a tuple with the labels of each."
        )
    return array.ravel()


def _categories(column: object) -> list[Any]:
    """The declared order of a pandas Categorical or a polars Enum."""
    dtype = getattr(column, "dtype", None)
    return list(dtype.categories) if type(dtype).__name__ in ("CategoricalDtype", "Enum") else []  # type: ignore[union-attr]


def _encoded(arrays: list[np.ndarray], order: list[Any], omit: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels of all the samples, and each row's number among them or −1."""
    array = np.concatenate(arrays, dtype=object if len({part.dtype.kind for part in arrays}) > 1 else None)
    missing = np.fromiter(map(_is_missing, array), bool) if array.dtype == object else array != array
    if missing.any() and not omit:
        raise ValueError(f"by has {missing.sum():,} missing label(s). Pass nan_policy='omit' to drop their rows.")
    labels, numbers = encode(array[~missing], "by")
    if order:
        rank = {label: place for place, label in enumerate(order)}
        by_rank = np.argsort([rank.get(label, len(rank)) for label in labels], kind="stable")
        labels, numbers = labels[by_rank], np.argsort(by_rank)[numbers]
    codes = np.full(len(array), -1)
    codes[~missing] = numbers
    return labels, codes


def plain_label(label: Hashable) -> Hashable:
    """A label as a Python value. Every way of writing one moment gives one `datetime`."""
    if isinstance(label, tuple):
        return tuple(map(plain_label, label))
    if isinstance(label, np.datetime64 | np.timedelta64):
        coarse = label.astype(f"{label.dtype.char}8[us]")
        return coarse.item() if coarse == label else label
    if type(label) is datetime.date:
        return datetime.datetime.combine(label, datetime.time())
    return label.item() if isinstance(label, np.generic) else label


def label_words(labels: list[Any]) -> np.ndarray:
    """64 bits for each label, as two uint32 words, which name its stream in any process."""
    digests = b"".join(hashlib.blake2b(_spelling(label).encode(), digest_size=8).digest() for label in labels)
    return np.frombuffer(digests, "<u4").astype(np.uint32).reshape(-1, 2)


def _spelling(label: Hashable) -> str:
    """Equal numbers are spelled alike, because a missing value elsewhere can turn a column's 1 into 1.0."""
    if isinstance(label, tuple):
        return f"({','.join(map(_spelling, label))})"
    if isinstance(label, numbers.Real):
        return str(int(label)) if float(label).is_integer() else repr(float(label))  # type: ignore[call-overload]
    return ascii(str(label))
