"""Anything array-like as a clean float64 array, or an error that says what is wrong with it."""

import decimal
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

_NUMBERS = (numbers.Real, decimal.Decimal, np.bool_)


def is_frame(data: Any) -> bool:
    """Whether this is a pandas or polars data frame, found without importing either."""
    return hasattr(data, "columns") and hasattr(data, "to_numpy")


def columns_of(data: Any) -> dict[Any, Any] | None:
    """The named columns of a frame, a mapping or a structured array, or None for other data."""
    if is_frame(data):
        names = list(data.columns)
        if len(set(names)) < len(names):
            raise ValueError(f"data has several columns of one name among {names}. Rename them.")
        mixed = len(set(map(type, names))) > 1  # JAX sorts a dict's keys
        return {str(name) if mixed else name: data[name] for name in names}
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    return dict(data) if isinstance(data, Mapping) else None


def as_array(value: Any, argument: str) -> np.ndarray:
    """A float64 copy, with NaN for every kind of missing value."""
    if isinstance(value, Iterator | set | frozenset):
        raise TypeError(f"{argument} must be an array or a list, not a {type(value).__name__}. Wrap it in list().")
    if np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), np.nan, as_array(value.data, argument))
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"{argument} is ragged: its rows differ in length. "
            "For samples of different sizes, pass a tuple of arrays with plan='independent'."
        ) from None
    if array.dtype == object:
        return np.array([_as_number(entry, argument) for entry in array.flat], float).reshape(array.shape)
    if array.dtype.kind == "c":
        raise TypeError(f"{argument} is complex. Pass its real and imaginary parts as two columns.")
    if array.dtype.kind in "mM":
        raise TypeError(f"{argument} holds dates or durations. Convert them to numbers in a unit of your choice.")
    if array.dtype.kind in "SUT":
        raise TypeError(f"{argument} holds text. Convert it to numbers, or leave that column out.")
    return array.astype(np.float64, order="C")


def _as_number(entry: Any, argument: str) -> float:
    if entry is None or entry is np.ma.masked or type(entry).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(entry, _NUMBERS):
        return float(entry)
    if np.ndim(entry) > 0:
        raise ValueError(f"{argument} is ragged: it holds a list where a number belongs. Give each its own column.")
    kind = "text" if isinstance(entry, str | bytes) else f"a {type(entry).__name__}"
    raise TypeError(f"{argument} holds {kind} ({entry!r}). Convert it to real numbers, or leave that column out.")


def as_finite(value: Any, argument: str) -> np.ndarray:
    """`as_array` for an argument that may have no missing or infinite values."""
    array = as_array(value, argument)
    if not np.isfinite(array).all():
        raise ValueError(f"{argument} must be finite, but holds NaN, a missing value or an infinity.")
    return array


def as_columns(data: Any, argument: str = "data", has_rows: bool = True) -> Any:
    """Data in its own structure with float64 arrays for leaves. A frame becomes a dict."""
    columns = columns_of(data)
    if columns is not None:
        return {name: as_columns(column, f"{argument}[{name!r}]", has_rows) for name, column in columns.items()}
    if isinstance(data, tuple) and (not has_rows or any(is_collection(entry) for entry in data)):
        entries = [as_columns(entry, f"{argument}[{i}]") for i, entry in enumerate(data)]
        return type(data)(*entries) if hasattr(data, "_fields") else tuple(entries)
    return as_array(data, argument)


def is_collection(entry: Any) -> bool:
    """Whether this holds several values. Text counts as one."""
    return hasattr(entry, "__len__") and not isinstance(entry, str | bytes) and getattr(entry, "ndim", 1) > 0


def to_numpy(result: Any) -> Any:
    """A pytree with NumPy's arrays, in float64, and plain numbers for lone counts. Keys stay JAX keys."""

    def convert(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array) or jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return leaf
        array = np.array(leaf)
        if array.dtype.kind == "f":
            return array.astype(np.float64, copy=False)[()]
        return array.item() if array.ndim == 0 else array

    return jax.tree.map(convert, result)
