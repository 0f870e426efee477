"""The engine holds every column as floats. This remembers what each one was, and gives it back as that."""

import dataclasses
from typing import Literal, Protocol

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


class Categories(Protocol):
    """The array of a pandas Categorical."""

    def take(self, indices: np.ndarray, *, allow_fill: bool) -> "Categories": ...


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """What one array of a user's data held."""

    kind: Literal["float", "bool", "small", "large", "label"] = "float"
    labels: np.ndarray | None = None  # the text or dates for which the numbers stand
    categories: Categories | None = None  # the same, as pandas had them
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
        if "int" in name:
            return floats, cls("large" if (np.abs(floats) >= _SMALL).any() else "small")
        return floats, cls("bool" if "bool" in name else "float")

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
        categories = None
        if type(getattr(value, "dtype", None)).__name__ == "CategoricalDtype":
            categories = value.array[np.flatnonzero(present)[np.unique(numbers, return_index=True)[1]]]  # type: ignore[attr-defined]
        return floats.reshape(array.shape), cls("label", labels, categories)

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

    def in_frame(self, floats: np.ndarray, types: Types) -> np.ndarray | Categories:
        if self.categories is None:
            return self.in_numpy(floats, types)
        return self.categories.take(self._numbers(floats), allow_fill=True)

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
