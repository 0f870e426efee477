"""The jackknife and its relatives: how the statistic moves when units leave, return or change weight."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxboot._base.components import flatten
from jaxboot._engine.problem import Problem
from jaxboot._engine.totals import Growth, may_be_total
from jaxboot._numerics.layout import take
from jaxboot._numerics.reduce import nonzero, root, unit_scaled
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import Units, Weights, n_rows
from jaxboot._resamples.clusters import clusters_of

KINDS = ("negative", "positive", "second-order", "infinitesimal")

COARSE = 16  # roundings of the estimate, within which a standard error is poorly resolved
_PARTNERS = 16  # in a larger stratum, a unit is swapped with this many others, evenly spaced


class Sample:
    """The units of one sample. Arrays have a row for each unit, and a column for each component."""

    def __init__(self, units: Units, dtype: DTypeLike) -> None:
        self.units, self.count = units, units.count
        self.copies = (jnp.ones(units.count) if units.copies is None else units.copies).astype(dtype)[:, None]
        self.total = units.count if units.copies is None else self.copies.sum()
        # The size of each unit's stratum, which is the whole sample where there are none.
        self.size: Array | int = self.total if units.strata is None else self.within(jnp.ones_like(self.copies))

    def weigh(self, values: Array) -> Array:
        """`values` times the units' copies. Absent units give 0, even for NaN."""
        return values if self.units.copies is None else jnp.where(self.copies > 0, self.copies * values, 0)

    def within(self, values: Array) -> Array:
        """The sum over each unit's stratum."""
        strata = self.units.strata
        if strata is None:
            return self.weigh(values).sum(axis=0)
        return take(jax.ops.segment_sum(self.weigh(values), strata, self.units.n_strata), strata)

    def centred(self, values: Array) -> Array:
        """`values` about their stratum's mean."""
        return self.present(values - self.within(values) / jnp.maximum(self.size, 1))

    def present(self, values: Array) -> Array:
        """`values` with 0 for absent units, and for one that is alone in its stratum and so never varies."""
        if self.units.copies is None and self.units.strata is None:
            return values
        return jnp.where((self.copies > 0) & (self.size > 1), values, 0)


