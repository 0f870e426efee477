"""`evaluate`, `coverage` and `power` for NumPy users."""

from jaxboot._base.types import Devices, Level, Seed
from jaxboot._runner.checkpoint.folder import Folder
from jaxboot._runner.loop import run
from jaxboot._runner.result import Study
from jaxboot._studies.grid import Grid
from jaxboot._studies.procedures import (
    N_RESAMPLES,
    IntervalProcedure,
    Methods,
    PlanByCell,
    Procedure,
    Simulator,
    Statistics,
)
from jaxboot._studies.settings import ByCell, Settings


def evaluate(
    simulate: Simulator,
    procedure: Procedure,
    *,
    truth: ByCell | None,
    grid: Grid = None,
    n_datasets: int = 1000,
    key: Seed = None,
    batch_size: int | None = None,
    checkpoint: Folder | None = None,
    progress: bool | str = "auto",
    devices: Devices = None,
    target_se: float | None = None,
    null: ByCell | None = None,
    alpha: Level = 0.05,
    shared: bool = False,
) -> Study:
    """How well any interval, test or estimator does on simulated data. `Study` lists the measures.

    Args:
        simulate: A JAX function `simulate(key, **cell)` that returns one data set, or see `on_host`.
        procedure: A JAX function `procedure(data, key=key)`, or see `on_host`. It also gets any grid name that
            its signature lists. It returns an `Interval`, a `TestResult`, a bare estimate, or dicts of those,
            whose nested names are joined by "/".
        truth: The true value, a dict of them by the procedure's names, or a function of the cell for either.
        grid: A dict of lists, for their product, or a list of dicts. Cells that differ only in floats share
            one compilation.
        n_datasets: The number of data sets in each cell. Data set r has the same key in every cell.
        key: An int, a JAX key or a NumPy `Generator`. With None the study records the fresh key that it got.
        batch_size: How many data sets run side by side. The default bounds memory.
        checkpoint: A folder in which the work is saved every few seconds. A rerun resumes, with the saved key
            if `key` is None, and more data sets, cells or methods extend what is there. Another study is refused.
        progress: Whether to show a progress bar. "auto" shows one for long runs in a terminal or a notebook.
        devices: "all" (the default: those of every process), "local", a number of local devices, or a list of
            JAX devices. It changes no count.
        target_se: Stop each cell once every `coverage_se` in it is this small. `n_datasets` is then the most
            that a cell may take. For tests it watches `rejection_se`, and for estimates alone `bias_se`.
        null: A value, in any form that `truth` takes. `rejection_rate` is how often an interval excludes it.
        alpha: A test among the results rejects when its p-value is at most this.
        shared: Whether each block of 256 data sets hands one key to the procedure, so that its resamples are drawn
            once. That is much faster. The data sets and the law of each result stay the same, and the standard
            errors allow for the correlation within blocks.

    >>> procedure = lambda x, key: jb.core.jackknife(x, "mean").interval()
    >>> study = jb.evaluate(lambda key: jax.random.normal(key, (5,)), procedure, truth=0, n_datasets=8000, key=0)
    >>> bool(abs(study.table["coverage"][0] - 0.95) < 0.01)
    True
    """
    settings = Settings.checked(
        simulate, procedure, grid, n_datasets, batch_size, shared, truth=truth, null=null, alpha=alpha
    )
    return run("evaluate", settings, key, checkpoint, progress, devices, target_se)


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
    key: Seed = None,
    batch_size: int | None = None,
    checkpoint: Folder | None = None,
    progress: bool | str = "auto",
    devices: Devices = None,
    target_se: float | None = None,
    null: ByCell | None = None,
    shared: bool = False,
) -> Study:
    """How often bootstrap intervals for a statistic cover the truth.

    This is `evaluate` around `interval`, and takes the arguments of both. The methods see the same data sets
    and the same replicates. `statistic` may be a dict of named statistics, and `truth` then a dict with the same
    names. `plan` may be a function of the cell. `n_resamples` may be a name of the grid instead of an argument.

    >>> simulate = lambda key, n: jax.random.exponential(key, (n,))
    >>> study = jb.coverage(simulate, "mean", truth=1, methods=["percentile", "bca"], grid={"n": [8, 32]}, key=0)
    >>> study.table["n"].tolist(), bool(study.table["coverage"][0] < 0.9)
    ([8, 8, 32, 32], True)
    """
    procedure = IntervalProcedure.checked(statistic, methods, level, side, plan, n_resamples)
    settings = Settings.checked(simulate, procedure, grid, n_datasets, batch_size, shared, truth=truth, null=null)
    return run("coverage", settings, key, checkpoint, progress, devices, target_se)


def power(
    simulate: Simulator,
    test: Procedure,
    *,
    alpha: Level = 0.05,
    family: ByCell = True,
    grid: Grid = None,
    n_datasets: int = 1000,
    key: Seed = None,
    batch_size: int | None = None,
    checkpoint: Folder | None = None,
    progress: bool | str = "auto",
    devices: Devices = None,
    target_se: float | None = None,
    shared: bool = False,
) -> Study:
    """How often a test rejects: its size where the null holds, and its power elsewhere.

    The table has `alpha`, `rejection_rate` with its standard error `rejection_se`, and the shares `failed`
    (no p-value, which counts as no rejection) and `flagged`. A vector statistic gets a row for each component
    and a row "any", and then the same rows for its adjusted p-values.

    Args:
        test: A JAX function `test(data, key=key)` that returns a `TestResult` or a dict of them, as the tests
            of `jaxboot.core` do.
        alpha: A test rejects when its p-value is at most this. A list gives rows for each.
        family: Which components count in the row "any": booleans, or a function of `**cell` that returns
            them. Mark those whose null is true, and that row is the family-wise error.

    The other arguments are those of `evaluate`.

    >>> test = lambda x, key: jb.core.permutation_test(x, "mean", paired=True)
    >>> study = jb.power(lambda key, d: d + jax.random.normal(key, (8,)), test, grid={"d": [0.0, 2.0]}, key=0)
    >>> study.table["rejection_rate"].round(1).tolist()[1]
    1.0
    """
    settings = Settings.checked(
        simulate, test, grid, n_datasets, batch_size, shared, alpha=alpha, family=family, tests_only=True
    )
    return run("power", settings, key, checkpoint, progress, devices, target_se)
