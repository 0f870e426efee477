"""Monte Carlo p-values, one at a time and adjusted for a family (Westfall and Young 1993)."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxboot._numerics.reduce import divide


def _share(hits: Array, usable: Array, exact: bool, dtype: DTypeLike) -> Array:
    """The share of hits among the usable draws. The data itself is one of them, so it is never 0."""
    own = 0 if exact else 1
    reached = jnp.maximum(hits.sum(axis=0, dtype=np.int32) + own, 1)
    return divide(reached.astype(dtype), jnp.maximum(usable.sum(axis=0, dtype=np.int32) + own, 1))


def upper_tail(observed: Array, draws: Array, tolerance: Array | float = 0, *, exact: bool = False) -> Array:
    """(m + 1)/(B + 1) for each component, where m of its B draws reach `observed` to within `tolerance`.

    `observed` has shape (k,) and `draws` (B, k). Draws that are NaN take no part. With `exact` the draws are
    all the arrangements, the observed one among them, and the result is m/B.
    """
    p = _share(draws >= observed - tolerance, ~jnp.isnan(draws), exact, observed.dtype)
    return jnp.where(jnp.isnan(observed), jnp.nan, p)


def step_down(observed: Array, draws: Array, tolerance: Array | float = 0, *, exact: bool = False) -> Array:
    """Step-down max-T p-values, for statistics on one scale whose large values speak against the null.

    Each statistic is compared with the greatest draw among itself and all smaller ones, and no p-value may
    fall below that of a greater statistic. The arguments are those of `upper_tail`. A component whose
    `observed` is NaN leaves the family and gets NaN.
    """
    missing = jnp.isnan(observed)
    order = jnp.argsort(jnp.where(missing, -jnp.inf, observed))
    usable = (~jnp.isnan(draws) & ~missing)[:, order]
    maxima = lax.cummax(jnp.where(usable, draws[:, order], -jnp.inf), axis=1)
    usable = lax.cummax(usable.astype(np.int8), axis=1) > 0
    p = _share(usable & (maxima >= (observed - tolerance)[order]), usable, exact, observed.dtype)
    p = lax.cummax(jnp.where(missing[order], 0, p), reverse=True)
    return jnp.where(missing, jnp.nan, p[jnp.argsort(order)])
