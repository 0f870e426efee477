"""Loops that run a tile of iterations side by side, with the tile sized so that memory stays bounded."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

from jaxboot._base import backend
from jaxboot._base.sharding import on_each
from jaxboot._base.types import Numeric, T, Tree
from jaxboot._base.work import pruned, shape_of, total_work
from jaxboot._numerics import one_hot
from jaxboot._numerics.batched import aware_of_vmap

Argument = TypeVar("Argument")

# For some ragged lengths XLA's CPU kernels lose their vector instructions, and run three times slower.
_LANES = 64
_MOST_WORK = 1.5e10  # operations in a tile on a CPU, which cannot be interrupted: about a second
_FUSED_DISCOUNT = 32  # small enough that a tile fits even if the compiler stores such an array after all
_VMAP_ROOM = 3  # tiles' worth for all the copies of a loop: more than a study's own tile ever takes


def _footprint(jaxpr: Jaxpr, varying_inputs: Sequence[bool], varying_constants: Sequence[bool] = ()) -> int:
    """The size of the largest array that depends on the varying inputs, which a tile holds many times."""
    varying = {v for v, varies in zip(jaxpr.invars, varying_inputs, strict=True) if varies}
    varying.update(itertools.compress(jaxpr.constvars, varying_constants))
    largest = 1
    for equation in jaxpr.eqns:
        marks = [not isinstance(v, Literal) and v in varying for v in equation.invars]
        if not any(marks):
            continue
        varying.update(equation.outvars)
        largest = max(largest, *(math.prod(shape_of(v)) for v in equation.outvars), 1)
        for inner in jaxprs_in_params(equation.params):
            count = len(inner.invars)
            aligned = marks[len(marks) - count :] if count <= len(marks) else [True] * count
            fused = equation.params.get("name") in one_hot.FUSED
            largest = max(largest, _footprint(inner, aligned) // (_FUSED_DISCOUNT if fused else 1))
    return largest


def _traced(function: Callable[..., object], example: Tree[Numeric]) -> tuple[ClosedJaxpr, object]:
    """The code of a function and the shapes of its result. What no result needs must not size a tile."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    return pruned(closed), shapes


def _tile_size(closed: ClosedJaxpr, count: int, batch_size: int | None, room: int = 1) -> int:
    for result in closed.out_avals:
        backend.require_float(result.dtype)
    if batch_size is not None:
        return min(batch_size, count)
    layout = backend.current()
    each = _footprint(closed.jaxpr, [True] * len(closed.in_avals))
    most = room * layout.tile_elements // each
    if layout.streaming:
        most = min(most, int(_MOST_WORK // max(total_work(closed.jaxpr), 1)))
    size = _equal_tiles(count, int(np.clip(most, 1, layout.tile_lanes)))
    return -(-size // _LANES) * _LANES if size >= 4 * _LANES else size


def _equal_tiles(count: int, most: int) -> int:
    """The size, up to `most`, that wastes the least on padding."""
    return -(-count // -(-count // most))


def vectorize(
    function: Callable[[Argument], T], example: Tree[Numeric], count: int, batch_size: int | None = None, room: int = 1
) -> tuple[Callable[[Argument], T], int]:
    """`function` over a tile of arguments like `example`, and the tile size for `count` iterations.

    The size comes from the function's own intermediate arrays, so it suits any statistic and any nesting.
    `room` multiplies the memory that a tile may take.
    """
    closed, shapes = _traced(function, example)
    tree = jax.tree.structure(shapes)

    def on_tile(arguments: Argument) -> T:
        return jax.tree.unflatten(tree, jax.vmap(jaxpr_as_fun(closed))(*jax.tree.leaves(arguments)))

    return on_tile, _tile_size(closed, count, batch_size, room)


def tiled_map(function: Callable[[Array], T], count: int, batch_size: int | None = None) -> T:
    """The results of `function` for the int32 numbers 0, ..., count − 1, stacked on a new first axis."""
    layout = backend.current()
    if count >= len(layout.devices) > 1:
        return _shared_map(function, count, batch_size)
    closed, shapes = _traced(function, np.int32(0))
    size = _tile_size(closed, count, batch_size)
    if layout.streaming or batch_size is not None:
        return jax.tree.unflatten(jax.tree.structure(shapes), _in_tiles(jaxpr_as_fun(closed), count, size))

    # This tile may fill much of the device, so a `vmap` around the loop has to shrink it.
    def one(constants: Sequence[Array], number: Array) -> list[Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, constants, number)

    def loop(copies: int, varying: Sequence[bool], constants: Sequence[Array]) -> list[Array]:
        most = size
        if copies > 1:
            each = _footprint(closed.jaxpr, [False], varying)
            most = max(_VMAP_ROOM * layout.tile_elements // (copies * each), 1)
        own = size if size <= most else _equal_tiles(count, most)
        return _in_tiles(functools.partial(one, constants), count, own)

    return jax.tree.unflatten(jax.tree.structure(shapes), aware_of_vmap(loop, closed.consts))


def _in_tiles(function: Callable[[Array], list[Array]], count: int, size: int) -> list[Array]:
    on_tile = jax.vmap(function)
    if size >= count:
        return [leaf[:count] for leaf in on_tile(jnp.minimum(lax.iota(np.int32, size), count - 1))]

    def step(start: Array) -> list[Array]:
        return on_tile(start + jnp.minimum(lax.iota(np.int32, size), count - 1 - start))

    # Checkpointing keeps a gradient's memory bounded as well: it redraws each tile rather than storing it.
    tiles = lax.map(jax.checkpoint(step, prevent_cse=False), size * lax.iota(np.int32, -(-count // size)))
    return [leaf.reshape(-1, *leaf.shape[2:])[:count] for leaf in tiles]


def _shared_map(function: Callable[[Array], T], count: int, batch_size: int | None) -> T:
    """Each device takes a stretch of the numbers, and keeps any loops within it to itself."""
    layout = backend.current()
    share = -(-count // len(layout.devices))

    def stretch(start: Array) -> T:
        return tiled_map(lambda i: function(jnp.minimum(start + i, count - 1)), share, batch_size)

    with backend.forced(layout._replace(devices=())):
        parts = on_each(stretch, share * np.arange(len(layout.devices), dtype=np.int32), layout.devices)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], parts)
