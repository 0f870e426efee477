"""The engine holds every column as floats. This remembers what each one was, and gives it back as that."""

import dataclasses
from typing import Literal, Protocol, TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.types import AnyArray
from jaxboot._host.inputs.arrays import as_array, holds_labels
from jaxboot.plans._labels import _is_missing, encode

# Which booleans and integers get their own type back: none, all, or all but the integers whose products might overflow.
Types = Literal["none", "small", "all"]

# Stands for NaN under nan_policy="propagate", since the engine takes NaN for invalid data. It is exact in float32.
GAP = float(np.float32(1.2345678e38))

_SMALL = 2**15


class Series(Protocol):
    """A pandas or polars column."""

    @property
    def dtype(self) -> object: ...


def _is_series(value: object) -> TypeGuard[Series]:
    return hasattr(value, "to_frame")


def _head(series: Series) -> Series:
    """A column of the same class and type, with no rows."""
    return series.head(0)  # type: ignore[attr-defined]


def _like(model: Series, values: np.ndarray) -> object:
    """`values` in the type of `model`, with that library's own mark wherever they are NaN or None."""
    if hasattr(model, "cast"):
        entries = [None if _is_missing(entry) else entry for entry in values.tolist()]
        return type(model)(entries, strict=False).cast(model.dtype)  # type: ignore[call-arg, attr-defined]
    return type(model)(values).astype(model.dtype).array  # type: ignore[call-arg, attr-defined]


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """What one array of a user's data held."""

    kind: Literal["float", "bool", "small", "large", "label"] = "float"
    labels: np.ndarray | None = None  # the text or dates for which the numbers stand
    model: Series | None = None  # of a type that NumPy lacks: categories, or numbers with nulls
    has_gaps: bool = False

    @classmethod
    def read(cls, value: object, argument: str) -> tuple[np.ndarray, "Column"]:
        """The column as floats, with NaN where it is missing, and the way back."""
        if holds_labels(value):
            return cls._read_labels(value, argument)
        floats = as_array(value, argument)
        name = str(getattr(value, "dtype", "object")).lower()
        if name in ("object", "category"):
            present = [entry for entry in np.asarray(value, object).flat if not _is_missing(entry)]
            name = np.array(present).dtype.name
        nullable = _is_series(value) and not isinstance(value.dtype, np.dtype) and np.isnan(floats).any()
        model = _head(value) if nullable and getattr(value, "null_count", lambda: 1)() else None  # type: ignore[arg-type]
        if "int" in name:
            return floats, cls("large" if (np.abs(floats) >= _SMALL).any() else "small", model=model)
        return floats, cls("bool" if "bool" in name else "float", model=model)

    @classmethod
    def _read_labels(cls, value: object, argument: str) -> tuple[np.ndarray, "Column"]:
        array = np.asarray(value)
        entries = array.ravel()
        present = ~np.fromiter(map(_is_missing, entries), bool) & ~np.ravel(
            getattr(value, "mask", False) if np.ma.isMaskedArray(value) else False
        )
        labels, numbers = encode(entries[present], argument)
        floats = np.full(array.size, np.nan)
        floats[present] = numbers
        categorical = _is_series(value) and type(value.dtype).__name__ in ("CategoricalDtype", "Categorical", "Enum")
        return floats.reshape(array.shape), cls("label", labels, _head(value) if categorical else None)  # type: ignore[arg-type]

    def dtype(self, types: Types) -> type | None:
        """The type that it gets back, if not float."""
        if (
            self.has_gaps
            or types == "none"
            or self.kind in ("float", "label")
            or (self.kind, types) == ("large", "small")
        ):
            return None
        return bool if self.kind == "bool" else int

    def in_numpy(self, floats: np.ndarray, types: Types) -> np.ndarray:
        """A copy in its own type. Numbers that a plan has moved off the integers stay floats."""
        gaps = floats == GAP if self.has_gaps else False
        if self.labels is not None:
            labels = self.labels[self._numbers(floats)]
            return np.where(gaps, np.array(None), labels) if self.has_gaps else labels
        if (dtype := self.dtype(types)) and np.array_equal(typed := np.nan_to_num(floats).astype(dtype), floats):
            return typed
        return np.where(gaps, np.nan, floats)

    def in_arrays(self, floats: np.ndarray, types: Types) -> object:
        """`in_numpy`, but categories with an order stay as they were, since text would compare by the alphabet."""
        kind = getattr(self.model, "dtype", None)
        ordered = getattr(kind, "ordered", type(kind).__name__ == "Enum")
        return self.in_frame(floats, types) if ordered else self.in_numpy(floats, types)

    def in_frame(self, floats: np.ndarray, types: Types) -> object:
        values = self.in_numpy(floats, types)
        return (
            _like(self.model, values) if self.model is not None and (self.has_gaps or self.kind == "label") else values
        )

    def in_jax(self, floats: AnyArray, types: Types) -> tuple[Array, Array]:
        """The column in its own type, and whether that holds its values."""
        if self.labels is not None:
            raise TypeError("JAX has no arrays of text or dates.")
        floats = jnp.asarray(floats)
        if dtype := self.dtype(types):
            return floats.astype(dtype), (floats.astype(dtype).astype(floats.dtype) == floats).all()
        return jnp.where(floats == GAP, jnp.nan, floats) if self.has_gaps else floats, jnp.asarray(True)

    def _numbers(self, floats: np.ndarray) -> np.ndarray:
        numbers = np.where(floats == GAP, -1, floats)
        if (numbers % 1 != 0).any():
            raise ValueError("This plan makes new values, which a column of text or dates cannot take. Leave it out.")
        return numbers.astype(int)
