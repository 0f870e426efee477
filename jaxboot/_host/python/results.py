"""What a function returns in Python, as a pytree of float64 arrays."""

from collections.abc import Hashable, Mapping

import jax
import numpy as np
import numpy.typing as npt

from jaxboot._base.record import register_ordered
from jaxboot._base.types import Value
from jaxboot._host.inputs.arrays import as_array, columns_of


class ByLabel(dict[Hashable, Value]):
    """The entries of a Series whose labels are not text, in its order. It serves as an array of them too."""

    def __missing__(self, place: int | slice) -> Value:
        try:
            return np.asarray(self)[place]
        except IndexError:
            raise KeyError(place) from None

    def __array__(self, dtype: npt.DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.moveaxis(np.array(list(self.values()), dtype), 0, -1)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.asarray(self).shape


register_ordered(ByLabel)


def as_result(value: object, like: Value = None) -> Value:
    """What has named parts becomes a dict.

    `like` is the result on the data. Parts are matched with its own by label, and one that is lacking is NaN.
    """
    if value is None:
        raise TypeError("statistic must return a number, an array or a pytree of them, not None.")
    if isinstance(value, tuple) and hasattr(value, "_fields") and not hasattr(value, "_make"):
        value = dict(zip(value._fields, value, strict=True))  # SciPy's results, which JAX cannot rebuild
    if (entries := _series_entries(value)) is not None:
        if like is None and list(entries) == list(range(len(entries))) and not any(type(k) is bool for k in entries):
            return _numbers(list(entries.values()))
        if np.ndim(like) == 1 and isinstance(like, np.ndarray):
            return _numbers(list(_matched(entries, dict(enumerate(like))).values()))
        return _matched(entries if all(isinstance(label, str) for label in entries) else ByLabel(entries), like)
    if (columns := columns_of(value)) is not None:
        return _matched(columns, like)
    if isinstance(value, tuple) or (isinstance(value, list) and not all(map(np.isscalar, value))):
        likes = like if isinstance(like, tuple | list) and len(like) == len(value) else [None] * len(value)
        parts = list(map(as_result, value, likes))
        if isinstance(value, list) and all(getattr(part, "ndim", None) == 0 for part in parts):
            return _numbers(parts)
        return getattr(value, "_make", type(value))(parts)
    return _numbers(value)


def _numbers(value: object) -> np.ndarray:
    return as_array(value, "the result of statistic", exact=False)


def _series_entries(value: object) -> dict[Hashable, object] | None:
    labelled = hasattr(value, "to_frame") and getattr(getattr(value, "index", None), "is_unique", False)
    return value.to_dict() if labelled else None  # type: ignore[attr-defined]


def _matched(entries: Mapping[Hashable, object], like: Value) -> dict[Hashable, Value]:
    if not isinstance(like, dict) or not entries.keys() <= like.keys():
        return (ByLabel if isinstance(entries, ByLabel) else dict)({k: as_result(v) for k, v in entries.items()})

    def part(label: Hashable) -> Value:
        if label in entries:
            return as_result(entries[label], like[label])
        return jax.tree.map(lambda leaf: np.full_like(leaf, np.nan), like[label])

    return type(like)({label: part(label) for label in like})
