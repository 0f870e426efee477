"""Names that mean the same computation in every process. Whatever is not known in full gets no name."""

import dataclasses
import enum
import functools
import hashlib
import importlib
import os
import platform
import sys
import types
from pathlib import Path

import jax
import jaxlib.version
import numpy as np
from jax.extend.core import Primitive
from jax.tree_util import PyTreeDef

from jaxboot._base import IMPORTED_NS, backend

_PACKAGE = Path(__file__).parent.parent
_LIBRARIES = ("builtins", "collections", "jax", "jaxlib", "jaxboot", "ml_dtypes", "numpy")  # their versions are named
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, types.EllipsisType)
# Values of JAX's whose `repr` tells all. Some have no public name.
_PRINTED = frozenset({
    "AbstractMesh", "KeyTy", "NamedSharding", "P", "PartitionSpec", "ShapeDtypeStruct", "UnspecifiedValue",
})  # fmt: skip


class NamelessError(Exception):
    """Something could change without changing its name."""


def name_of(*parts: object) -> str:
    """A digest of the parts."""
    return hashlib.sha256(_Speller().spell(parts).encode()).hexdigest()


def surroundings() -> tuple[object, ...]:
    """What every program depends on, beside its own arguments and the settings that may change within a process."""
    device = backend.default_device()
    versions = sys.version, jax.__version__, jaxlib.version.__version__, device.client.platform_version
    libraries = [importlib.import_module(name).__version__ for name in ("ml_dtypes", "numpy", "scipy")]
    fixed = [(name, value) for name, value in sorted(jax.config.values.items()) if not hasattr(jax.config, name)]
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    # The compiler cuts loops into a piece for each core.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return source(), versions, libraries, fixed, flags, processor(), cores, device, backend.memory_bytes()


def source() -> str:
    """A digest of the package's code, unless its files may differ from what was imported."""
    files = _source_files()
    if not files or any(max(s.st_mtime_ns, s.st_ctime_ns) >= IMPORTED_NS for s in map(os.stat, files)):
        raise NamelessError("jaxboot's files have changed since it was imported")
    return _source_digest()


@functools.cache
def _source_files() -> list[str]:
    return sorted(
        os.path.join(folder, name) for folder, _, names in os.walk(_PACKAGE) for name in names if name.endswith(".py")
    )


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for file in _source_files():
        with open(file, "rb") as code:
            digest.update(file.removeprefix(str(_PACKAGE)).encode() + b"\0" + code.read() + b"\0")
    return digest.hexdigest()


@functools.cache
def processor() -> str:
    """Its model and features. Where the system does not list them, the machine's name stands for them."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(2**13).partition("\n\n")[0].splitlines()
    except OSError:
        first = []
    told = [line for line in first if line.lower().startswith(("model", "flags", "features", "cpu part", "isa"))]
    return repr((platform.machine(), told or (platform.node(), platform.processor())))


@functools.lru_cache(1)
def _primitives_of_jax(n_modules: int) -> set[Primitive]:
    """Anyone else's primitive could be lowered otherwise tomorrow. An import may add to these."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("jax._src.")]
    return {value for module in modules for value in list(vars(module).values()) if issubclass(type(value), Primitive)}


def _is_of_library(value: object) -> bool:
    return (getattr(value, "__module__", None) or "").partition(".")[0] in _LIBRARIES


def _is_plain_object(value: object) -> bool:
    """Whether it is JAX's, and its attributes are all there is to it."""
    bases = type(value).__mro__[:-1]
    return hasattr(value, "__dict__") and all(
        base.__module__.startswith("jax._src.") and not vars(base).get("__slots__") for base in bases
    )


def _path(value: object) -> str:
    """Of a class or a function that can be imported, so that it closes over nothing."""
    module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
    if (
        functools.reduce(lambda found, part: getattr(found, part, None), name.split("."), sys.modules.get(module))
        is not value
    ):
        raise NamelessError(name)
    return f"{module}.{name}"


class _Speller:
    """An inner function's fingerprint is one object however often it is called, and is spelt once."""

    def __init__(self) -> None:
        self._spelt: dict[int, tuple[object, str]] = {}

    def spell(self, value: object) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._spelt:
            text = self._afresh(value)
            self._spelt[id(value)] = value, text if len(text) < 256 else hashlib.sha256(text.encode()).hexdigest()
        return self._spelt[id(value)][1]

    def _afresh(self, value: object) -> str:
        kind = type(value)
        if kind is tuple or kind is list:
            return f"{kind.__name__}({','.join(map(self.spell, value))})"  # type: ignore[call-overload]
        return f"{kind.__module__}.{kind.__qualname__}:{self.spell(self._content(value))}"

    def _content(self, value: object) -> object:
        kind = type(value)
        match value:
            case PyTreeDef():
                node = value.node_data()
                return node and (_node_name(node[0]), node[1], value.children())
            case enum.Enum():
                return value.name
            case np.dtype():
                return repr(value)
            case np.generic():
                return value.dtype, value.tobytes()
            case jax.core.ShapedArray():
                return repr(value), repr(value.sharding)
            case jax.Device():
                return value.platform, value.id, value.device_kind, getattr(value, "compute_capability", None)
            case Primitive() if value in _primitives_of_jax(len(sys.modules)):
                return value.name
            case type() if _is_of_library(value):
                return value.__module__, value.__qualname__
            case _ if not _is_of_library(kind):
                pass
            case _ if kind.__name__ in _PRINTED:
                return repr(value)
            case _ if kind.__name__ == "PRNGImpl" and all(_is_of_library(f) for f in value if callable(f)):  # type: ignore[attr-defined]
                return value.name  # type: ignore[attr-defined]
            case jax.sharding.Mesh():
                return repr(value), list(value.devices.flat)
            case tuple():
                return list(value)
            case frozenset():
                return sorted(map(self.spell, value))
            case dict():
                return list(value.items())
            case _ if dataclasses.is_dataclass(kind):
                return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(kind)]
            case _ if hasattr(value, "__qualname__") and _is_of_library(value):
                return _path(value)
            case _ if _is_plain_object(value):
                return {
                    k: v
                    for k, v in vars(value).items()
                    if not isinstance(getattr(kind, k, None), functools.cached_property)
                }
        raise NamelessError(f"{kind}")


def _node_name(kind: type) -> object:
    """A user's container counts by the names that it gives to its parts, which label the results."""
    if _is_of_library(kind):
        return kind
    if dataclasses.is_dataclass(kind):
        return _path(kind), [field.name for field in dataclasses.fields(kind)]
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return _path(kind), kind._fields
    raise NamelessError(f"{kind}")
