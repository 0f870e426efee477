"""Student's degrees of freedom, which for several samples or strata are Welch's (1947) and Satterthwaite's (1946)."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._engine.influence import Influence, Sample
from jaxboot._engine.problem import Problem
from jaxboot._numerics.layout import take
from jaxboot._numerics.reduce import nonzero, unit_scaled
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import Rows, Units

_MOST_ROWS = 512  # of one sample, at which a plain function is evaluated for the sake of `t`

_Part = tuple[Sample, Array, Array | int]  # some of a sample's units, their shares, and their strata's full sizes


def _has_parts(problem: Problem) -> bool:
    if not problem.has_jackknife:
        return False
    units = problem.plan.units(problem.data)
    return len(units) > 1 or units[0].strata is not None


def jackknife_df(influence: Influence) -> Array:
    """The degrees of freedom of the jackknife's variance: one number, or one for each component if they can differ."""
    problem = influence.problem
    pooled = jnp.asarray(problem.plan.degrees_of_freedom(problem.data))
    if not _has_parts(problem):
        return pooled
    return _welch([(s, v, s.size) for s, v in zip(influence.samples, influence.shares(), strict=True)], pooled)


def bootstrap_df(problem: Problem) -> Array:
    """The same for the replicates' variance. It asks no more of the statistic than resampling does."""
    pooled = jnp.asarray(problem.plan.degrees_of_freedom(problem.data))
    if not _has_parts(problem):
        return pooled
    units = problem.plan.units(problem.data)
    if problem.statistic.accepts_weights or any(u.of_row is not None or u.copies is not None for u in units):
        return jackknife_df(Influence(problem))
    return _welch([_substituted(problem, s, sample) for s, sample in enumerate(units)], pooled)


def _welch(parts: list[_Part], pooled: Array) -> Array:
    """(Σv)²/Σ(v²/(n − 1)) over the strata of all samples, where v is a stratum's part of the variance."""
    scale = unit_scaled(jnp.concatenate([shares for _, shares, _ in parts]))[1]
    variance = squares = jnp.zeros_like(scale)
    for sample, shares, size in parts:
        terms = (shares / scale[None]) ** 2 * size / jnp.maximum(sample.size - 1, 1)
        variance += sample.weigh(terms).sum(axis=0)
        own = jnp.broadcast_to(sample.within(terms), terms.shape)
        squares += sample.weigh(terms * own / jnp.maximum(size - 1, 1)).sum(axis=0)
    most = pooled.astype(scale.dtype)
    return jnp.where(squares > 0, jnp.clip(variance**2 / nonzero(squares), 1, most), most)


def _substituted(problem: Problem, s: int, units: Units) -> _Part:
    """Shares from putting one row of a stratum in the place of each other row, which keeps every shape."""
    n, kind = units.count, problem.estimate.dtype
    rows = lax.iota(np.int32, n)
    strata = jnp.zeros_like(rows) if units.strata is None else units.strata
    sizes = jnp.bincount(strata, length=units.n_strata).astype(np.int32)
    chosen = rows
    if n > _MOST_ROWS:  # the strata take turns, each giving its rows in a scrambled order
        strata = lax.optimization_barrier(strata)  # XLA would sort constants while it compiles, and slowly
        order = jnp.lexsort((np.arange(n, dtype=np.uint32) * np.uint32(2654435761), strata)).astype(np.int32)
        turns = rows - take(jnp.cumsum(sizes, dtype=np.int32) - sizes, take(strata, order))
        chosen = take(order, jnp.argsort(turns)[:_MOST_ROWS])
    own = take(strata, chosen)
    stand_ins = take(jnp.zeros_like(sizes).at[strata].max(rows), own)

    def change(i: Array) -> Array:
        draw = Rows(jnp.where(rows == take(chosen, i), take(stand_ins, i), rows))
        return problem.value((*problem.observed[:s], draw, *problem.observed[s + 1 :])) - problem.estimate

    sample = Sample(Units(chosen.size, strata=own, n_strata=units.n_strata), kind)
    return sample, sample.centred(tiled_map(change, chosen.size)), take(sizes, own).astype(kind)[:, None]
