"""The float width of a call of the NumPy face: float64, or float32 where the device and the data allow no better."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np

from jaxboot._base import backend
from jaxboot._host.inputs.arrays import as_columns, columns_of

_EPS = float(np.finfo(np.float32).eps)
_RANGE = 1e9  # the fourth power of a larger number, or of a smaller one's inverse, is beyond float32


def survives_float32(column: np.ndarray) -> bool:
    """Whether rounding to float32 moves a column by under 1% of the standard error of its mean."""
    values = column[np.isfinite(column)]
    if not values.any():
        return True
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    largest, spread = np.abs(values).max(), high - low or np.ptp(values)
    if not 1 / _RANGE < largest < _RANGE:
        return False
    if spread == 0:  # one number, such as a count of trials
        return bool(largest <= 2**24)
    return bool(_EPS * abs(middle) <= 0.01 * spread / np.sqrt(len(values)))


def _all_survive(data: Sequence[object]) -> bool:
    try:
        leaves = jax.tree.leaves([as_columns(part) for part in data if part is not None])
    except (TypeError, ValueError):  # ragged samples, or columns beside labels. The caller reports bad data
        wholes = [list(columns.values()) if (columns := columns_of(part)) else part for part in data]
        parts = [entry for whole in wholes if isinstance(whole, list | tuple) for entry in whole]
        parts = parts if len(data) == 1 else wholes
        return all(_all_survive([part]) for part in parts)
    tables = [np.atleast_1d(leaf) for leaf in leaves if leaf.size]
    return all(survives_float32(column) for table in tables for column in table.reshape(len(table), -1).T)


@functools.cache
def _announce(warn: Callable[[list[str]], None], note: str) -> None:
    warn([note])


def _full_products() -> contextlib.AbstractContextManager[object]:
    """Left alone, an accelerator rounds the factors of a user's matrix product to bfloat16 or TF32."""
    return contextlib.nullcontext() if backend.current().streaming else jax.default_matmul_precision("highest")


@contextlib.contextmanager
def widest(data: tuple[object, ...], warn: Callable[[list[str]], None]) -> Iterator[None]:
    """The scope of a computation on `data`. What it does short of float64 on the device, it says once."""
    if backend.current().float64:
        with jax.enable_x64(True), _full_products():
            yield
    elif _all_survive(data):
        _announce(
            warn,
            "This device has no float64, so jaxboot computes in float32, to about 6 digits. "
            "For float64, work inside `with jax.default_device('cpu'):`.",
        )
        with jax.enable_x64(False), _full_products():
            yield
    else:
        reason = "This device has no float64, and the data are too far from zero, too large or too small for float32"
        try:
            host = jax.local_devices(backend="cpu")[0]
        except RuntimeError:
            raise ValueError(f"{reason}. Centre and scale them, or add cpu to JAX_PLATFORMS.") from None
        _announce(warn, f"{reason}, so jaxboot computes on the CPU. To use the device, centre and scale them.")
        with jax.default_device(host), backend.forced(backend.CPU), jax.enable_x64(True):
            yield
