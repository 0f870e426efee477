"""How the data were sampled, as their plan tells it, and how to sample a population in the same way.

A population is a long table with the data's columns. So its true value is the statistic of that table, and all
populations share one compiled program.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import plans
from jaxboot._base.record import Record
from jaxboot._base.types import AnyArray, Arrays, Key
from jaxboot._host.inputs.arrays import take_rows
from jaxboot._host.inputs.data import HostTask
from jaxboot._resamples import n_rows
from jaxboot.plans import Cluster, Counts, Plan, Stratified, Wild
from jaxboot.random._cipher import fold_in
from jaxboot.random._indices import indices

_OWN_SIMULATOR = "Write a simulator of such data, and pass it to jaxboot.coverage."
_REFUSED = {
    plans.Block: "one series does not tell how strong the dependence between its rows may be",
    plans.Parametric: "its populations come from the rows, and this plan has a model of its own",
    plans.Litter: "it has no model of how the counts in a litter depend on each other",
}
_OF_ROWS = (plans.Iid, plans.Paired, plans.Independent, plans.Bayesian, plans.Poisson, plans.Smoothed, plans.Subsample)
_SIMULATED = (*_OF_ROWS, plans.Residual, Wild, Stratified, Cluster)
_MOST_WRITTEN_OUT = 10**5
_FEWEST_UNITS = 512  # in a population


class Sample(NamedTuple):
    """Rows in independent units, which are clusters or the rows themselves."""

    data: Arrays
    units: np.ndarray  # of each row
    strata: np.ndarray  # of each unit

    @property
    def sizes(self) -> np.ndarray:
        """The rows in each unit."""
        return np.bincount(self.units)

    @property
    def has_clusters(self) -> bool:
        return len(self.strata) < len(self.units)


class Layout(Record):
    """Where the rows of a simulated sample come from. A table has `width` rows a unit, and its strata in order."""

    width: int
    first: AnyArray  # for each unit, the first of its stratum in the table
    count: AnyArray | int  # and how many that stratum has there
    units: AnyArray  # of each row
    places: AnyArray  # of each row in its unit
    even: bool  # all units have `width` rows

    def rows(self, key: Key) -> AnyArray:
        """The rows of the table that make one data set."""
        drawn = self.first + indices(key, self.count, len(self.first))
        if self.width == 1:
            return drawn
        start = 0 if self.even else indices(fold_in(key, 1), self.width, len(self.first))[self.units]
        return drawn[self.units] * self.width + (start + self.places) % self.width


def simulate(key: Key, tables: tuple[Arrays, ...], layouts: tuple[Layout, ...], separate: bool) -> Arrays:
    """One data set, from a table for each sample."""
    parts = []
    for s, (table, layout) in enumerate(zip(tables, layouts, strict=True)):
        rows = layout.rows(fold_in(key, s))
        parts.append(jax.tree.map(lambda column, rows=rows: jnp.asarray(column)[rows], table))
    return tuple(parts) if separate else parts[0]


def written_out(task: HostTask) -> HostTask:
    """The task with a row for each observation, if it is a table of counts. Its bootstrap has the same law."""
    plan = task.plan
    if not isinstance(plan, Counts):
        return task
    counts = [np.asarray(own, int) for own in plan._known(task.data)[1]]
    if (total := sum(int(own.sum()) for own in counts)) > _MOST_WRITTEN_OUT:
        raise ValueError(
            f"check simulates every observation, and these counts stand for {total:,}, where it takes up to "
            f"{_MOST_WRITTEN_OUT:,}. For a proportion, use jaxboot.binomial_coverage."
        )
    rows = (np.repeat(np.arange(len(own)), own) for own in counts)
    data = plan._joined(tuple(map(take_rows, plan.samples(task.data), rows)))
    return task._replace(data=data, plan=plans.Independent() if plan.separate else plans.Paired())


class Design(NamedTuple):
    """The samples of a data set, and its plan."""

    samples: tuple[Sample, ...]
    plan: Plan

    @classmethod
    def of(cls, task: HostTask) -> "Design":
        plan = task.plan
        if type(plan) not in _SIMULATED:
            reason = _REFUSED.get(type(plan), "it cannot know how data for this plan come about")
            raise ValueError(f"check cannot simulate plan {type(plan).__name__}: {reason}. {_OWN_SIMULATOR}")
        return cls(tuple(_sample(data, plan) for data in plan.samples(task.data)), plan)

    @property
    def n(self) -> int:
        """The units in all samples together."""
        return sum(len(sample.strata) for sample in self.samples)

    @property
    def unit(self) -> str:
        return "clusters" if self.samples[0].has_clusters else "rows"

    def models(self, n: int) -> list[np.ndarray]:
        """For each sample, the units whose strata and sizes a data set of n units has. Proportions are kept."""
        groups = [[np.flatnonzero(s.strata == h) for h in range(s.strata.max() + 1)] for s in self.samples]
        shares = np.array([len(units) for own in groups for units in own]) * n / self.n
        counts = np.floor(shares).astype(int)
        counts[np.argsort(counts - shares, kind="stable")[: n - counts.sum()]] += 1
        if counts.min() < 2:
            raise ValueError(f"n={n} leaves a sample or a stratum fewer than 2 {self.unit}. Take a larger n.")
        wanted = iter(counts)

        def spread(units: np.ndarray, sizes: np.ndarray) -> np.ndarray:
            count = next(wanted)
            return units[np.argsort(sizes[units])][((np.arange(count) + 0.5) * len(units) / count).astype(int)]

        pairs = zip(groups, (sample.sizes for sample in self.samples), strict=True)
        return [np.concatenate([spread(units, sizes) for units in own]) for own, sizes in pairs]

    def plan_for(self, n: int) -> Plan:
        """The plan with the labels of a simulated data set."""
        plan, sample, model = self.plan, self.samples[0], self.models(n)[0]
        units = np.repeat(np.arange(len(model)), sample.sizes[model])
        strata = sample.strata[model][units]
        if isinstance(plan, Cluster):
            return plan._replace(labels=units, strata=None if plan.strata is None else strata)
        if isinstance(plan, Wild) and plan.clusters is not None:
            return plan._replace(clusters=units)
        return plan._replace(labels=strata) if isinstance(plan, Stratified) else plan


def _sample(data: Arrays, plan: Plan) -> Sample:
    units, strata = np.arange(n_rows(data)), np.zeros(n_rows(data), int)
    if isinstance(plan, Stratified):
        strata = np.asarray(plan._codes(data))
    elif clusters := plan if isinstance(plan, Cluster) else getattr(plan, "_groups", None):
        units = np.asarray(clusters._codes(data))
        strata = np.zeros(units.max() + 1, int)
        strata[units] = 0 if clusters.strata is None else clusters.strata
    if np.bincount(strata).min() < 2:
        raise ValueError(
            "check cannot simulate a stratum that has one row or one cluster, because that shows nothing of its "
            "spread. Merge it with a similar stratum."
        )
    return Sample(data, units, strata)


def arranged(sample: Sample, model: np.ndarray, least_rows: int) -> tuple[Layout, np.ndarray]:
    """The layout of a data set with the units of `model`, and how many units each stratum has in its table."""
    sizes, strata, width = sample.sizes[model], sample.strata[model], int(sample.sizes.max())
    # A multiple of the data's own number, so that the data itself is a population with no rounding.
    total = len(model) * max(8, -(-max(least_rows // width, _FEWEST_UNITS) // len(model)))
    counts = np.maximum(np.rint(total * np.bincount(strata, sizes) / sizes.sum()), 1).astype(np.int32)
    units = np.repeat(np.arange(len(model), dtype=np.int32), sizes)
    places = (np.arange(len(units)) - (np.cumsum(sizes) - sizes)[units]).astype(np.int32)
    first = (np.cumsum(counts) - counts).astype(np.int32)[strata]
    count = int(counts[0]) if len(counts) == 1 else counts[strata]
    return Layout(width, first, count, units, places, bool((sizes == width).all())), counts
