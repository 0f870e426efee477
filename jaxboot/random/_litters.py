"""Simulated litters, for studies of the intervals for a clustered proportion."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._compile.settings import promotion
from jaxboot._numerics.layout import float_type
from jaxboot.random._arguments import count, int_dtype, numeric, real, require
from jaxboot.random._cipher import Domain, as_key, derive
from jaxboot.random._continuous import beta
from jaxboot.random._counts import binomial
from jaxboot.random._indices import indices


@promotion()
def litters(
    key: Array,
    n_litters: int,
    rate: ArrayLike = 1 / 11,
    correlation: ArrayLike = 2 / 13,
    slope: ArrayLike = 0.0,
    sizes: ArrayLike | tuple[int, ...] = (5, 10, 15),
) -> tuple[Array, Array]:
    """Beta-binomial litters, as `(affected, sizes)`. The share of all young that are affected is `rate`.

    Each litter takes one of `sizes` with equal chance; repeat an entry to favour it. A litter of size n then
    draws its own risk from a beta distribution with mean rate + slope·(n − E(n²)/E(n)), so `slope` ties risk
    to size and leaves E(affected)/E(size) at `rate`. `correlation` is that between two young of one litter,
    given its size. The defaults give the Beta(0.5, 5) risks of Frangos and Schucany (1995).

    >>> affected, sizes = jb.random.litters(jax.random.key(0), 20_000, rate=0.3, slope=0.02)
    >>> print(f"{affected.sum() / sizes.sum():.1f} {affected[sizes == 5].mean() / 5:.1f}")
    0.3 0.2
    """
    key, n_litters, dtype = as_key(key), checks.whole("n_litters", n_litters), float_type()
    choices = count("sizes", sizes, int_dtype(None))
    if choices.ndim > 1 or choices.size == 0:
        raise ValueError(f"sizes must be one litter size or a flat, non-empty list of them, not {sizes!r}.")
    choices = choices.reshape(-1)
    require("sizes", choices, choices >= 1, "at least 1")
    overall, tilt = numeric("rate", rate), numeric("slope", slope)
    if overall.ndim or tilt.ndim or numeric("correlation", correlation).ndim:
        raise ValueError("rate, correlation and slope must each be one number. Use jax.vmap or a grid for several.")
    require("rate", overall, (overall > 0) & (overall < 1), "strictly between 0 and 1")
    lengths = choices.astype(dtype)
    means = overall + tilt * (lengths - (lengths**2).sum() / lengths.sum())
    possible = ((means > 0) & (means < 1) & (choices >= 1)).all()
    if not is_traced(possible) and not possible:
        raise ValueError(f"slope={slope} gives mean risks of {np.round(means, 3)}, outside 0 to 1. Bring it nearer 0.")
    shared = real("correlation", correlation, dtype, lambda r: (r >= 0) & (r < 1), "at least 0 and below 1")

    pick_key, risk_key, count_key = (derive(key, Domain.SAMPLE, part) for part in range(3))
    picks = indices(pick_key, choices.size, n_litters)
    size, mean = jnp.asarray(choices)[picks], jnp.where(possible, jnp.asarray(means, dtype), jnp.nan)[picks]
    weight = 1 / jnp.where(shared == 0, 0.5, shared) - 1
    risk = jnp.where(shared == 0, mean, beta(risk_key, mean * weight, (1 - mean) * weight))
    return binomial(count_key, size, risk), size
