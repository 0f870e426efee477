"""What changes when a user's function runs in Python."""

import contextlib
import functools
from collections.abc import Iterator

import jax
import numpy as np

from jaxboot._base import backend
from jaxboot._base.types import DataFunction
from jaxboot._host.face import warn
from jaxboot._inference.task import Task

_announced: set[str] = set()


class PerformanceWarning(UserWarning):
    """The result is right, but slow: a statistic runs in Python, or another plan would be much faster.

    >>> import warnings
    >>> warnings.simplefilter("ignore", jb.PerformanceWarning)
    """


@contextlib.contextmanager
def on_cpu() -> Iterator[None]:
    """The scope of a program that calls Python."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]), backend.forced(backend.CPU), jax.enable_x64(True):
        yield


def short_tile(task: Task) -> int | None:
    """A hundredth of the resamples, so that a bar can show the time left. Large data get short tiles anyway."""
    tile, size = -(-task.n_resamples // 100), sum(np.size(leaf) for leaf in jax.tree.leaves(task.data))
    return tile if 0 < tile * size <= backend.CPU.tile_elements else None


def announce(functions: list[DataFunction]) -> None:
    """Say once for each function that it runs in Python."""
    for function in functions:
        while isinstance(function, functools.partial):
            function = function.func
        name = getattr(function, "__name__", type(function).__name__)
        code = getattr(function, "__code__", None)
        place = f"{name} {code.co_filename}:{code.co_firstlineno}" if code else name
        if place not in _announced:
            _announced.add(place)
            note = (
                f"JAX cannot compile {name} as it is, so it runs in Python, once for each resample. The result is "
                "right but takes longer. For speed, use a named statistic, or write it with jax.numpy "
                "(as stats.Weighted, if the plan has unequal clusters or counts)."
            )
            warn([note], PerformanceWarning)
