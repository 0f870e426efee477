"""Every choice that depends on the backend. None of them changes a result beyond rounding."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxboot._base.memory import host_memory


class Layout(NamedTuple):
    """How work is cut up on one kind of device."""

    tile_elements: int  # the largest array that one tile of a loop should make
    tile_lanes: int  # the most iterations that one tile runs side by side
    streaming: bool  # many small steps that stay in cache (CPU), or a few wide ones (accelerators)
    sorts: int = 1  # how many pieces a batch of sorts is cut into
    float64: bool = True  # whether the hardware has it
    devices: tuple[jax.Device, ...] = ()  # those that share the outermost loop, if there are several
    shared_keys: bool = False  # an enclosing `vmap` over data sets hands many of them one key
    one_hot: bool = False  # comparing with every entry of a table beats a gather or a scatter of scalars


CPU = Layout(tile_elements=2**18, tile_lanes=2**14, streaming=True, sorts=8)

BLOCK = 256  # consecutive data sets that have one key under `shared_keys`. Part of the stream.

_ASSUMED_MEMORY = 2**32

_forced = jax.make_user_context(None)  # part of the key of every jit cache


def accelerator(memory_bytes: int, float64: bool = True) -> Layout:
    """Tiles that leave room for some dozens of live float64 arrays. Without `float64` the forms are a TPU's."""
    elements = int(np.clip(memory_bytes // 512, 2**16, 2**26))
    return Layout(tile_elements=elements, tile_lanes=elements, streaming=False, float64=float64, one_hot=not float64)


def default_device() -> jax.Device:
    """The device of this process on which JAX would now put a new array."""
    chosen = jax.default_device.value
    return chosen if chosen is not None and not isinstance(chosen, str) else jax.local_devices(backend=chosen)[0]


@functools.cache
def _reported_memory(device: jax.Device) -> int | None:
    return (device.memory_stats() or {}).get("bytes_limit")


@functools.cache
def _of_device(device: jax.Device) -> Layout:
    if device.platform == "cpu":
        return CPU
    # The processes of a job must compile one program, whatever their own devices report.
    reported = _reported_memory(device) if jax.process_count() == 1 else None
    return accelerator(reported or _ASSUMED_MEMORY, float64=device.platform.lower() not in ("tpu", "metal"))


def current() -> Layout:
    """The layout for the default device."""
    return _forced.value or _of_device(default_device())


@contextlib.contextmanager
def forced(layout: Layout) -> Iterator[None]:
    """Trace for another device, so that its path can be lowered and checked on a CPU."""
    with _forced(layout):
        yield


def require_float(dtype: DTypeLike) -> None:
    """Refuse float64 where it is only emulated: that has float32's range, and compiles for minutes or not at all."""
    if dtype == np.dtype(np.float64) and not current().float64:
        raise TypeError(
            "x64 is on, but this device has no float64. Call jaxboot.core inside `with jax.enable_x64(False):` on "
            "float32 data, or for float64 inside `with jax.default_device('cpu'):`."
        )


def memory_bytes() -> int:
    """The memory of the default device, or what this process may use of the host's where the device does not say."""
    return _reported_memory(default_device()) or host_memory()
