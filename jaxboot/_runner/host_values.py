"""What a simulator or a procedure returns on the host, as the arrays that a compiled study takes."""

import collections
import numbers
from collections.abc import Mapping

import jax
import numpy as np

from jaxboot._base.status import Status
from jaxboot._base.types import Arrays, Value
from jaxboot._inference.results import Interval, TestResult
from jaxboot._studies.outcomes import has_estimate, results_in


def _columns(data: object) -> list[object]:
    return jax.tree.leaves(jax.tree.map(_by_column, data, is_leaf=_is_list), is_leaf=_is_list)


def _is_list(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(entry, numbers.Number | list) for entry in value)


def _by_column(data: object) -> object:
    """A data frame as a dict of its columns."""
    names = getattr(data, "columns", None)
    return data if names is None else {name: data[name] for name in names}  # type: ignore[index]


def as_arrays(data: object) -> Arrays:
    """A simulated data set as a pytree of arrays."""
    if type(data) is np.ndarray and data.dtype.kind in "biufc":
        return data
    arrays = jax.tree.map(np.asarray, jax.tree.map(_by_column, data, is_leaf=_is_list), is_leaf=_is_list)
    if not (leaves := jax.tree.leaves(arrays)) or any(leaf.dtype.kind not in "biufc" for leaf in leaves):
        raise TypeError(
            "simulate must return arrays of numbers for a compiled procedure. Code any text as integers, or mark "
            "the procedure with on_host as well."
        )
    return arrays


def numbers_in(data: object) -> np.ndarray:
    """All the real numbers in a data set of any form, as one vector."""
    arrays = (np.asarray(leaf).ravel() for leaf in _columns(data))
    return np.concatenate([np.zeros(0), *(array for array in arrays if array.dtype.kind in "biuf")])


def as_result(result: object) -> object:
    """A pair of limits as an `Interval`, and a SciPy test as a `TestResult`."""
    if isinstance(result, Mapping):
        return {name: as_result(entry) for name, entry in result.items()}
    if hasattr(result, "pvalue"):  # SciPy's results are tuples too
        return TestResult(getattr(result, "statistic", np.nan), result.pvalue)
    if isinstance(result, tuple | list) and len(result) == 2:
        if all(isinstance(limit, numbers.Real) for limit in result) and result[0] > result[1]:
            raise ValueError(f"A pair is read as (low, high), but {result[0]:g} is above {result[1]:g}")
        return Interval(*result)
    return np.nan if result is None else result


def named(result: object, name: object = None) -> Arrays:
    """What is judged of each result, as arrays under names that keep their order."""
    if not isinstance(result, Mapping):
        result = {next(results_in(result))[0][0] if name is None else name: result}
    entries = ((own, named(entry) if isinstance(entry, Mapping) else _judged(entry)) for own, entry in result.items())
    return collections.OrderedDict(entries)


def _judged(result: object) -> Value:
    def floats(value: object) -> Arrays:
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), value, is_leaf=_is_list)

    flags = jax.tree.map(lambda bits: np.asarray(bits, np.int32), getattr(result, "status", 0))
    if isinstance(result, Interval):
        estimate = floats(result.estimate) if has_estimate(result) else None
        return Interval(floats(result.low), floats(result.high), estimate, floats(result.level), status=flags)
    if isinstance(result, TestResult):
        return TestResult(None, floats(result.p_value), status=flags, adjusted_p_value=floats(result.adjusted_p_value))
    try:
        return np.asarray(result, float)
    except (TypeError, ValueError):
        raise TypeError(
            "The procedure must return (low, high), a jaxboot.Interval, a TestResult, an estimate or a dict of "
            f"those, not {type(result).__name__}."
        ) from None


def failed_like(result: object) -> object:
    """A result like this one, for a data set on which the procedure raised."""
    blank = jax.tree.map(lambda v: np.full_like(v, np.nan if v.dtype.kind == "f" else Status.INVALID), result)
    return blank._replace(level=result.level) if isinstance(result, Interval) else blank
