"""`check`: the study that `coverage` would run, with a simulator and a truth that are made from the data."""

import contextlib
import dataclasses
from collections.abc import Iterable

import numpy as np

from jaxboot._base import checks
from jaxboot._base.components import host_flatten
from jaxboot._base.types import Data, Seed, Value
from jaxboot._host.face import as_key, numpy_face
from jaxboot._host.inputs.data import HostTask
from jaxboot._runner import progress as bars
from jaxboot._runner.check.cells import Populations, PopulationSettings, originals_of, populations_of
from jaxboot._runner.check.design import Design, simulate, written_out
from jaxboot._runner.check.populations import DATA
from jaxboot._runner.check.result import Check
from jaxboot._runner.check.statistic import compilable, weigh_cost
from jaxboot._runner.checkpoint.state import StudyState
from jaxboot._runner.loop import run
from jaxboot._runner.result import Study
from jaxboot._studies.procedures import N_RESAMPLES, IntervalProcedure, Methods
from jaxboot._studies.settings import Settings
from jaxboot.plans._plan import PlanLike
from jaxboot.stats._moments import Mean
from jaxboot.stats._repeated import Repeated
from jaxboot.stats._statistic import StatisticLike

_FEWEST_DATASETS = 100
_RULED_OUT = 5  # standard errors between the estimate and those that a population gives


def check(
    data: Data,
    statistic: StatisticLike,
    *,
    methods: Methods = ("percentile", "bca", "auto"),
    level: float = 0.95,
    side: str = "two-sided",
    plan: PlanLike | None = None,
    n: int | Iterable[int] | None = None,
    n_datasets: int = 2000,
    n_resamples: int = N_RESAMPLES,
    key: Seed = None,
    nan_policy: str = "raise",
    progress: bool | str = "auto",
) -> Check:
    """Whether an interval can be trusted on data like yours, and which method to use.

    It measures each method's coverage in several populations that the data cannot rule out: the data itself, which
    is optimistic, and fitted ones with light, heavy and skewed tails. No check can see a tail that the sample
    never reached. A time series, a parametric plan and a statistic with no population value are refused.

    Args:
        methods: The methods to compare, in any form that `interval` takes.
        level: One confidence level.
        n: Other sample sizes to try as well, for planning. It counts the rows of all samples together, or under
            a cluster plan the clusters. Samples and strata keep their proportions.
        n_datasets: How many data sets are simulated from each population at each size.
        nan_policy: "raise", or "omit" to drop every row that has a missing value.
        progress: Whether to show a progress bar. "auto" shows one for long runs in a terminal or a notebook.

    The other arguments are those of `interval`.

    >>> result = jb.check(jb.datasets.manly(), "mean", key=0)
    >>> max(result.worst, key=result.worst.get), result.recommended
    ('auto', None)
    """
    with numpy_face("check", data), contextlib.ExitStack() as stack:
        policy = checks.choice("nan_policy", nan_policy, ("raise", "omit"))
        task = written_out(HostTask.read(data, statistic, plan, policy))
        design = Design.of(task)
        procedure = IntervalProcedure.checked(task.statistic, methods, level, side, design.plan_for, n_resamples)
        if procedure.level.ndim:
            raise ValueError(f"level must be one number, since a verdict is about one level, not {level!r}.")
        sizes, n_datasets = _sizes(n, design), checks.whole("n_datasets", n_datasets, _FEWEST_DATASETS)
        key, progress = as_key(key), bars.checked(progress)

        ready, in_python = stack.enter_context(compilable(task))
        procedure = procedure._replace(statistics=(("", ready),))
        whole = ready.inner if isinstance(ready, Repeated) and ready.size else ready
        estimate, populations, remarks = populations_of(task, whole, design, sizes)

        if isinstance(task.statistic, Mean) and task.plan.iid and np.isin(host_flatten(task.data), (0, 1)).all():
            remarks.append("For a proportion, jaxboot.binomial_interval has better methods, and exact ones.")

        def true_value(population: str, n: int) -> Value:
            return populations[population, n].truth

        cells = [{"population": name, "n": size} for name, size in dict.fromkeys(originals_of(populations).values())]
        weigh_cost(task._replace(statistic=ready), procedure, n_datasets * len(cells), in_python)
        plain = Settings.checked(simulate, procedure, cells, n_datasets, None, True, truth=true_value)
        settings = PopulationSettings(**vars(plain), populations=populations, separate=task.plan.separate)
        study = run("check", settings, key, progress=progress)
    return _judged(study, design, host_flatten(estimate), populations, side, remarks, None if in_python else settings)


def _sizes(n: int | Iterable[int] | None, design: Design) -> list[int]:
    given = [] if n is None else [*n] if np.iterable(n) and not isinstance(n, str) else [n]  # type: ignore[misc]
    sizes = sorted({design.n, *(checks.whole("n", size, 2) for size in given)})
    design.models(sizes[0])
    return sizes


def _judged(
    study: Study,
    design: Design,
    estimate: np.ndarray,
    populations: Populations,
    side: str,
    remarks: list[str],
    settings: Settings | None,
) -> Check:
    """The study as a check, without any population whose data sets never give an estimate like the data's."""
    table, kept, varies, originals = study.table, [], np.zeros(len(estimate), bool), originals_of(populations)
    for name in dict.fromkeys(name for name, _ in populations):
        here = (table["population"] == originals[name, design.n][0]) & (table["n"] == design.n)
        rows = np.flatnonzero(here)[: len(estimate)]
        typical, spread = (
            host_flatten(populations[name, design.n].truth) + table["bias"][rows],
            table["empirical_se"][rows],
        )
        rounding = 1e-9 * np.abs(estimate)
        if not (np.abs(estimate - typical) > _RULED_OUT * spread + rounding).any():
            kept.append(name)
            varies |= ~(spread <= 1e-3 * rounding)
        elif name == DATA:
            raise ValueError(
                "check cannot simulate this statistic: data sets drawn from the data's own rows give values far from "
                "its estimate. It may depend on the order of the rows, on their being distinct, or on the sizes of "
                "clusters. Write a simulator of such data, and pass it to jaxboot.coverage."
            )
        else:
            remarks.append(f"The population {name!r} was left out, because it gives no estimate near the data's.")
    constant = tuple(table["component"][: len(estimate)][~varies].tolist()) if varies.any() and not varies.all() else ()
    done = {(work.cell["population"], work.cell["n"]): work for work in study._state.cells}
    cells = [
        dataclasses.replace(done[original], cell={"population": name, "n": n})
        for (name, n), original in originals.items()
        if name in kept
    ]
    study = Study._of(StudyState(study._state.settings, cells), study.key, settings)
    truths = [host_flatten(own.truth) for (name, _), own in populations.items() if name in kept]
    methods = len(study.table["method"]) // (len(truths) * len(estimate))
    study.table["truth"] = np.tile(truths, methods).ravel().astype(float)
    return Check(**vars(study), n=design.n, _unit=design.unit, _side=side, _constant=constant, _remarks=tuple(remarks))
