"""Arrays and grid values as strict JSON."""

import json
import math
import re
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from jaxboot._studies.grid import Cell

# An object of a checkpoint. Its fields are those of docs/checkpoint-format.md, and have been through its checksum.
Document: TypeAlias = dict[str, Any]
Json: TypeAlias = bool | int | float | str | list["Json"] | Document | None


class Name(str):
    """Stands for a grid value that JSON cannot hold, such as a function."""


def listed(values: npt.ArrayLike) -> Json:
    """An array as nested lists, with strings for the floats that JSON lacks."""
    array = np.asarray(values)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str).astype(object)).tolist()


def encoded(value: object) -> Json:
    """A grid value as strict JSON."""
    if isinstance(value, Name):
        return {"name": str(value)}
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encoded(entry) for entry in value]}
    if isinstance(value, dict):
        return {"dict": [[encoded(name), encoded(entry)] for name, entry in value.items()]}
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biuf":
        return {"array": listed(value), "dtype": np.asarray(value).dtype.name}
    return {"name": getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))}


def decoded(value: Json) -> object:
    """The grid value that `encoded` was given, or its name."""
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"], value["dtype"])
    ((kind, content),) = value.items()
    if kind in ("name", "float"):
        return Name(content) if kind == "name" else float(content)
    if kind == "dict":
        return {decoded(name): decoded(entry) for name, entry in content}
    return {"list": list, "tuple": tuple}[kind](map(decoded, content))


def identity(cell: Cell) -> str:
    """What is equal for two cells that read the same."""
    # A grid's 1 becomes 1.0 when 0.5 joins it, and is still the same cell.
    whole = {name: int(v) if isinstance(v, float) and v.is_integer() else v for name, v in cell.items()}
    return json.dumps({name: encoded(value) for name, value in whole.items()}, sort_keys=True)
