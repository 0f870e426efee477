"""Array operations that steer XLA toward a fast memory layout."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.backend import current
from jaxboot._numerics import one_hot
from jaxboot._numerics.reduce import divide


def materialize(words: Array) -> Array:
    """Make XLA store an array, where it would recompute it for each of several readers.

    The CPU compiler drops optimization barriers before it fuses. It cannot fuse through a loop, though,
    and this one never runs. Its body is a barrier too, and so leaves nothing to compile.
    """
    if not current().streaming:
        return lax.optimization_barrier(words)
    never = lax.optimization_barrier(jnp.array(False))
    return lax.while_loop(lambda s: s[0], lambda s: jax.tree.map(lax.optimization_barrier, s), (never, words))[1]


@jax.custom_jvp
def materialize_floats(values: Array) -> Array:
    """`materialize` for floats, through which derivatives pass."""
    return materialize(values)


materialize_floats.defjvp(lambda primals, tangents: (materialize_floats(*primals), tangents[0]))


def computed_once(values: Array) -> Array:
    """Floats that end one kernel, for a long formula with several readers.

    XLA's CPU compiler copies the cheap steps of a formula into each reader, and compiles a kernel for every dear step.
    A last dear step, this division by 1, gathers them all in one.
    """
    return divide(values, 1) if current().streaming else values


def keep_threads(step: Array | int) -> Array:
    """A loop's counter as uint32, by a detour that lets the loop's kernels use every core.

    JAX 0.12 compiles a loop of any size into one single-threaded kernel, unless it holds something like a sort.
    The package's own programs turn that off, but a caller's `jit` does not.
    """
    step = jnp.asarray(step, np.uint32)
    return lax.sort(step + lax.iota(np.uint32, 2), is_stable=False)[0] if current().streaming else step


def take(table: Array, index: Array) -> Array:
    """`table[index]` for indices known to be in range, without the code that wraps and clips them."""
    index = jnp.asarray(index)
    if one_hot.can_look_up(table):
        return one_hot.look_up(table, index)
    trailing = tuple(range(index.ndim, index.ndim + table.ndim - 1))
    dimensions = lax.GatherDimensionNumbers(trailing, (0,), (0,))
    return lax.gather(table, index[..., None], dimensions, (1, *table.shape[1:]), mode="promise_in_bounds")


def take_along(tables: Array, index: Array) -> Array:
    """A few entries of each row of a matrix, at that row of `index`. Indices past the end give the last entry."""
    if one_hot.can_look_up(tables, tables.size):
        return jax.vmap(one_hot.look_up)(tables, jnp.clip(index, 0, tables.shape[1] - 1))
    return jnp.take_along_axis(tables, index, axis=-1, mode="clip")


def float_type() -> np.dtype:
    """float64 where x64 is on, else float32."""
    return jax.dtypes.canonicalize_dtype(np.float64)


def high_product(a: Array, b: Array) -> Array:
    """The high word of the product of two uint32 arrays.

    This is `lax.mulhi`, which JAX 0.10 cannot compile for several devices.
    """
    a, b = jnp.broadcast_arrays(a, b)
    if current().streaming and jax.device_count() == 1:
        return lax.mulhi(a, b)
    if jax.dtypes.canonicalize_dtype(np.uint64) == np.uint64:
        return ((a.astype(np.uint64) * b.astype(np.uint64)) >> np.uint64(32)).astype(np.uint32)
    half, mask = np.uint32(16), np.uint32(0xFFFF)
    middle = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
    other = (a & mask) * (b >> half) + (middle & mask)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)
