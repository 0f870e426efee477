"""Frozen dataclasses that are pytrees: arrays are traced, and everything else is a static setting."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self, TypeGuard, TypeVar, dataclass_transform

import jax
import numpy as np

from jaxboot._base import frozen
from jaxboot._base.public import is_own
from jaxboot._base.types import AnyArray

T = TypeVar("T")
_Layout = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]  # the traced fields' names, and the static fields


def is_array(value: object) -> TypeGuard[AnyArray]:
    """Whether JAX can take `value` as an array argument, Python numbers apart."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufc"
    return isinstance(value, jax.Array | jax.ShapeDtypeStruct)


def is_traced(tree: object) -> bool:
    """Whether any leaf belongs to a running `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Record(frozen.Frozen):
    """Subclasses declare fields as a dataclass does, and can cross `jit`, `vmap` and `scan`."""

    def __init_subclass__(cls) -> None:
        if is_own(cls):
            frozen.declare(cls)
        else:
            dataclasses.dataclass(cls, frozen=True, repr=False)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _replace(self, **changes: object) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    __replace__ = _replace  # for copy.replace

    def _set(self, **values: object) -> None:
        """Store checked values of fields, in `__post_init__`."""
        self.__dict__.update(values)

    def _fields(self) -> dict[str, Any]:
        kind: type = type(self)
        return {name: getattr(self, name) for name in _field_names(kind)}

    def _flatten(self) -> tuple[list[object], _Layout]:
        fields = self._fields()
        # JAX rebuilds pytrees around placeholders, so a rebuilt record remembers which fields were traced.
        traced = self.__dict__.get("_traced")
        if traced is None:
            traced = tuple(name for name, value in fields.items() if _holds_arrays(value))
        static = tuple((name, value) for name, value in fields.items() if name not in traced)
        return [fields[name] for name in traced], (traced, static)

    @classmethod
    def _unflatten(cls, layout: _Layout, children: Iterable[object]) -> Self:
        traced, static = layout
        record = object.__new__(cls)
        record.__dict__.update(static, _traced=traced, **dict(zip(traced, children, strict=True)))
        return record

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in self._fields().items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(fields)})"


@functools.lru_cache(1024)
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


def _holds_arrays(value: object) -> bool:
    if value is None or type(value) in (int, float, bool, str):
        return False
    return any(is_array(leaf) for leaf in jax.tree.leaves(value))


def map_settings(change: Callable[[object], object], value: object) -> Any:
    """Apply `change` to everything inside records, tuples, lists and dicts, and then to each record."""
    if isinstance(value, Record):
        copy = object.__new__(type(value))
        copy.__dict__.update({name: map_settings(change, v) for name, v in value._fields().items()})
        return change(copy)
    if type(value) is tuple or type(value) is list:
        return type(value)(map_settings(change, v) for v in value)
    if type(value) is dict:
        return {name: map_settings(change, v) for name, v in value.items()}
    return change(value)


def register_ordered(kind: type[dict[Any, Any]]) -> None:
    """Make a subclass of dict a pytree that keeps its order, where JAX would sort a dict."""

    def flatten(entries: dict[Hashable, T]) -> tuple[list[tuple[object, T]], tuple[Hashable, ...]]:
        return [(jax.tree_util.DictKey(label), v) for label, v in entries.items()], tuple(entries)

    def unflatten(labels: tuple[Hashable, ...], values: Iterable[T]) -> dict[Hashable, T]:
        return kind(zip(labels, values, strict=True))

    jax.tree_util.register_pytree_with_keys(kind, flatten, unflatten)
