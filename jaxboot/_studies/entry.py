"""`evaluate`, `coverage` and `power` as pure functions."""

import numpy as np

from jaxboot._base import checks
from jaxboot._base.types import Key, Level
from jaxboot._compile.staging import staged
from jaxboot._studies.grid import Grid
from jaxboot._studies.procedures import (
    N_RESAMPLES,
    IntervalProcedure,
    Methods,
    OnHost,
    PlanByCell,
    Procedure,
    Simulator,
    Statistics,
)
from jaxboot._studies.result import Cells, Study
from jaxboot._studies.settings import ByCell, Settings, compiled
from jaxboot._studies.tiles import run_all
from jaxboot.random._cipher import as_key


def _run(settings: Settings, key: Key) -> Study:
    """Every cell of a study, with no work for the host."""
    if isinstance(settings.simulate, OnHost) or isinstance(settings.procedure, OnHost):
        raise TypeError(
            "jaxboot.core never calls the host, so it cannot run a function marked with on_host. "
            "Use jaxboot.coverage, jaxboot.evaluate or jaxboot.power."
        )
    key, count = as_key(key), np.uint32(checks.whole("n_datasets", settings.n_datasets))
    experiments = [settings.experiment(cell) for cell in settings.cells]
    totals = [compiled(experiment, lambda own: staged(run_all, own, key, count)) for experiment in experiments]
    study = Study(key, Cells(settings.cells), totals)
    study._set(_settings=settings)
    return study


def evaluate(
    simulate: Simulator,
    procedure: Procedure,
    *,
    truth: ByCell | None,
    grid: Grid = None,
    n_datasets: int = 1000,
    key: Key,
    batch_size: int | None = None,
    null: ByCell | None = None,
    alpha: Level = 0.05,
    shared: bool = False,
) -> Study:
    """How well any interval, test or estimator does, as a pure function of the key. See `jaxboot.evaluate`.

    It counts in int32, so it takes up to 2³¹ − 1 data sets a cell.

    >>> procedure = lambda x, key: jb.core.jackknife(x, "mean").interval()
    >>> simulate = lambda key: jax.random.normal(key, (5,))
    >>> study = jb.core.evaluate(simulate, procedure, truth=0.0, n_datasets=8000, key=jax.random.key(0))
    >>> bool(abs(study.table["coverage"][0] - 0.95) < 0.01)
    True
    """
    design = simulate, procedure, grid, n_datasets, batch_size, shared
    return _run(Settings.checked(*design, truth=truth, null=null, alpha=alpha), key)


def coverage(
    simulate: Simulator,
    statistic: Statistics,
    *,
    truth: ByCell,
    methods: Methods = ("bca",),
    level: Level = 0.95,
    side: str = "two-sided",
    plan: PlanByCell = None,
    n_resamples: int = N_RESAMPLES,
    grid: Grid = None,
    n_datasets: int = 1000,
    key: Key,
    batch_size: int | None = None,
    null: ByCell | None = None,
    shared: bool = False,
) -> Study:
    """`evaluate` around `interval`, as a pure function of the key. See `jaxboot.coverage`.

    >>> simulate = lambda key: jax.random.exponential(key, (20,))
    >>> run = jax.jit(lambda key: jb.core.coverage(simulate, "mean", truth=1.0, n_datasets=100, key=key))
    >>> run(jax.random.key(0)).table["method"].tolist()
    ['bca']
    """
    procedure = IntervalProcedure.checked(statistic, methods, level, side, plan, n_resamples)
    return _run(
        Settings.checked(simulate, procedure, grid, n_datasets, batch_size, shared, truth=truth, null=null), key
    )


def power(
    simulate: Simulator,
    test: Procedure,
    *,
    alpha: Level = 0.05,
    family: ByCell = True,
    grid: Grid = None,
    n_datasets: int = 1000,
    key: Key,
    batch_size: int | None = None,
    shared: bool = False,
) -> Study:
    """How often a test rejects, as a pure function of the key. See `jaxboot.power`.

    >>> test = lambda x, key: jb.core.permutation_test(x, "mean", paired=True)
    >>> study = jb.core.power(lambda key: 9 + jax.random.normal(key, (6,)), test, key=jax.random.key(0))
    >>> study.table["rejection_rate"].tolist()
    [1.0]
    """
    design = simulate, test, grid, n_datasets, batch_size, shared
    return _run(Settings.checked(*design, alpha=alpha, family=family, tests_only=True), key)
