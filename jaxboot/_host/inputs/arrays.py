"""Anything array-like as a clean float64 array, or an error that says what is wrong with it."""

import datetime
import decimal
import fractions
import numbers
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any, TypeGuard, TypeVar

import jax
import numpy as np

from jaxboot._base.types import Arrays, Data, Frame

T = TypeVar("T")

_NUMBERS = (numbers.Real, decimal.Decimal, np.bool_)
_BLUR = 1e-6  # the share of a column's range that rounding may cost


def is_frame(data: object) -> TypeGuard[Frame]:
    """Whether this is a pandas or polars data frame, found without importing either."""
    return hasattr(data, "columns") and hasattr(data, "to_numpy")


def columns_of(data: object) -> dict[Hashable, Data] | None:
    """The named columns of a frame, a mapping or a structured array, or None for other data."""
    if is_frame(data):
        names = list(data.columns)
        if len(set(names)) < len(names):
            raise ValueError(f"data has several columns of one name among {names}. Rename them.")
        mixed = len(set(map(type, names))) > 1  # JAX sorts a dict's keys
        return {str(name) if mixed else name: data[name] for name in names}  # type: ignore[index]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    return dict(data) if isinstance(data, Mapping) else None


def as_array(value: object, argument: str, exact: bool = True) -> np.ndarray:
    """A float64 copy, with NaN for every kind of missing value. With `exact`, its spread must survive that."""
    if isinstance(value, Iterator | set | frozenset):
        raise TypeError(f"{argument} must be an array or a list, not a {type(value).__name__}. Wrap it in list().")
    if type(value).__name__.endswith("GroupBy"):
        raise TypeError(
            f"{argument} is a {type(value).__name__}. For an interval in each group, pass the ungrouped data and by=. "
            "To compare the groups, pass a tuple with the rows of each."
        )
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, as_array(value.data, argument, exact))
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"{argument} is ragged: its rows differ in length. "
            "For samples of different sizes, pass a tuple of arrays with plan='independent'."
        ) from None
    if array.dtype == object:
        floats = np.array([_as_number(entry, argument) for entry in array.flat], float).reshape(array.shape)
        return _with_digits(floats, array, argument) if exact else floats
    if array.dtype.kind == "c":
        raise TypeError(f"{argument} is complex. Pass its real and imaginary parts as two columns.")
    if array.dtype.kind in "mM":
        raise TypeError(f"{argument} holds dates or durations. Convert them to numbers in a unit of your choice.")
    if array.dtype.kind in "SUT":
        raise TypeError(f"{argument} holds text. Convert it to numbers, or leave that column out.")
    floats = array.astype(np.float64, order="C")
    if not exact or (array.dtype.itemsize <= 8 and array.dtype.kind == "f" and "int" not in _type_name(value)):
        return floats
    # A nullable integer column with gaps has been rounded already, on its way to NumPy.
    gapped = array.dtype.kind == "f" and hasattr(value, "to_list")
    return _with_digits(floats, np.array(value.to_list(), object) if gapped else array, argument)  # type: ignore[attr-defined]


def _type_name(value: object) -> str:
    return str(getattr(value, "dtype", "")).lower()


def _with_digits(floats: np.ndarray, given: np.ndarray, argument: str) -> np.ndarray:
    """`floats`, unless rounding has blurred the differences within a column, as it does for times in nanoseconds."""
    if floats.ndim == 0 or floats.size == 0 or (given.dtype.kind in "biu" and np.abs(floats).max() <= 2**53):
        return floats
    for rounded, exact in zip(floats.reshape(len(floats), -1).T, given.reshape(len(floats), -1).T, strict=True):
        kept = np.isfinite(rounded)
        rounded, exact = rounded[kept], exact[kept]
        if not kept.any() or np.spacing(np.abs(rounded).max()) <= _BLUR * np.ptp(rounded):
            continue
        values = [fractions.Fraction(*_ratio(entry)) for entry in exact]
        lost = max(abs(value - fractions.Fraction(near)) for value, near in zip(values, rounded.tolist(), strict=True))
        if lost > _BLUR * (spread := max(values) - min(values)) > 0:
            raise ValueError(
                f"{argument} has more digits than float64 holds: values near {rounded[0]:.3g} that span "
                f"{float(spread):.3g} would be rounded by {float(lost):.3g}. Subtract an origin, such as their minimum."
            )
    return floats


