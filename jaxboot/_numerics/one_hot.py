"""Look-ups and counts by comparing with every entry, for devices on which a gather or a scatter of scalars is slow.

The comparisons are many, but the compiler fuses them into the sum or the product that reads them.
"""

import functools
import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._numerics.batched import in_any_lane
from jaxboot._numerics.reduce import HIGHEST, masked

FUSED = ("_select", "_fetch", "tally")  # the jitted functions whose inner arrays are not meant to reach memory

_MOST_ENTRIES = 4096  # of a table that is searched
_MOST_BINS = 2**18
_ONE_DIGIT = 64  # entries or bins, up to which the matrix unit would stand mostly empty


def can_look_up(table: Array, most: int = _MOST_ENTRIES) -> bool:
    """Whether `look_up` beats a gather from this table on the present device."""
    if not (backend.current().one_hot and 0 < table.size <= most):
        return False
    kinds = (np.floating, np.integer, np.bool_)
    return any(jnp.issubdtype(table.dtype, kind) for kind in kinds) and table.dtype.itemsize <= 4


def can_tally(length: int, n: int) -> bool:
    """Whether to sum over `length` positions by way of their `tally`, whose counts float32 must hold.

    On any device that pays where many data sets share the positions.
    """
    layout = backend.current()
    return (layout.one_hot or layout.shared_keys) and n <= _MOST_BINS and length <= 2**24


def _hits(index: Array, n: int) -> Array:
    """For each of 0, ..., n − 1, on a new first axis, where `index` equals it."""
    return lax.broadcasted_iota(np.int32, (n, *index.shape), 0) == index.astype(np.int32)[None]


def _product(left: Array, right: Array) -> Array:
    """Summed over the first axis of each. Whole numbers up to 256 are exact in bfloat16, and the sums are float32."""
    factors = left.astype(jnp.bfloat16), right.astype(jnp.bfloat16)
    return jnp.tensordot(*factors, (0, 0), precision="default", preferred_element_type=np.float32)


@jax.custom_jvp
def look_up(table: Array, index: Array) -> Array:
    """`table[index]`, exactly. The entries travel as integers, so the others may be infinite or NaN."""
    if table.dtype == bool:
        return look_up(table.astype(np.int32), index) > 0
    unsigned = np.dtype(f"u{table.dtype.itemsize}")
    words = lax.bitcast_convert_type(table, unsigned).astype(np.uint32)
    find = _select if min(len(table), index.size) <= _ONE_DIGIT else functools.partial(_fetch, width=unsigned.itemsize)
    return lax.bitcast_convert_type(find(words, index).astype(unsigned), table.dtype)


@look_up.defjvp
def _look_up_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    found = look_up(*primals)
    if not jnp.issubdtype(found.dtype, np.floating):
        return found, cast(Array, np.zeros(found.shape, jax.dtypes.float0))
    return found, _select(tangents[0], primals[1])


@jax.jit
def _select(table: Array, index: Array) -> Array:
    hits = jnp.expand_dims(_hits(index, len(table)), range(1 - table.ndim, 0))
    return jnp.where(hits, jnp.expand_dims(table, range(1, 1 + index.ndim)), 0).sum(axis=0, dtype=table.dtype)


@functools.partial(jax.jit, static_argnames="width")
def _fetch(words: Array, index: Array, width: int) -> Array:
    """The high digit picks a run of words, byte by byte, in a matrix product. The low digit picks one of the run."""
    bits, flat = (len(words) - 1).bit_length() // 2, index.ravel().astype(np.int32)
    rows = jnp.pad(words.reshape(len(words), -1), [(0, -len(words) % 2**bits), (0, 0)])
    runs, shifts = rows.reshape(-1, 1, 2**bits, rows.shape[1]), 8 * lax.iota(np.uint32, width)[:, None, None]
    pieces = _product(runs >> shifts & 255, _hits(flat >> bits, len(runs))).astype(np.int32).astype(np.uint32)
    chosen = jnp.where(_hits(flat & (2**bits - 1), 2**bits)[:, None], pieces << shifts[..., None], 0)
    return chosen.sum(axis=(0, 1), dtype=np.uint32).T.reshape(index.shape + words.shape[1:])


@functools.partial(jax.jit, static_argnums=1)
def tally(parts: list[Array], n: int) -> Array:
    """How often each of 0, ..., n − 1 occurs in int32 vectors of one length, in float32. Negatives count for nothing.

    Each position is split into two digits. The table of how often each pair occurs is a product of one-hot matrices.
    """
    if backend.current().streaming:
        positions = jnp.concatenate(parts)
        return (
            jnp.zeros(n, np.float32)
            .at[jnp.maximum(positions, 0)]
            .add((positions >= 0).astype(np.float32), mode="promise_in_bounds")
        )
    if n <= _ONE_DIGIT:
        return functools.reduce(jnp.add, [_hits(part, n).astype(np.float32) for part in parts]).sum(axis=1)
    positions, bits = jnp.concatenate(parts), math.ceil(math.log2(n) / 2)
    high, low = _hits(positions >> bits, -(-n >> bits)), _hits(positions & (2**bits - 1), 2**bits)
    return _product(high.T, low.T).reshape(-1)[:n]


def counted_sum(counts: Array, values: Array) -> Array:
    """The sum of `counts` copies of each row. A row that is not drawn adds nothing, even if it is not finite."""
    counts, layout = counts.astype(jnp.result_type(values, 1)), backend.current()
    large = layout.streaming or len(counts) > _ONE_DIGIT
    if not (layout.shared_keys and large and jnp.issubdtype(values.dtype, np.floating)):
        return (jnp.expand_dims(counts, range(1, values.ndim)) * masked(counts > 0, values)).sum(axis=0)
    # Data sets times resamples is one matrix product. It would make NaN of 0·inf, so such rows are counted apart.
    finite = jnp.tensordot(jnp.where(jnp.isfinite(values), values, 0), counts, (0, 0), precision=HIGHEST)

    def with_infinities(finite: Array) -> Array:
        rises, falls = (_product(~(sign * values < np.inf), counts > 0) > 0 for sign in (1, -1))
        return jnp.where(rises, jnp.where(falls, np.nan, np.inf), jnp.where(falls, -np.inf, finite)).astype(
            values.dtype
        )

    if not layout.streaming:
        return with_infinities(finite)
    return lax.cond(in_any_lane(~jnp.isfinite(values).all()), with_infinities, lambda finite: finite, finite)
