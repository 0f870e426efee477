"""Every choice that depends on the backend. None of them changes a result beyond rounding."""

import contextlib
import contextvars
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np


class Layout(NamedTuple):
    """How work is cut up on one kind of device."""

    tile_elements: int  # the largest array that one tile of a loop should make
    tile_lanes: int  # the most iterations that one tile runs side by side
    streaming: bool  # many small steps that stay in cache (CPU), or a few wide ones (accelerators)


CPU = Layout(tile_elements=2**19, tile_lanes=2**14, streaming=True)

_forced: contextvars.ContextVar[Layout | None] = contextvars.ContextVar("layout", default=None)


def accelerator(memory_bytes: int) -> Layout:
    """Tiles that leave room for some dozens of live float64 arrays."""
    elements = int(np.clip(memory_bytes // 512, 2**16, 2**26))
    return Layout(tile_elements=elements, tile_lanes=elements, streaming=False)


@functools.cache
def _of_backend(backend: str) -> Layout:
    if backend == "cpu":
        return CPU
    statistics = jax.local_devices(backend=backend)[0].memory_stats() or {}
    return accelerator(statistics.get("bytes_limit", 2**32))


def current() -> Layout:
    """The layout for the default backend."""
    return _forced.get() or _of_backend(jax.default_backend())


@contextlib.contextmanager
def forced(layout: Layout) -> Iterator[None]:
    """Trace for another device, so that its path can be lowered and checked on a CPU."""
    token = _forced.set(layout)
    try:
        yield
    finally:
        _forced.reset(token)
