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
from typing import Any, TypeVar

import jax
import numpy as np

from jaxboot._base import display
from jaxboot._base.status import BootstrapWarning
from jaxboot._base.types import Key, Seed
from jaxboot._compile.settings import under_trace
from jaxboot._host.inputs.arrays import as_finite, to_numpy
from jaxboot._host.precision import widest
from jaxboot.random import _cipher

T = TypeVar("T")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


@contextlib.contextmanager
def numpy_face(name: str, *data: object) -> Iterator[None]:
    """The scope of one call of the NumPy face: outside any JAX transformation, and in float64 where it can be."""
    if under_trace():
        raise TypeError(
            f"jaxboot.{name} works on NumPy arrays, so it cannot run under jit, vmap or grad, or inside a "
            f"study's procedure. Use jaxboot.core.{name}, which takes JAX's arrays and keys."
        )
    # The face takes NumPy's arrays, so it has no use for the caller's mesh or for a guard on transfers.
    with display.doing(), _without_mesh(), _free_transfers(), widest(data, warn):
        yield


def _without_mesh() -> contextlib.AbstractContextManager[object]:
    return contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)


def _free_transfers() -> contextlib.AbstractContextManager[object]:
    guards = jax.transfer_guard_host_to_device, jax.transfer_guard_device_to_host
    return jax.transfer_guard("allow") if any(g.value == "disallow" for g in guards) else contextlib.nullcontext()


def as_key(key: Seed) -> Key:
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
        with display.doing() as line:
            line.erase()
            warnings.warn("\n".join(dict.fromkeys(notes)), category, stacklevel=level)


def deliver(result: T, key: Key | None = None, omitted: int = 0) -> T:
    """A result, or a dict of them, in NumPy, with its key and its omitted rows. A doubtful one brings its warning."""
    parts: list[Any] = to_numpy(list(result.values()) if isinstance(result, dict) else [result])
    warn([note for part in parts for note in getattr(part, "notes", ())])
    known = {name: value for name, value in (("key", key), ("_omitted", omitted or None)) if value is not None}
    parts = [
        part._replace(**own) if (own := {k: v for k, v in known.items() if hasattr(part, k)}) else part
        for part in parts
    ]
    return type(result)(zip(result, parts, strict=True)) if isinstance(result, dict) else parts[0]  # type: ignore[return-value]


def numpy_twin(
    function: Callable[..., T],
    arrays: Sequence[str] = (),
    check: Callable[[dict[str, Any]], None] | None = None,
) -> Callable[..., T]:
    """`function` for NumPy users.

    The arguments named in `arrays` become finite float64 arrays. `check` then gets all the arguments by name:
    it raises for bad values, and may change them.
    """
    signature = inspect.signature(function)
    parameters = [
        p.replace(default=None, annotation=Seed) if p.name == "key" else p for p in signature.parameters.values()
    ]
    signature = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def twin(*args: object, **kwargs: object) -> T:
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
