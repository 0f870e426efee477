"""Plans whose rows carry group labels."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.record import is_traced
from jaxboot._base.types import Arrays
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


class Labelled(Plan):
    """A plan with a label for each row: numbers, strings or categories, or traced integers."""

    labels: Any
    _n_groups: int = dataclasses.field(init=False, default=0)

    def __post_init__(self) -> None:
        if is_traced(self.labels):
            n_groups = self.labels.shape[0]  # unknown until run time, so allow for the most
            codes = jnp.unique(self.labels, return_inverse=True, size=n_groups)[1].astype(np.int32)
        else:
            codes = encode(self.labels)[1]
            n_groups = int(codes.max(initial=0)) + 1
        self._set(labels=codes)
        self._set(_n_groups=n_groups)

    def _codes(self, data: Arrays) -> Array:
        """Each row's group, as a number below `_n_groups`."""
        if self.labels.shape[0] != n_rows(data):
            raise ValueError(
                f"plan has {self.labels.shape[0]} labels, but data has {n_rows(data)} rows. Give one for each row."
            )
        return jnp.asarray(self.labels)

    def subset(self, rows: np.ndarray) -> Plan:
        return self._replace(labels=np.asarray(self.labels)[rows])
