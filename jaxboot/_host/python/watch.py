"""Arrays that notice when a function treats them as the frame or the Series that they came from."""

from collections.abc import Callable
from typing import NoReturn

import jax
import numpy as np

from jaxboot._base.types import Value

_OF_JAX = ("aval", "sharding", "weak_type", "at", "block_until_ready", "jax_array", "mask")  # libraries probe for these


class WantsFrameError(TypeError):
    """A function took arrays for the frame or the Series that the user passed, and perhaps caught the error."""


class Watch:
    """Notes each attempt to use arrays as only their pandas or polars type can be used."""

    def __init__(self) -> None:
        self.asked: list[str] = []

    def around(self, part: object, frame: type) -> object:
        if type(part) is dict:
            columns = {name: self._column(v, lambda name: name[0] != "_") for name, v in part.items()}
            watched = _Columns(columns)
            watched.asked = self.asked
            return watched
        return self._column(part, lambda name: name[0] != "_" and hasattr(frame, name))

    def _column(self, values: object, matters: Callable[[str], bool]) -> object:
        if type(values) is not np.ndarray:
            return values
        watched = values.view(_Array)
        watched.note = lambda name: self.asked.append(name) if matters(name) and name not in _OF_JAX else None
        return watched


class _Array(np.ndarray):
    note: Callable[[str], None] = staticmethod(lambda name: None)

    def __array_wrap__(self, array: np.ndarray, context: object = None, return_scalar: bool = False) -> Value:  # type: ignore[override]
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getattr__(self, name: str) -> NoReturn:
        self.note(name)
        raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")


class _Columns(dict[object, object]):
    asked: list[str]

    def __len__(self) -> NoReturn:  # which of a frame is the number of rows
        self.asked.append("len")
        raise WantsFrameError

    def __getattr__(self, name: str) -> NoReturn:
        self.asked.extend([name] if name[0] != "_" and name not in _OF_JAX else [])
        raise AttributeError(f"'dict' object has no attribute {name!r}")


jax.tree_util.register_pytree_node(
    _Columns,
    lambda columns: ([dict(columns.items())], None),
    lambda _, children: children[0],  # type: ignore[arg-type, return-value]  # it comes back as a plain dict
)
