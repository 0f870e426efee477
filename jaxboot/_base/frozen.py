"""Frozen dataclasses whose methods are generated when they are first needed.

`dataclasses` compiles five methods for each class. For all of the package's classes that took two fifths of the time to
import it, and a script uses few of them.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable

_GENERATED = ("__init__", "__eq__", "__hash__", "__match_args__", "__dataclass_fields__", "__dataclass_params__")

_twins: dict[type, Callable[[], type]] = {}


class Frozen:
    """The base of the classes that are given to `declare`."""

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to field {name!r}")

    def __delattr__(self, name: str) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot delete field {name!r}")


class _Borrowed:
    """A class attribute that replaces itself with the twin's."""

    def __init__(self, kind: type, name: str) -> None:
        self._kind, self._name = kind, name

    def __get__(self, instance: object, owner: type | None = None) -> object:
        value = getattr(_twins[self._kind](), self._name)
        setattr(self._kind, self._name, value)
        return value.__get__(instance, owner) if inspect.isfunction(value) else value


def declare(kind: type[Frozen]) -> None:
    """Do what `dataclass(kind, frozen=True, repr=False)` does. A twin with the same fields goes through that, later."""
    annotations = inspect.get_annotations(kind)
    body = {name: getattr(kind, name) for name in (*annotations, "__post_init__") if hasattr(kind, name)}
    for name, value in body.items():
        if isinstance(value, dataclasses.Field):
            delattr(kind, name) if value.default is dataclasses.MISSING else setattr(kind, name, value.default)
    body |= {"__annotations__": annotations, "__module__": kind.__module__, "__doc__": "A twin."}

    @functools.cache
    def twin() -> type:
        bases = tuple(_twins[base]() for base in kind.__bases__ if base in _twins)
        return dataclasses.dataclass(frozen=True, repr=False)(type(kind.__name__, bases, body))

    _twins[kind] = twin
    for name in _GENERATED:
        if vars(kind).get(name) is None:
            setattr(kind, name, _Borrowed(kind, name))
