"""A NumPy function as a step of a compiled program.

The program holds no function, only a ticket that it hands back with each tile of resamples. So one program serves
every function with results of one shape, and none can go stale.
"""

import contextlib
import contextvars
import itertools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import buffer_callback

from jaxboot._base.components import Structure, host_flatten
from jaxboot._base.record import Record
from jaxboot._host.inputs.arrays import as_array, columns_of

_jobs: dict[int, "Job"] = {}
_tickets = itertools.count()


class Job:
    """A function of NumPy arrays, tried once on `example`, a tuple of its arguments.

    With `batched` it also takes arguments with a first axis of resamples, and gives an array with that axis.
    """

    def __init__(self, function: Callable[..., Any], example: tuple[Any, ...], batched: bool = False) -> None:
        self.function, self.batched = function, batched
        leaves, self.tree = jax.tree.flatten(example)
        with _without_jax():
            self.structure = Structure.of(_as_arrays(self._call(leaves)))
        self.size = sum(map(math.prod, self.structure.shapes))
        if self.size == 0:
            raise TypeError("statistic must return a number, an array or a pytree of them, but its result is empty.")
        self.error: BaseException | None = None
        self._context = contextvars.copy_context()  # XLA calls from its own threads, and np.errstate lives here
        self._lock = threading.Lock()  # the function need not be thread-safe

    def _call(self, leaves: list[np.ndarray]) -> Any:
        # Copies, because the function may write to its arguments or keep them.
        return self.function(*jax.tree.unflatten(self.tree, [np.array(leaf) for leaf in leaves]))

    def _flat(self, value: Any) -> Any:
        if isinstance(value, float) and self.size == 1:
            return value
        value = _as_arrays(value)
        if Structure.of(value) != self.structure:
            raise ValueError(
                f"statistic gave shapes {list(self.structure.shapes)} on the data and "
                f"{list(Structure.of(value).shapes)} on a resample. Its structure must not depend on the resample."
            )
        return host_flatten(value)

    def _fill(self, out: np.ndarray, leaves: list[np.ndarray]) -> None:
        tile = out.shape[:-1]
        leaves = [np.broadcast_to(leaf, tile + leaf.shape[len(tile) :]) for leaf in leaves]
        if self.batched and len(tile) == 1:
            out[...] = as_array(self._call(leaves), "the result of statistic").reshape(out.shape)
            return
        for index in np.ndindex(tile):
            if self.error is None:
                out[index] = self._flat(self._call([leaf[index] for leaf in leaves]))

    def fill(self, out: np.ndarray, leaves: list[np.ndarray]) -> None:
        """Write the values for a tile. An exception cannot cross XLA, so it is kept and ends the work."""
        with self._lock, _without_jax():
            try:
                if self.error is None:
                    self._context.run(self._fill, out, leaves)
            except BaseException as error:
                self.error = error

    @contextlib.contextmanager
    def opened(self) -> Iterator["Callback"]:
        """A stand-in for the function that JAX can trace. Wait for its results before leaving."""
        ticket = next(_tickets) % 2**31
        _jobs[ticket] = self
        try:
            yield Callback(np.int32(ticket), self.structure)
        except BaseException as error:
            self.error = error  # after Ctrl-C, this stops the tile in progress
            raise
        finally:
            del _jobs[ticket]
        if self.error is not None:
            raise self.error


class Callback(Record):
    """Calls the job that holds this ticket."""

    ticket: Any
    structure: Structure

    def __call__(self, *args: Any) -> Any:
        out = jax.ShapeDtypeStruct((sum(map(math.prod, self.structure.shapes)),), np.float64)
        # Unlike pure_callback, this lends its buffers. That one copies them on a thread pool, which deadlocks
        # when cores are few, and rounds them to float32 unless x64 is on for the whole process.
        call = jax.custom_jvp(buffer_callback(_serve, out, vmap_method="expand_dims"))
        call.defjvp(_no_derivative)
        return self.structure.restore(call(self.ticket, *jax.tree.leaves(args)))


def _serve(_: Any, out: Any, ticket: Any, *leaves: Any) -> None:
    values = np.asarray(out)
    values[...] = np.nan
    job = _jobs.get(int(np.asarray(ticket).flat[0]))
    if job is not None:
        job.fill(values, [np.asarray(leaf) for leaf in leaves])


def _no_derivative(*_: Any) -> tuple[Array, Array]:
    raise ValueError(
        "This method differentiates the statistic, which JAX cannot trace. "
        "Write it with jax.numpy, or use a method such as 'bca'."
    )


def _without_jax() -> contextlib.AbstractContextManager[Any]:
    """A JAX computation started from inside another may wait for ever, so make it an error."""
    return jax.transfer_guard_host_to_device("disallow_explicit")


def used_jax(error: BaseException) -> bool:
    """Whether a job failed because it began a JAX computation."""
    return "Disallowed host-to-device transfer" in str(error)


def _as_arrays(value: Any) -> Any:
    """A statistic's result with float64 arrays for leaves. What has named parts becomes a dict."""
    if value is None:
        raise TypeError("statistic must return a number, an array or a pytree of them, not None.")
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_as_arrays, value))
    if isinstance(value, tuple) and hasattr(value, "_fields"):  # SciPy's results, which JAX cannot rebuild
        value = dict(zip(value._fields, value, strict=True))
    if hasattr(value, "to_frame") and hasattr(value, "index") and value.index.inferred_type == "string":
        value = value.to_dict() if value.index.is_unique else value  # a pandas Series such as frame.mean()
    if (columns := columns_of(value)) is not None:
        return {name: _as_arrays(column) for name, column in columns.items()}
    if isinstance(value, tuple) or (isinstance(value, list) and any(np.ndim(entry) for entry in value)):
        return type(value)(map(_as_arrays, value))
    return as_array(value, "the result of statistic")
