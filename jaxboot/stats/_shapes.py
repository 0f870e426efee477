"""The forms of data that the named statistics take."""

from typing import Any

import jax


def _squeezed(column: Any) -> Any:
    return column[:, 0] if getattr(column, "shape", ())[1:] == (1,) else column


def one_sample(data: Any, name: str) -> Any:
    """An array or a dict of columns. A lone column, in whatever wrapping, becomes a vector."""
    if type(data) is tuple:
        if len(data) != 1:
            raise ValueError(
                f"statistic {name!r} takes one sample, but data is a tuple of {len(data)}. Pass one array, or "
                "use a statistic of several samples such as 'mean_difference'."
            )
        (data,) = data
    if isinstance(data, dict) and len(data) == 1:
        (data,) = data.values()
    return jax.tree.map(_squeezed, data)


def two_samples(data: Any, name: str) -> tuple[Any, Any]:
    """A tuple of two arrays, which the two columns of one array also give."""
    if getattr(data, "shape", ())[1:] == (2,):
        return data[:, 0], data[:, 1]
    if type(data) is not tuple or len(data) != 2 or not all(hasattr(part, "shape") for part in data):
        raise ValueError(f"statistic {name!r} takes two arrays. Pass data as a tuple (x, y).")
    return _squeezed(data[0]), _squeezed(data[1])


def two_columns(data: Any, name: str) -> tuple[Any, Any]:
    """A tuple of two vectors."""
    x, y = two_samples(data, name)
    if x.ndim != 1 or y.ndim != 1:
        raise ValueError(f"statistic {name!r} takes two single columns, not shapes {x.shape} and {y.shape}.")
    return x, y
