"""Every choice that depends on the backend. None of them changes a result beyond rounding."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np


class Layout(NamedTuple):
    """How work is cut up on one kind of device."""

    tile_elements: int  # the largest array that one tile of a loop should make
    tile_lanes: int  # the most iterations that one tile runs side by side
    streaming: bool  # many small steps that stay in cache (CPU), or a few wide ones (accelerators)
    sorts: int = 1  # how many pieces a batch of sorts is cut into
    float64: bool = True  # whether the hardware has it
    devices: tuple[Any, ...] = ()  # those that share the outermost loop, if there are several
    shared_keys: bool = False  # an enclosing `vmap` over data sets hands many of them one key


CPU = Layout(tile_elements=2**18, tile_lanes=2**14, streaming=True, sorts=8)

_forced = jax.make_user_context(None)  # part of the key of every jit cache


def accelerator(memory_bytes: int, float64: bool = True) -> Layout:
    """Tiles that leave room for some dozens of live float64 arrays."""
    elements = int(np.clip(memory_bytes // 512, 2**16, 2**26))
    return Layout(tile_elements=elements, tile_lanes=elements, streaming=False, float64=float64)


@functools.cache
def _of_backend(backend: str) -> Layout:
    if backend == "cpu":
        return CPU
    statistics = jax.local_devices(backend=backend)[0].memory_stats() or {}
    return accelerator(statistics.get("bytes_limit", 2**32), float64=backend.lower() not in ("tpu", "metal"))


def current() -> Layout:
    """The layout for the default device."""
    if _forced.value:
        return _forced.value
    device = jax.default_device.value
    return _of_backend(getattr(device, "platform", device) or jax.default_backend())


@contextlib.contextmanager
def forced(layout: Layout) -> Iterator[None]:
    """Trace for another device, so that its path can be lowered and checked on a CPU."""
    with _forced(layout):
        yield


@functools.cache
def memory_bytes() -> int:
    """The memory of the default device, or of the host where the device does not say."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    if "bytes_limit" in statistics:
        return statistics["bytes_limit"]
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 2**37
