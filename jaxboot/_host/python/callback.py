"""A NumPy function as a step of a compiled program.

The program holds no function, only a ticket that it hands back with each tile of resamples. So one program serves
every function with results of one shape, and none can go stale.
"""

import contextlib
import contextvars
import itertools
import math
import reprlib
import threading
from collections.abc import Iterator

import jax
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import Buffer, buffer_callback

from jaxboot._base.components import Structure, host_flatten
from jaxboot._base.record import Record
from jaxboot._base.types import Arrays, DataFunction, Numeric, Value
from jaxboot._host.inputs.arrays import as_array
from jaxboot._host.python.results import as_result

_open: dict[int, "PythonFunction"] = {}
_tickets = itertools.count()


class PythonFunction:
    """A function of NumPy arrays, tried once on `example`, a tuple of its arguments.

    With `batched` it also takes arguments with a first axis of resamples, and gives an array with that axis.
    """

    def __init__(
        self, function: DataFunction, example: tuple[Arrays, ...], batched: bool = False, skip_errors: bool = False
    ) -> None:
        self.function, self.batched, self.skip_errors = function, batched, skip_errors
        leaves, self.tree = jax.tree.flatten(example)
        with _without_jax():
            self.like = as_result(self._call(leaves))
        self.structure = Structure.of(self.like)
        self.size = sum(map(math.prod, self.structure.shapes))
        if self.size == 0:
            raise TypeError("statistic must return a number, an array or a pytree of them, but its result is empty.")
        self.error: BaseException | None = None
        self._context = contextvars.copy_context()  # XLA calls from its own threads, and np.errstate lives here
        self._lock = threading.Lock()  # the function need not be thread-safe

    def _call(self, leaves: list[np.ndarray]) -> Value:
        return self.function(*jax.tree.unflatten(self.tree, leaves))

    def _value(self, leaves: list[np.ndarray]) -> np.ndarray | float:
        try:
            value = self._call(leaves)
        except Exception as error:
            if self.skip_errors and not used_jax(error):
                return np.nan
            raise
        if isinstance(value, float) and self.size == 1:
            return value
        value = as_result(value, self.like)
        if Structure.of(value) != self.structure:
            raise ValueError(
                f"statistic gave {_outline(self.like)} on the data and {_outline(value)} on a resample. "
                "Its structure must not depend on the resample."
            )
        return host_flatten(value)

    def _fill(self, out: np.ndarray, leaves: list[np.ndarray]) -> None:
        tile = out.shape[:-1]
        leaves = [np.broadcast_to(leaf, tile + leaf.shape[len(tile) :]) for leaf in leaves]
        if self.batched and len(tile) == 1:
            out[...] = as_array(self._call(leaves), "the result of statistic", exact=False).reshape(out.shape)
            return
        for index in np.ndindex(tile):
            if self.error is None:
                out[index] = self._value([leaf[index] for leaf in leaves])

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
        _open[ticket] = self
        try:
            yield Callback(np.int32(ticket), self.structure)
        except BaseException as error:
            self.error = error  # after Ctrl-C, this stops the tile in progress
            raise
        finally:
            del _open[ticket]
        if self.error is not None:
            raise self.error


class Callback(Record):
    """Calls the function that holds this ticket."""

    ticket: Numeric
    structure: Structure

    def __call__(self, *args: Arrays) -> Value:
        out = jax.ShapeDtypeStruct((sum(map(math.prod, self.structure.shapes)),), np.float64)
        # Unlike pure_callback, this lends its buffers. That one copies them on a thread pool, which deadlocks
        # when cores are few, and rounds them to float32 unless x64 is on for the whole process.
        call = jax.custom_jvp(buffer_callback(_serve, out, vmap_method="expand_dims"))
        call.defjvp(_no_derivative)
        return self.structure.restore(call(self.ticket, *jax.tree.leaves(args)))


def _serve(_: object, out: Buffer, ticket: Buffer, *leaves: Buffer) -> None:
    values = np.asarray(out)
    values[...] = np.nan
    function = _open.get(int(np.asarray(ticket).flat[0]))
    if function is not None:
        function.fill(values, [np.asarray(leaf) for leaf in leaves])


def _no_derivative(*_: object) -> tuple[Array, Array]:
    raise ValueError(
        "This method differentiates the statistic, which JAX cannot trace. "
        "Write it with jax.numpy, or use a method such as 'bca'."
    )


def _without_jax() -> contextlib.AbstractContextManager[object]:
    """A JAX computation started from inside another may wait for ever, so make it an error."""
    return jax.transfer_guard_host_to_device("disallow_explicit")


def _outline(value: Value) -> str:
    return reprlib.repr(jax.tree.map(lambda leaf: f"shape {leaf.shape}", value))


def used_jax(error: BaseException) -> bool:
    """Whether a function failed because it began a JAX computation."""
    return "Disallowed host-to-device transfer" in str(error)
