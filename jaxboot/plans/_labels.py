"""Plans whose rows carry group labels."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray, Arrays
from jaxboot._resamples import n_rows
from jaxboot.plans._plan import Plan


def _is_missing(label: object) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas' NA refuses to be a bool
        return True


def encode(labels: object, argument: str = "labels") -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, sorted if they can be, and each row's number among them."""
    masked = np.ma.is_masked(labels)
    mixed = isinstance(labels, list | tuple) and len(set(map(type, labels))) > 1
    array = np.asarray(labels, dtype=object if mixed else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{argument} must hold one label for each row, but its shape is {array.shape}.")
    if masked or (any(map(_is_missing, array)) if array.dtype == object else (array != array).any()):
        raise ValueError(f"{argument} has missing values. Drop those rows, or give them a label of their own.")
    try:
        distinct, codes = np.unique(array, return_inverse=True)
    except TypeError:
        numbers: dict[object, int] = {}
        codes = np.array([numbers.setdefault(label, len(numbers)) for label in array])
        distinct = np.fromiter(numbers, dtype=object, count=len(numbers))
    return distinct, codes.astype(np.int32)


def numbered(labels: Any, argument: str) -> tuple[AnyArray, int]:
    """Each row's number among the distinct labels, and how many those are. Traced ones are allowed the most."""
    if is_traced(labels):
        return jnp.unique(labels, return_inverse=True, size=len(labels))[1].astype(np.int32), len(labels)
    codes = encode(labels, argument)[1]
    return codes, int(codes.max(initial=0)) + 1


def refuse_name(value: object) -> None:
    """Refuse the name of a column, which should have been replaced by the column itself."""
    if isinstance(value, str):
        raise ValueError(
            f"plan names the column {value!r}, which only NumPy functions such as jaxboot.interval look up: core and "
            "studies take arrays of numbers alone. Pass the column itself to the plan, and leave it out of data."
        )


class Labelled(Plan):
    """A plan with a label for each row: numbers, strings or categories, traced integers, or a column's name."""

    labels: Any
    _n_groups: int = dataclasses.field(init=False, default=0)

    _by_row: ClassVar[tuple[str, ...]] = ("labels",)

    def __post_init__(self) -> None:
        self._keep_indexes()
        if not isinstance(self.labels, str):
            codes, n_groups = numbered(self.labels, "labels")
            self._set(labels=codes, _n_groups=n_groups)

    def _codes(self, data: Arrays) -> Array:
        """Each row's group, as a number below `_n_groups`."""
        refuse_name(self.labels)
        if self.labels.shape[0] != n_rows(data):
            raise ValueError(
                f"plan has {self.labels.shape[0]} labels, but data has {n_rows(data)} rows. Give one for each row."
            )
        return jnp.asarray(self.labels)

    def subset(self, rows: np.ndarray) -> Plan:
        given = {name: value for name in self._by_row if not isinstance(value := getattr(self, name), str | None)}
        return self._replace(**{name: np.asarray(value)[rows] for name, value in given.items()})