class Influence:
    """Each unit's share of the estimate's error. For a mean it is (x − mean)/n.

    A list has an entry for each sample.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        units = problem.plan.units(problem.data)
        self.samples = [Sample(u, problem.estimate.dtype) for u in units]
        self.change = problem.bound.editor(units)
        self._growth = [Growth(problem, s) for s in range(len(units))] if may_be_total(problem.statistic) else None

    def if_total(self, s: int, slopes: Array, total: Callable[[Array], Array | int], average: Array) -> Array:
        """`total(which)` for the components that are totals over sample s, and `average` for the rest.

        `slopes` is any measure of the units' effects, from which a rough standard error follows.
        """
        if self._growth is None:
            return average
        sample = self.samples[s]
        units, scale = unit_scaled(sample.centred(lax.stop_gradient(slopes)))
        which = self._growth[s].is_total(scale * root(sample.weigh(units**2).sum(axis=0)))
        return jnp.where(which, total(which), average)

    def centred(self, s: int, shares: Array) -> Array:
        """Shares less what they have in common. A total keeps that where the number of units is itself random."""
        sample = self.samples[s]
        if self.problem.plan._fixed_size:
            return sample.centred(shares)
        return self.if_total(s, shares, lambda _: sample.present(shares), sample.centred(shares))

    def _changes(self, step: int, times: int = 1) -> list[Array]:
        return [
            sample.present(tiled_map(lambda i, s=s: self.change([(s, i, step)] * times), sample.count))  # type: ignore[misc]
            for s, sample in enumerate(self.samples)
        ]

    @functools.cached_property
    def deleted(self) -> list[Array]:
        """The change in the statistic when each unit is left out."""
        return self._changes(-1)

    @functools.cached_property
    def added(self) -> list[Array]:
        """The change when each unit is added once more."""
        return self._changes(1)

    @functools.cached_property
    def shrinkage(self) -> list[Array]:
        """(m − 1)/m, where m is the number of units over which the statistic averages a unit's effect.

        Under strata that is the stratum's size for a contrast of strata, but the whole sample's for a pooled
        statistic. Deleting divides the effect by m − 1 and adding divides it by m + 1, which tells them apart.
        A total averages nothing, and has a factor of 1.
        """
        factors = []
        for s, sample in enumerate(self.samples):
            factor = 1 - 1 / nonzero(jnp.asarray(sample.size, self.problem.estimate.dtype))
            if sample.units.strata is not None:
                down, up = (sample.within(jnp.abs(sample.centred(d[s]))) for d in (self.deleted, self.added))
                factor = jnp.clip(2 * up / nonzero(down + up), factor, 1 - 1 / sample.total)
            factors.append(self.if_total(s, self.deleted[s], lambda _: 1, factor))
        return factors

    def shares(self, kind: str = "negative") -> list[Array]:
        """The centred shares, by one of `KINDS`."""
        if kind == "negative":
            raw = [-c * d for c, d in zip(self.shrinkage, self.deleted, strict=True)]
        elif kind == "positive":
            raw = [(2 - c) * d for c, d in zip(self.shrinkage, self.added, strict=True)]
        elif kind == "second-order":
            raw = self._second_order()
        else:
            raw = [slopes.T for slopes in jax.jacrev(self.reweighted)(self.no_steps())]
        return [self.centred(s, values) for s, values in enumerate(raw)]

    def bias(self) -> Array:
        """The jackknife estimate of bias."""
        return self.sum(
            [
                sample.present(self._deletions(s) if sample.units.strata is None else self._swaps(s))
                for s, sample in enumerate(self.samples)
            ]
        )

    def _deletions(self, s: int) -> Array:
        """Each unit's part of the bias. What a total loses merely by being a unit short is none of it."""
        deleted, n = self.deleted[s], jnp.asarray(self.samples[s].total, self.problem.estimate.dtype)

        def of_total(which: Array) -> Array:
            assert self._growth is not None
            return deleted + self._growth[s].per_unit(n, which)[None]

        return self.if_total(s, deleted, of_total, self.shrinkage[s] * deleted)

    def _swaps(self, s: int) -> Array:
        """Each unit's part of the bias under strata: half the mean change when another of its stratum replaces it.

        Leaving it out would alter the stratum's size, and count the distance between strata as bias.
        """
        units = self.samples[s].units
        assert units.strata is not None
        strata, order = units.strata, jnp.argsort(units.strata).astype(np.int32)
        sizes = jnp.bincount(strata, length=units.n_strata).astype(np.int32)
        starts = jnp.cumsum(sizes, dtype=np.int32) - sizes
        slots = jnp.arange(min(_PARTNERS, units.count - 1), dtype=np.int32)

        def swapped(place: Array) -> Array:
            i = take(order, place)
            start, size = take(starts, take(strata, i)), take(sizes, take(strata, i))
            used = jnp.clip(size - 1, 1, _PARTNERS)
            # Each shift is a permutation of the stratum, so that the first-order changes cancel exactly.
            shifts = 1 + ((slots + 0.5) * (size - 1) / used).astype(np.int32)
            partners = take(order, start + (place - start + shifts) % size)
            changes = jax.vmap(lambda k: self.change([(s, i, -1), (s, k, 1)]))(partners)
            return jnp.where((slots < used)[:, None], changes, 0).sum(axis=0) / (2 * used).astype(changes.dtype)

        parts = tiled_map(swapped, units.count)
        return jnp.zeros_like(parts).at[order].set(parts, unique_indices=True)

    def sum(self, values: list[Array]) -> Array:
        """The sum over the units of every sample."""
        return functools.reduce(jnp.add, (s.weigh(v).sum(axis=0) for s, v in zip(self.samples, values, strict=True)))

    def standardized(self, shares: list[Array], unbiased: bool = False) -> tuple[list[Array], Array]:
        """The shares in units of their standard error, and that error. `unbiased` uses the divisor n − 1."""
        scale = unit_scaled(jnp.concatenate(shares))[1]
        squares = [(v / scale) ** 2 for v in shares]
        if unbiased:
            squares = [v * s.size / jnp.maximum(s.size - 1, 1) for v, s in zip(squares, self.samples, strict=True)]
        error = scale * root(self.sum(squares))
        return [v / nonzero(error) for v in shares], error

    def standard_error(self, kind: str = "negative") -> Array:
        """The jackknife standard error; for 'infinitesimal', that of the delta method."""
        error = self.standardized(self.shares(kind), unbiased=True)[1]
        return jnp.where(self.is_noise(error), 0, error)

    def standard_error_of(self, transform: Callable[[Array], Array]) -> Array:
        """The jackknife standard error of a function of the statistic."""
        t = self.problem.estimate
        parts = enumerate(zip(self.shrinkage, self.deleted, strict=True))
        shares = [self.centred(s, c * (transform(t + d) - transform(t))) for s, (c, d) in parts]
        return self.standardized(shares, unbiased=True)[1]

    def is_noise(self, error: Array) -> Array:
        """Whether a standard error is no more than the rounding of the estimate."""
        return error <= jnp.finfo(error.dtype).eps * jnp.abs(self.problem.estimate)

    def acceleration(self, kind: str = "negative") -> tuple[Array, Array]:
        """BCa's acceleration, and where it is 0 because the jackknife is flat or not finite."""
        units, error = self.standardized(self.shares(kind))
        flat = self.is_noise(error) | ~jnp.isfinite(error)
        return jnp.where(flat, 0, self.sum([v**3 for v in units]) / 6), flat

    def no_steps(self) -> list[Array]:
        """The argument of `reweighted` that gives the estimate."""
        return [jnp.zeros(sample.count, self.problem.estimate.dtype) for sample in self.samples]

    def reweighted(self, steps: list[Array]) -> Array:
        """The statistic when every unit gains any number of copies, whole or not."""
        bound = self.problem.bound
        bound.require_weights("This method differentiates the statistic by its rows' weights")
        if not bound.smooth:
            raise ValueError(
                "This method differentiates the statistic, and one of order statistics is not smooth. "
                "Use method='bca' or 'percentile'."
            )
        draws: list[Weights] = []
        for sample, step, observed, rows in zip(self.samples, steps, bound.observed, bound.samples, strict=True):
            growth, of_row = step / nonzero(sample.copies[:, 0]), sample.units.of_row
            if of_row is not None and (clusters := clusters_of(observed)):
                draws.append(clusters._replace(copies=clusters.copies.astype(bound.dtype) * (1 + growth)))
            else:
                weights = observed.counts(n_rows(rows), bound.dtype)
                draws.append(Weights(weights * (1 + (growth if of_row is None else take(growth, of_row)))))
        return flatten(bound(tuple(draws)))

    def interactions(self, s: int, t: int, weights: Array) -> Array:
        """For each unit i of sample s, Σₖ weightsₖ·Qᵢₖ/n² over the other units k of sample t.

        Q is the second-order jackknife influence of Hinkley and Wei (1984). Pairs take quadratic time.
        """
        if any(sample.units.strata is not None for sample in self.samples):
            raise ValueError(
                "Second-order jackknife terms are not defined under strata. Use method='bca' with its default "
                "influence, or pass the strata as independent samples."
            )
        deleted, shrinkage, other = self.deleted, self.shrinkage, self.samples[t]  # made before the loop

        def row(i: Array) -> Array:
            both = tiled_map(lambda k: self.change([(s, i, -1), (t, k, -1)]), other.count)
            apart = take(deleted[s], i) + deleted[t]
            if s != t:
                terms = shrinkage[s] * shrinkage[t] * (both - apart)
                return other.weigh(weights * terms).sum(axis=0)
            terms = self.if_total(s, deleted[s], lambda _: both - apart, _interaction(both, apart, other.total))
            partners = other.copies - (jnp.arange(other.count, dtype=np.int32) == i)[:, None]
            return jnp.where(partners > 0, partners * weights * terms, 0).sum(axis=0)

        return self.samples[s].present(tiled_map(row, self.samples[s].count))

    def _second_order(self) -> list[Array]:
        bound = self.problem.bound
        if bound.statistic.accepts_weights and bound.smooth:
            twice = self._changes(-1, times=2)
        else:  # a row cannot leave twice, so follow the parabola through the changes for −1, 0 and 1
            twice = [3 * down + up for down, up in zip(self.deleted, self.added, strict=True)]
        shares = []
        for s, sample in enumerate(self.samples):
            n, deleted = sample.total, self.deleted[s]
            own = _interaction(twice[s], 2 * deleted, n)
            others = self.interactions(s, s, jnp.ones_like(deleted))
            second = self.if_total(s, deleted, lambda _: 0, n / (n - 1) * (others + own / 2))
            shares.append(-self.shrinkage[s] * deleted + second)
        return shares


def _interaction(both: Array, apart: Array, n: Array | int) -> Array:
    return (jnp.where(n > 2, (n - 2) * both, 0) - (n - 1) * apart) / n  # two units leave nothing to evaluate