def _ratio(number: object) -> tuple[int, int]:
    return number.as_integer_ratio() if hasattr(number, "as_integer_ratio") else (int(number), 1)  # type: ignore[call-overload]


def holds_labels(value: object) -> bool:
    """Whether this is an array of text or dates."""
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    if array.dtype == object:
        return array.ndim == 1 and any(isinstance(entry, str | bytes | datetime.date) for entry in array)
    return array.ndim > 0 and array.dtype.kind in "SUTmM"


def _as_number(entry: object, argument: str) -> float:
    if entry is None or entry is np.ma.masked or type(entry).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(entry, _NUMBERS):
        return float(entry)
    if is_collection(entry):
        raise ValueError(f"{argument} is ragged: it holds a list where a number belongs. Give each its own column.")
    kind = "text" if isinstance(entry, str | bytes) else f"a {type(entry).__name__}"
    raise TypeError(f"{argument} holds {kind} ({entry!r}). Convert it to real numbers, or leave that column out.")


def as_finite(value: object, argument: str) -> np.ndarray:
    """`as_array` for an argument that may have no missing or infinite values."""
    array = as_array(value, argument)
    if not np.isfinite(array).all():
        raise ValueError(f"{argument} must be finite, but holds NaN, a missing value or an infinity.")
    return array


def map_columns(convert: Callable[[object, str], np.ndarray], data: object, argument: str, has_rows: bool) -> Arrays:
    """Data in its own structure with `convert(column, its name)` for leaves. A frame becomes a dict."""
    columns = columns_of(data)
    if columns is not None:
        return {name: map_columns(convert, c, f"{argument}[{name!r}]", has_rows) for name, c in columns.items()}
    if isinstance(data, tuple) and (not has_rows or any(is_collection(entry) for entry in data)):
        return _like(data, [map_columns(convert, entry, f"{argument}[{i}]", True) for i, entry in enumerate(data)])
    return convert(data, argument)


def as_columns(data: object, argument: str = "data", has_rows: bool = True) -> Arrays:
    """Data in its own structure with float64 arrays for leaves."""
    return map_columns(as_array, data, argument, has_rows)


def map_in_order(function: Callable[..., object], tree: object, *others: Any) -> Any:
    """`jax.tree.map` that keeps the order of a dict. The others may have more entries."""
    if isinstance(tree, dict):
        return {name: map_in_order(function, v, *(other[name] for other in others)) for name, v in tree.items()}
    if isinstance(tree, tuple):
        return _like(tree, [map_in_order(function, *entries) for entries in zip(tree, *others, strict=True)])
    return function(tree, *others)


def take_rows(sample: Arrays, rows: np.ndarray) -> Arrays:
    """Those rows of every column."""
    return map_in_order(lambda column: column[rows], sample)


def _like(model: tuple[object, ...], entries: list[T]) -> tuple[T, ...]:
    return getattr(model, "_make", tuple)(entries)


def is_collection(entry: object) -> TypeGuard[Collection[object]]:
    """Whether this holds several values. Text counts as one."""
    return hasattr(entry, "__len__") and not isinstance(entry, str | bytes) and getattr(entry, "ndim", 1) > 0


def to_numpy(result: T) -> T:
    """A pytree with NumPy's arrays, in float64, and plain numbers for lone counts. Keys stay JAX keys."""

    def convert(leaf: object) -> object:
        if not isinstance(leaf, jax.Array) or jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return leaf
        array = np.array(leaf)
        if array.dtype.kind == "f":
            return array.astype(np.float64, copy=False)[()]
        return array.item() if array.ndim == 0 else array

    return jax.tree.map(convert, result)
