"""A test from draws of its statistic under the null hypothesis, and the samples that such tests take."""

import functools
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import Structure, as_float, flatten
from jaxboot._base.status import Status, flag
from jaxboot._base.types import Arrays
from jaxboot._hypotheses.step_down import step_down, upper_tail
from jaxboot._inference.arguments import as_data
from jaxboot._inference.results import TestResult
from jaxboot._numerics.empirical import Empirical
from jaxboot._numerics.reduce import nonzero
from jaxboot._resamples import n_rows

_FOR_QUARTILES = 127  # draws: a scale for rounding needs no more
# Shares of the draws' spread. The least allows for data that are themselves rounded differences.
_NARROWEST_TIE, _WIDEST_TIE = 2**-38, 2**-8


def listed(samples: object) -> tuple[Any, ...]:
    """The entries of a tuple, list or dict of samples. Anything else, such as a list of numbers, is one sample."""
    if isinstance(samples, dict):
        return tuple(samples.values())
    several = isinstance(samples, tuple | list) and any(
        not (entry is None or isinstance(entry, numbers.Number | np.generic)) and getattr(entry, "ndim", 1) > 0
        for entry in samples
    )
    return tuple(samples) if several and isinstance(samples, tuple | list) else (samples,)


def as_samples(given: object, least: int, alike: bool = True) -> tuple[Any, ...]:
    """At least `least` samples of two rows or more. With `alike` they must have the same columns."""
    samples: tuple[Any, ...] = tuple(map(as_data, listed(given)))
    if len(samples) < least:
        raise ValueError(
            f"samples must be a tuple of at least {least} arrays such as (x, y), not {len(samples)}. "
            "For the columns of one array pass tuple(array.T)."
        )
    for number, sample in enumerate(samples):
        lengths = {leaf.shape[0] if leaf.shape else 1 for leaf in jax.tree.leaves(sample)}
        if len(lengths) > 1:
            raise ValueError(f"samples[{number}] has columns of unequal lengths {sorted(lengths)}. Give each row all.")
        if min(lengths, default=0) < 2:
            raise ValueError(f"samples[{number}] needs at least 2 rows, but has {min(lengths, default=0)}.")
    samples = tuple(s[:, 0] if getattr(s, "shape", ())[1:] == (1,) else s for s in samples)
    columns = [jax.tree.map(lambda leaf: leaf.shape[1:], sample) for sample in samples]
    if alike and any(own != columns[0] for own in columns):
        raise ValueError(f"samples must all have the same columns, but their rows have the shapes {columns}.")
    return samples


def offsets(samples: tuple[Arrays, ...], origins: tuple[Arrays, ...] | None = None) -> tuple[Arrays, ...]:
    """The samples less their origins, which by default are their own first rows."""
    origins = origins or jax.tree.map(lambda column: column[0], samples)
    return jax.tree.map(lambda column, origin: as_float(column) - as_float(origin), samples, origins)


