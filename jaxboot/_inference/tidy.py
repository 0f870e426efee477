"""Intervals as long tables, with a row for each method, level and component."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxboot._base.components import Structure, host_flatten
from jaxboot._base.types import Value

if TYPE_CHECKING:
    from pandas import DataFrame


def tidy(intervals: Mapping[str, Any], leading: int = 0) -> dict[str, np.ndarray]:
    """NumPy columns for intervals by method. With `leading=1` each field has a first axis, which varies slowest."""
    parts = [_columns(label, interval, leading) for label, interval in intervals.items()]
    return {name: np.stack([part[name] for part in parts], axis=leading).ravel() for name in parts[0]}


def _columns(label: str, interval: Any, leading: int) -> dict[str, np.ndarray]:
    """Each column with axes for the levels and the components, after the leading ones."""
    names = Structure.of(interval.estimate).without_leading(leading).names()
    levels = np.atleast_1d(interval.level)
    shape = (*np.shape(jax.tree.leaves(interval.estimate)[0])[:leading], len(levels), len(names))

    def by_level(value: Value) -> np.ndarray:
        return host_flatten(value, leading + np.ndim(interval.level)).reshape(shape)

    columns = {
        "method": np.array(label),
        "level": levels[:, None],
        **({} if names == [""] else {"component": np.array(names)}),
        "estimate": host_flatten(interval.estimate, leading)[..., None, :],
        "low": by_level(interval.low),
        "high": by_level(interval.high),
        "status": np.array(interval.status) if isinstance(interval.status, int) else by_level(interval.status),
    }
    return {name: np.broadcast_to(column, shape) for name, column in columns.items()}


def as_frame(columns: Mapping[str, Any]) -> "DataFrame":
    """A pandas data frame of these columns."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame() needs pandas. Install it with `pip install pandas`.") from error
    return pandas.DataFrame(columns)
