"""The forms of data and of weights that the named statistics take."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot._base.components import as_float
from jaxboot._base.record import is_array, is_traced
from jaxboot._base.types import AnyArray, Arrays, Data
from jaxboot._numerics.reduce import nonzero


def as_arrays(data: Data) -> Arrays:
    """One argument of a direct call as an array, or as a dict of them if its columns have names."""
    if isinstance(data, Mapping):
        return {name: as_arrays(column) for name, column in data.items()}
    return jnp.asarray(data) if is_traced(data) or isinstance(data, Array) else np.asarray(data)


def as_counts(weights: ArrayLike, n: int, shares: bool) -> Array:
    """Weights on the scale of counts. Those that are all below 1 may be `shares` of Kish's effective sample size."""
    counts = as_float(weights if is_traced(weights) else np.asarray(weights))
    if counts.shape != (n,):
        raise ValueError(f"weights must have one entry for each of the {n} rows, but has shape {counts.shape}.")
    if not shares:
        return counts
    relative = counts / nonzero(counts.max())
    return jnp.where(counts.max() < 1, relative * (relative.sum() / nonzero((relative**2).sum())), counts)


def widened(data: Arrays) -> Arrays:
    """The data with float32 for any narrower float, in which a statistic's replicates would all round alike."""

    def widen(leaf: AnyArray) -> AnyArray:
        narrow = jnp.issubdtype(leaf.dtype, jnp.floating) and leaf.dtype.itemsize < 4
        return leaf.astype(np.float32) if narrow else leaf

    return jax.tree.map(widen, data)


def representable(data: Arrays) -> Arrays:
    """The data, unless it has 64-bit integers that JAX would wrap around to fit 32 bits."""
    for leaf in jax.tree.leaves(data):
        if isinstance(leaf, np.ndarray) and leaf.dtype.kind in "iu" and leaf.size:
            room = np.iinfo(jax.dtypes.canonicalize_dtype(leaf.dtype))
            if room.bits < 8 * leaf.itemsize and (leaf.min() < room.min or leaf.max() > room.max):
                raise ValueError(
                    "data holds integers beyond 32 bits, and JAX would drop their leading digits. "
                    "Subtract an origin from them, or turn on jax_enable_x64."
                )
    return data


def squeezed(column: AnyArray) -> AnyArray:
    """A matrix of one column as a vector."""
    return column[:, 0] if getattr(column, "shape", ())[1:] == (1,) else column


def unwrapped(data: Arrays) -> Arrays:
    """The column of a frame that has only one. Other data stays as it is."""
    return next(iter(data.values())) if isinstance(data, dict) and len(data) == 1 else data


def one_sample(data: Arrays, name: str) -> Arrays:
    """An array or a dict of columns. A lone column, in whatever wrapping, becomes a vector."""
    if type(data) is tuple:
        if len(data) != 1:
            raise ValueError(
                f"statistic {name!r} takes one sample, but data is a tuple of {len(data)}. Pass one array, or "
                "use a statistic of several samples such as 'mean_difference'."
            )
        (data,) = data
    return jax.tree.map(squeezed, unwrapped(representable(data)))


def two_samples(data: Arrays, name: str) -> tuple[AnyArray, AnyArray]:
    """A tuple of two arrays, which the two columns of one array also give."""
    parts = [unwrapped(part) for part in data] if type(data) is tuple else []
    leaves = jax.tree.leaves(representable(data))
    if is_array(data) and leaves[0].shape[1:] == (2,):
        return leaves[0][:, 0], leaves[0][:, 1]
    if len(parts) != 2 or not all(hasattr(part, "shape") for part in parts):
        raise ValueError(f"statistic {name!r} takes two arrays. Pass data as a tuple (x, y).")
    return squeezed(leaves[0]), squeezed(leaves[1])


def two_columns(data: Arrays, name: str) -> tuple[AnyArray, AnyArray]:
    """A tuple of two vectors."""
    x, y = two_samples(data, name)
    if x.ndim != 1 or y.ndim != 1:
        raise ValueError(f"statistic {name!r} takes two single columns, not shapes {x.shape} and {y.shape}.")
    return x, y
