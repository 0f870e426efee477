"""The cells of a check: each population at each size, with its true value."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxboot._base.components import host_flatten
from jaxboot._base.types import Arrays, Value
from jaxboot._host.inputs.data import HostTask
from jaxboot._resamples import n_rows
from jaxboot._runner.check import truth
from jaxboot._runner.check.design import Design, Layout, arranged
from jaxboot._runner.check.populations import DATA, FITTED, OF_CATEGORIES, Maker
from jaxboot._studies.grid import Cell
from jaxboot._studies.procedures import IntervalProcedure
from jaxboot._studies.settings import Settings
from jaxboot._studies.tiles import Experiment
from jaxboot.stats._metrics import Auc, Metric
from jaxboot.stats._repeated import Repeated
from jaxboot.stats._statistic import Statistic, Structured

# The rows of a population. A user's function gets fewer, since it may compare every pair of them.
_ROWS, _ROWS_FOR_A_FUNCTION, _MOST_VALUES = 2**15, 2**12, 2**21


class Population(NamedTuple):
    tables: tuple[Arrays, ...]
    layouts: tuple[Layout, ...]
    truth: Value


Populations = dict[tuple[str, int], Population]  # by name and n


@dataclasses.dataclass(frozen=True)
class PopulationSettings(Settings):
    """The simulator gets a population's arrays in place of its name, so that all populations share a program."""

    populations: Populations
    separate: bool

    def _population(self, cell: Cell) -> Population:
        return self.populations[cell["population"], cell["n"]]  # type: ignore[index]

    def simulator_values(self, cell: Cell) -> Cell:
        tables, layouts, _ = self._population(cell)
        return {"tables": tables, "layouts": layouts, "separate": self.separate}

    def experiment(self, cell: Cell) -> Experiment:
        experiment = super().experiment(cell)
        procedure = experiment.procedure
        assert isinstance(procedure, IntervalProcedure)
        statistic = procedure.statistics[0][1]
        if isinstance(statistic, Repeated) and statistic.size:  # it must know how many rows there are
            statistic = statistic._replace(totals=(len(self._population(cell).layouts[0].units),))
        return experiment._replace(procedure=procedure._replace(statistics=(("", statistic),)))


def _labels(task: HostTask) -> list[list[bool]]:
    """For each array of each sample, whether its numbers are known to stand for categories."""
    counts = [len(jax.tree.leaves(sample)) for sample in task.plan.samples(task.data)]
    if isinstance(metric := getattr(task.statistic, "statistic", task.statistic), Metric):
        return [[place == 0 or not isinstance(metric, Auc) for place in range(count)] for count in counts]
    if task.calling.columns is None:
        return [[False] * count for count in counts]
    samples = task.plan.samples(task.calling.columns)  # type: ignore[arg-type]
    return [[column.labels is not None for column in jax.tree.leaves(sample)] for sample in samples]


def populations_of(
    task: HostTask, statistic: Statistic, design: Design, sizes: list[int]
) -> tuple[Value, Populations, list[str]]:
    """The estimate, the populations at each size, and a remark on any that had to be left out."""
    samples, separate = task.plan.samples(task.data), task.plan.separate
    estimate = truth.value(statistic, samples, separate)
    if not np.isfinite(host_flatten(estimate)).all():
        raise ValueError("statistic is not finite on the data, so there is no interval to check.")
    if not any(np.ptp(leaf, axis=0).any() for leaf in jax.tree.leaves(samples)):
        raise ValueError(
            "data is constant, so it says nothing of how the population varies, and no bootstrap interval has any "
            "width. For a proportion of 0 or 1, use jaxboot.binomial_interval."
        )
    makers = list(map(Maker, design.samples, _labels(task)))
    rows = _ROWS if isinstance(task.statistic, Structured) else _ROWS_FOR_A_FUNCTION
    rows = min(rows, _MOST_VALUES // max(maker.columns.shape[1] for maker in makers))
    if not truth.is_vouched_for(task.statistic):
        truth.require_population_value(statistic, samples, separate, max(8, -(-rows // max(map(n_rows, samples)))))

    names = [DATA, *(FITTED if any(maker.has_shapes for maker in makers) else OF_CATEGORIES)]
    found: Populations = {}
    remarks = []
    for n in sorted(sizes, key=lambda size: size != design.n):
        layouts, counts = zip(*map(arranged, design.samples, design.models(n), [rows] * len(makers)), strict=True)
        for name in [*names]:
            tables = tuple(maker.table(name, own) for maker, own in zip(makers, counts, strict=True))
            if name != DATA and n == design.n and _are_equal(tables, found[DATA, n].tables):
                names.remove(name)
                continue
            found[name, n] = Population(tables, layouts, truth.value(statistic, tables, separate))
            if not np.isfinite(host_flatten(found[name, n].truth)).all():
                if name == DATA:
                    raise ValueError("statistic is not finite on many copies of the data's rows, so it has no truth.")
                names.remove(name)
                remarks.append(f"The population {name!r} was left out, because the statistic is not finite there.")
    return estimate, {(name, n): found[name, n] for n in sizes for name in names}, remarks


def originals_of(populations: Populations) -> dict[tuple[str, int], tuple[str, int]]:
    """For each population, the first that is the same. One shape may be the heaviest and the most skewed."""
    return {
        (name, n): next(at for at, other in populations.items() if at[1] == n and _are_equal(own.tables, other.tables))
        for (name, n), own in populations.items()
    }


def _are_equal(one: tuple[Arrays, ...], other: tuple[Arrays, ...]) -> bool:
    return all(map(np.array_equal, jax.tree.leaves(one), jax.tree.leaves(other)))
