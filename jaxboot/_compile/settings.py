"""JAX's settings: those that a program depends on, and those that are not meant for the package's own code."""

import contextlib
import functools
import gc
import operator
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

import jax
from jax.extend.core import get_opaque_trace_state
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxboot._base import backend

T = TypeVar("T")


@functools.cache
def _reader() -> Callable[[object], Hashable]:
    """Reads all but those that only report or cache. One too many costs a compilation, one too few a wrong result."""
    names = [name for name in jax.config.values if not re.search("log_|logging|cache|dump|traceback|_guard", name)]
    return operator.attrgetter(*(name for name in names if hasattr(jax.config, name)))  # the rest are read at start-up


def current() -> Hashable:
    """Whatever, beside its arguments, can change what a function computes."""
    return _reader()(jax.config), jax.sharding.get_abstract_mesh(), backend.current()


def under_trace() -> bool:
    """Whether the caller runs inside `jit`, `vmap`, `grad` or the like."""
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return state != get_opaque_trace_state()


def sole_device(arrays: Iterable[object]) -> jax.Device | None:
    """The device for which a function of these arrays can be compiled ahead. Otherwise `jit` must see the call."""
    if under_trace() or jax.debug_nans.value or jax.debug_infs.value or not jax.sharding.get_abstract_mesh().empty:
        return None
    for array in arrays:
        if isinstance(array, jax.Array) and (isinstance(array, jax.core.Tracer) or array.committed):
            return None
    return backend.default_device()


def under_shard_map() -> bool:
    return AxisType.Manual in jax.sharding.get_abstract_mesh().axis_types


def without_jit() -> bool:
    return bool(getattr(jax.config, "jax_disable_jit", False))


def replicated(tree: T) -> T:
    """Arrays that are split over explicit mesh axes, whole on every device: a resample may hold any row."""

    def whole(leaf: object) -> object:
        if not (isinstance(leaf, jax.Array) and any(jax.typeof(leaf).sharding.spec)):
            return leaf
        sharding = jax.typeof(leaf).sharding if isinstance(leaf, jax.core.Tracer) else leaf.sharding
        assert isinstance(sharding, NamedSharding)
        return jax.sharding.reshard(leaf, NamedSharding(sharding.mesh, PartitionSpec()))

    return jax.tree.map(whole, tree)


@contextlib.contextmanager
def promotion(rank: str = "allow", dtype: str = "standard") -> Iterator[None]:
    """By default NumPy's broadcasting and JAX's usual type promotion, for which the package's code is written."""
    with jax.numpy_rank_promotion(rank), jax.numpy_dtype_promotion(dtype):
        yield


def own_transfers() -> contextlib.AbstractContextManager[object]:
    """Lets levels and constants reach the device under `jax.transfer_guard("disallow")`, as those of a `jit` do."""
    if jax.transfer_guard_host_to_device.value == "disallow":
        return jax.transfer_guard_host_to_device("allow")
    return contextlib.nullcontext()


def with_fresh_widths(call: Callable[[], T]) -> T:
    """`call()`, for a user's function whose NumPy arrays JAX may have seen under the other setting of x64.

    JAX keeps the width that it gave such an array for as long as any of its caches holds it.
    """
    try:
        return call()
    except TypeError as error:
        if not re.search("same dtypes, got (int32, int64|int64, int32)", str(error)):
            raise
    jax.clear_caches()
    gc.collect()
    return call()
