"""`where=`: the real rows move to the front, and the plan is told how many they are."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray, Arrays
from jaxboot._compile.staging import staged
from jaxboot._numerics.layout import take
from jaxboot._resamples import n_rows
from jaxboot.plans import Iid, Independent, Paired, Plan, Poisson
from jaxboot.plans._poisson import MaskedPoisson
from jaxboot.plans._rows import Masked, MaskedApart
from jaxboot.stats import Statistic

# A boolean for each row, or a tuple of such for independent samples.
Where: TypeAlias = ArrayLike | tuple[ArrayLike | None, ...] | None

_MASKED: dict[type[Plan], type[Masked]] = {
    Iid: Masked,
    Paired: Masked,
    Independent: MaskedApart,
    Poisson: MaskedPoisson,
}


def as_mask(where: object, n: int) -> AnyArray:
    """A boolean for each of n rows."""
    mask = jnp.asarray(where) if is_traced(where) or isinstance(where, jax.Array) else np.asarray(where)
    if mask.dtype != bool and mask.size:
        raise TypeError(f"where must hold True or False for each row, not {mask.dtype} values. Try where=mask > 0.")
    if mask.shape != (n,):
        raise ValueError(f"where must have one entry for each of the {n} rows, but has shape {mask.shape}.")
    return mask


def as_masks(where: Where, lengths: list[int]) -> tuple[AnyArray, ...]:
    """A mask for each sample. One mask serves them all, and None keeps a whole sample."""
    several = isinstance(where, tuple) and any(part is None or np.ndim(part) for part in where)
    parts = where if several and isinstance(where, tuple) else (where,) * len(lengths)
    if len(parts) != len(lengths):
        raise ValueError(
            f"where has {len(parts)} masks for {len(lengths)} sample(s). Paired columns share one mask, and "
            "independent samples have one each."
        )
    return tuple(np.ones(n, bool) if part is None else as_mask(part, n) for part, n in zip(parts, lengths, strict=True))


def filled(sample: Arrays, real: Array, rows: Array) -> Arrays:
    """These rows, which are real if any is. If none is, ones stand in for them."""
    return jax.tree.map(lambda v: jnp.where(real.any(), take(jnp.asarray(v), rows), jnp.ones((), v.dtype)), sample)


def places(real: Array) -> Array:
    """Where each row goes when the real ones move to the front, all keeping their order."""
    before = jnp.cumsum(real, dtype=np.int32)
    return jnp.where(real, before - 1, before[-1] + lax.iota(np.int32, len(real)) - before)


def _compacted(sample: Arrays, real: Array) -> tuple[Arrays, Array]:
    rows, size = lax.iota(np.int32, len(real)), real.sum(dtype=np.int32)
    order = jnp.zeros_like(rows).at[places(real)].set(rows, unique_indices=True)
    # Repeats of the real rows fill the rest, and keep the range from which statistics take their scale.
    return filled(sample, real, take(order, rows % jnp.maximum(size, 1))), size


def with_mask(data: Arrays, statistic: Statistic, plan: Plan, where: Where) -> tuple[Arrays, Statistic, Plan]:
    """The same three for the real rows alone, at the same shapes."""
    if type(plan) not in _MASKED:
        raise ValueError(
            f"where cannot mask rows under plan {type(plan).__name__}, whose draws are laid out for a fixed set of "
            "rows. It works with 'iid', 'paired', 'independent' and 'poisson'. Drop the rows before tracing, or for "
            "clusters use an accumulator with ids."
        )
    if not statistic.accepts_weights:
        raise ValueError(
            "where cannot change the shape of the data, so statistic must accept weights, which are 0 for masked "
            "rows. Use a named statistic, stats.Weighted(lambda data, weights: ...) or stats.OfMeans(features, finish)."
        )
    samples = plan.samples(data)
    masks = as_masks(where, [n_rows(sample) for sample in samples])
    parts, sizes = zip(*(staged(_compacted, *pair) for pair in zip(samples, masks, strict=True)), strict=True)
    return plan._joined(parts), statistic, _MASKED[type(plan)](sizes)
