"""`evaluate`, `coverage` and `power` for NumPy users."""

from collections.abc import Callable
from typing import Any

from jaxboot._runner.loop import run
from jaxboot._runner.result import Study
from jaxboot._studies.evaluate import IntervalProcedure, Settings
from jaxboot._studies.power import power_settings
from jaxboot._studies.scoring import Coverage


def evaluate(
    simulate: Callable[..., Any],
    procedure: Callable[..., Any],
    *,
    truth: Any,
    grid: Any = None,
    n_datasets: int = 1000,
    key: Any = None,
    batch_size: int | None = None,
    checkpoint: Any = None,
    progress: bool | str = "auto",
    devices: Any = None,
    target_se: float | None = None,
) -> Study:
    """How often any interval procedure covers the truth.

    Args:
        simulate: A JAX function `simulate(key, **cell)` that returns one data set.
        procedure: A JAX function `procedure(data, key=key)` that returns an `Interval` or a dict of them, as
            the functions of `jaxboot.core` do.
        truth: The true value, or a function of `**cell`.
        grid: A dict of lists, for their product, or a list of dicts. Cells that differ only in floats share
            one compilation.
        n_datasets: The number of data sets in each cell. Data set r has the same key in every cell.
        key: An int, a JAX key or a NumPy `Generator`. With None the study records the fresh key that it got.
        batch_size: How many data sets run side by side. The default bounds memory.
        checkpoint: A folder in which the work is saved every few seconds. A rerun resumes, with the saved key
            if `key` is None, and more data sets or new cells extend what is there. Another study is refused.
        progress: Whether to show a progress bar. "auto" shows one for long runs in a terminal or a notebook.
        devices: "all" (the default: those of every process), "local", a number of local devices, or a list of
            JAX devices. It changes no count.
        target_se: Stop each cell once every `coverage_se` in it is this small. `n_datasets` is then the most
            that a cell may take.

    >>> procedure = lambda x, key: jb.core.jackknife(x, "mean").interval()
    >>> study = jb.evaluate(lambda key: jax.random.normal(key, (5,)), procedure, truth=0, n_datasets=8000, key=0)
    >>> bool(abs(study.table["coverage"][0] - 0.95) < 0.01)
    True
    """
    settings = Settings.checked(simulate, procedure, Coverage(), truth, grid, n_datasets, batch_size)
    return run(
        "evaluate", settings, key, checkpoint=checkpoint, progress=progress, devices=devices, target_se=target_se
    )


def coverage(
    simulate: Callable[..., Any],
    statistic: Any,
    *,
    truth: Any,
    methods: Any = ("bca",),
    level: Any = 0.95,
    side: str = "two-sided",
    plan: Any = None,
    n_resamples: int = 999,
    grid: Any = None,
    n_datasets: int = 1000,
    key: Any = None,
    batch_size: int | None = None,
    checkpoint: Any = None,
    progress: bool | str = "auto",
    devices: Any = None,
    target_se: float | None = None,
) -> Study:
    """How often bootstrap intervals for a statistic cover the truth.

    This is `evaluate` around `interval`, and takes the arguments of both. The methods see the same data sets
    and the same replicates.

    >>> simulate = lambda key, n: jax.random.exponential(key, (n,))
    >>> study = jb.coverage(simulate, "mean", truth=1, methods=["percentile", "bca"], grid={"n": [8, 32]}, key=0)
    >>> study.table["n"].tolist(), bool(study.table["coverage"][0] < 0.9)
    ([8, 8, 32, 32], True)
    """
    procedure = IntervalProcedure.checked(statistic, methods, level, side, plan, n_resamples)
    settings = Settings.checked(simulate, procedure, Coverage(), truth, grid, n_datasets, batch_size)
    return run(
        "coverage", settings, key, checkpoint=checkpoint, progress=progress, devices=devices, target_se=target_se
    )


def power(
    simulate: Callable[..., Any],
    test: Callable[..., Any],
    *,
    alpha: Any = 0.05,
    family: Any = True,
    grid: Any = None,
    n_datasets: int = 1000,
    key: Any = None,
    batch_size: int | None = None,
    checkpoint: Any = None,
    progress: bool | str = "auto",
    devices: Any = None,
    target_se: float | None = None,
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
    settings = power_settings(simulate, test, alpha, family, grid, n_datasets, batch_size)
    return run("power", settings, key, checkpoint=checkpoint, progress=progress, devices=devices, target_se=target_se)