def tie_tolerance(observed: Array, draws: Array, samples: tuple[Arrays, ...], moves: tuple[Arrays, ...]) -> Array:
    """How far rounding may part two values of the statistic that are equal in exact arithmetic.

    `moves` is shaped like `samples`, and says how far a draw can change their values. Rounding is a share
    eps·|value|/|move| of that, and so a like share of the statistic's own spread. This holds in any units, and
    for a statistic about which nothing else is known.
    """
    kind = observed.dtype
    eps = jnp.finfo(kind).eps
    magnitude = blur = still = jnp.zeros((), kind)
    for column in zip(jax.tree.leaves(samples), jax.tree.leaves(moves), strict=True):
        size, extent = (jnp.abs(flatten(values, 1)).max(axis=0) for values in column)
        magnitude = jnp.maximum(magnitude, size.max().astype(kind))
        blur = jnp.maximum(blur, jnp.where(extent > 0, size / nonzero(extent), 0).max().astype(kind))
        still = jnp.maximum(still, jnp.where(extent > 0, 0, size).max().astype(kind))
    centre = jnp.where(jnp.isfinite(observed), observed, 0)
    reach = jnp.where(jnp.isfinite(draws), jnp.abs(draws - centre), 0).max(axis=0)
    # The quartiles ignore a few wild draws, but say nothing if most draws are tied.
    few = Empirical(draws[:: -(-len(draws) // _FOR_QUARTILES)]).finite()
    middle = few.quantile(0.75) - few.quantile(0.25)
    spread = jnp.where(middle > 64 * eps * jnp.minimum(magnitude, reach), middle, reach)
    share = jnp.minimum(_NARROWEST_TIE + 8 * eps * sum(map(n_rows, samples)) ** 0.5 * (2 + blur), _WIDEST_TIE)
    # A constant column gives no spread to go by, and whatever lies within its own rounding is tied.
    blurred = jnp.where(reach <= 16 * eps * still, 2 * reach, share * spread)
    return lax.stop_gradient(4 * eps * jnp.abs(centre) + blurred)


def compare(
    observed: Array,
    draws: Array,
    samples: tuple[Arrays, ...],
    moves: tuple[Arrays, ...],
    structure: Structure,
    *,
    alternative: str,
    method: str,
    exact: bool = False,
) -> TestResult:
    """The result of comparing k observed components with their draws, of shape (B, k)."""
    finite = functools.reduce(jnp.logical_and, [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(samples)])
    n_failed = jnp.isnan(draws).sum(axis=0, dtype=np.int32)
    invalid = ~finite | jnp.isnan(observed) | (n_failed > len(draws) // 2)
    tolerance = tie_tolerance(observed, draws, samples, moves)
    checked = jnp.where(invalid, jnp.nan, observed)
    greater, less = (upper_tail(sign * checked, sign * draws, tolerance, exact=exact) for sign in (1, -1))
    tails = 2 if alternative == "two-sided" else 1
    tail = jnp.minimum(greater, less) if tails == 2 else greater if alternative == "greater" else less
    p = jnp.minimum(tails * tail, 1)
    count = (len(draws) - n_failed).astype(p.dtype)
    error = 0 * p if exact else tails * jnp.sqrt(tail * (1 - tail) / count)
    status = (
        flag(Status.INVALID, invalid)
        | flag(Status.DEGENERATE, (greater == 1) & (less == 1))
        | flag(Status.FAILED_REPLICATES, (n_failed > 0) & finite & ~jnp.isnan(observed))
        | flag(
            Status.TOO_FEW_RESAMPLES, (tail * (count + 1) < 1.5) & (p > 0.05) & (count + 1 < 20 * tails) & (not exact)
        )
    )
    adjusted = p if p.size == 1 else jnp.maximum(p, _max_t(checked, draws, tolerance, alternative, exact))
    figures = {"statistic": observed, "p_value": p, "mc_error": error, "adjusted_p_value": adjusted}
    fields = jax.tree.map(structure.restore, figures | {"status": status, "n_failed": n_failed})
    return TestResult(**fields, alternative=alternative, method=method)


def toward(values: Array, alternative: str) -> Array:
    """Values about zero, turned so that the large ones favour the alternative."""
    return jnp.abs(values) if alternative == "two-sided" else values if alternative == "greater" else -values


def _max_t(observed: Array, draws: Array, tolerance: Array, alternative: str, exact: bool) -> Array:
    """Step-down p-values, with each component in standard deviations from its mean under the null.

    The observed value takes part in both, as one draw among the others, which keeps a permutation test exact.
    """
    near = jnp.where(jnp.isfinite(observed), observed, 0)
    pooled = Empirical(draws if exact else jnp.concatenate([observed[None], draws]))
    shift, deviation, _, _ = pooled.finite().moments(near)
    unit = jnp.where(deviation > tolerance, deviation, jnp.inf)

    def standard(values: Array) -> Array:
        return toward(jnp.where(jnp.isinf(values), values, (values - near - shift) / unit), alternative)

    # A draw of one component may tie with the observed value of another, so the widest tolerance serves all.
    slack = jnp.nan_to_num(2 * tolerance / unit).max()
    return step_down(standard(observed), standard(draws), slack, exact=exact)
