"""The wrapper that turns a `core` function into its NumPy twin."""

import contextlib
import functools
import inspect
import numbers
import os
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxboot._base.status import BootstrapWarning
from jaxboot._compile.staging import under_trace
from jaxboot._host.inputs.arrays import as_finite, to_numpy
from jaxboot._host.precision import widest
from jaxboot.random import _cipher

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


@contextlib.contextmanager
def numpy_face(name: str, *data: Any) -> Iterator[None]:
    """The scope of one call of the NumPy face: outside any JAX transformation, and in float64 where it can be."""
    if under_trace():
        raise TypeError(
            f"jaxboot.{name} works on NumPy arrays, so it cannot run under jit, vmap or grad, or inside a "
            f"study's procedure. Use jaxboot.core.{name}, which takes the same arguments."
        )
    with widest(data, warn):
        yield


def as_key(key: Any) -> Array:
    """A JAX key from None (fresh entropy), an int, a NumPy generator (which advances) or a JAX key."""
    if key is None:
        key = secrets.randbits(64)
    elif isinstance(key, np.random.Generator | np.random.RandomState):
        key = int.from_bytes(key.bytes(8), "little")
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        if not 0 <= int(key) < 2**64:
            raise ValueError(f"key must lie between 0 and 2**64 − 1, not {key}.")
        return _cipher.as_key(np.array(divmod(int(key), 2**32), np.uint32))
    try:
        return _cipher.as_key(key)
    except TypeError:
        raise TypeError(f"key must be None, an int, a JAX key or a NumPy Generator, not {key!r}.") from None


def warn(notes: Sequence[str], category: type[Warning] = BootstrapWarning) -> None:
    """One warning for all the notes, pointed at the user's own line."""
    if notes:
        frame, level = sys._getframe(), 1
        while frame.f_back is not None and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
            frame, level = frame.f_back, level + 1
        warnings.warn("\n".join(dict.fromkeys(notes)), category, stacklevel=level)


def deliver(result: Any, key: Array | None = None) -> Any:
    """A result, or a dict of them, in NumPy and with its key. A doubtful one brings its warning."""
    parts = to_numpy(list(result.values()) if isinstance(result, dict) else [result])
    if key is not None:
        parts = [part._replace(key=key) if hasattr(part, "key") else part for part in parts]
    warn([note for part in parts for note in getattr(part, "notes", ())])
    return type(result)(zip(result, parts, strict=True)) if isinstance(result, dict) else parts[0]


def numpy_twin(
    function: Callable[..., Any],
    arrays: Sequence[str] = (),
    check: Callable[[dict[str, Any]], None] | None = None,
) -> Callable[..., Any]:
    """`function` for NumPy users.

    The arguments named in `arrays` become finite float64 arrays. `check` then gets all the arguments by name:
    it raises for bad values, and may change them.
    """
    signature = inspect.signature(function)
    parameters = [
        p.replace(default=None, annotation=Any) if p.name == "key" else p for p in signature.parameters.values()
    ]
    signature = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def twin(*args: Any, **kwargs: Any) -> Any:
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        given = call.arguments
        with numpy_face(function.__name__, *(given[name] for name in arrays)):
            given.update({name: as_finite(given[name], name) for name in arrays if given[name] is not None})
            if check is not None:
                check(given)
            if "key" in given:
                given["key"] = as_key(given["key"])
            return deliver(function(*call.args, **call.kwargs), given.get("key"))

    twin.__signature__ = signature  # type: ignore[attr-defined]
    return twin
