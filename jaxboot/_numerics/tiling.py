"""Loops that run a tile of iterations side by side, with the tile sized so that memory stays bounded."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Literal, jaxpr_as_fun, jaxprs_in_params

from jaxboot._base import backend
from jaxboot._base.sharding import on_each

# For some ragged lengths XLA's CPU kernels lose their vector instructions, and run three times slower.
_LANES = 64


def _footprint(jaxpr: Any, varying_inputs: Sequence[bool]) -> int:
    """The size of the largest array that depends on the varying inputs, which a tile holds many times."""
    varying = {v for v, varies in zip(jaxpr.invars, varying_inputs, strict=True) if varies}
    largest = 1
    for equation in jaxpr.eqns:
        marks = [not isinstance(v, Literal) and v in varying for v in equation.invars]
        if not any(marks):
            continue
        varying.update(equation.outvars)
        largest = max(largest, *(math.prod(getattr(v.aval, "shape", ())) for v in equation.outvars), 1)
        for inner in jaxprs_in_params(equation.params):
            count = len(inner.invars)
            aligned = marks[len(marks) - count :] if count <= len(marks) else [True] * count
            largest = max(largest, _footprint(inner, aligned))
    return largest


def vectorize(
    function: Callable[[Any], Any], example: Any, count: int, batch_size: int | None = None, room: int = 1
) -> tuple[Callable[[Any], Any], int]:
    """`function` over a tile of arguments like `example`, and the tile size for `count` iterations.

    The size comes from the function's own intermediate arrays, so it suits any statistic and any nesting.
    `room` multiplies the memory that a tile may take.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    size = min(batch_size or count, count)
    if batch_size is None:
        layout = backend.current()
        each = _footprint(closed.jaxpr, [True] * len(closed.in_avals))
        most = int(np.clip(room * layout.tile_elements // each, 1, layout.tile_lanes))
        size = -(-count // -(-count // most))  # equal tiles waste the least on padding
        if size >= 4 * _LANES:
            size = -(-size // _LANES) * _LANES
    tree = jax.tree.structure(shapes)

    def on_tile(arguments: Any) -> Any:
        return jax.tree.unflatten(tree, jax.vmap(jaxpr_as_fun(closed))(*jax.tree.leaves(arguments)))

    return on_tile, size


def tiled_map(function: Callable[[Array], Any], count: int, batch_size: int | None = None) -> Any:
    """The results of `function` for the int32 numbers 0, ..., count − 1, stacked on a new first axis."""
    if count >= len(backend.current().devices) > 1:
        return _shared_map(function, count, batch_size)
    on_tile, size = vectorize(function, np.int32(0), count, batch_size)
    if size >= count:
        return jax.tree.map(lambda leaf: leaf[:count], on_tile(jnp.minimum(lax.iota(np.int32, size), count - 1)))

    def step(start: Array) -> Any:
        return on_tile(start + jnp.minimum(lax.iota(np.int32, size), count - 1 - start))

    # Checkpointing keeps a gradient's memory bounded as well: it redraws each tile rather than storing it.
    tiles = lax.map(jax.checkpoint(step, prevent_cse=False), size * lax.iota(np.int32, -(-count // size)))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], tiles)


def _shared_map(function: Callable[[Array], Any], count: int, batch_size: int | None) -> Any:
    """Each device takes a stretch of the numbers, and keeps any loops within it to itself."""
    layout = backend.current()
    share = -(-count // len(layout.devices))

    def stretch(start: Array) -> Any:
        return tiled_map(lambda i: function(jnp.minimum(start + i, count - 1)), share, batch_size)

    with backend.forced(layout._replace(devices=())):
        parts = on_each(stretch, share * np.arange(len(layout.devices), dtype=np.int32), layout.devices)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], parts)
