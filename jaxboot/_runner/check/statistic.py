"""A user's statistic in a form that a study can compile, and what it will cost there."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np

from jaxboot._compile.staging import staged
from jaxboot._host.face import warn
from jaxboot._host.inputs.data import HostTask
from jaxboot._host.python.fallback import PerformanceWarning, on_cpu
from jaxboot._host.python.trial import Trial, probe
from jaxboot._studies.procedures import IntervalProcedure
from jaxboot.methods import Double, Studentized
from jaxboot.stats._statistic import Statistic, Weighted


@contextlib.contextmanager
def compilable(task: HostTask) -> Iterator[tuple[Statistic, bool]]:
    """The statistic in a form that a study can compile, and whether that calls Python."""
    statistic = task.statistic
    if statistic._is_random():
        raise ValueError("statistic is random, so it has no one true value in a population. Fix its randomness.")
    if type(statistic).bind not in (Statistic.bind, Weighted.bind):
        yield statistic, False
        return
    trial = Trial(statistic, task)
    if trial.in_python is None:
        doubt = trial.failure_to_trace() or trial.disagreement(
            np.asarray(staged(probe, trial.compiled, task.data, task.plan, trial.probes)), thorough=True
        )
        if doubt:
            trial.leave_to_python(doubt)
    if trial._memo is not None:
        raise ValueError(
            "statistic uses JAX and takes no weights, so it cannot be simulated on clusters of unequal sizes. "
            "Write it as stats.Weighted(lambda data, weights: ...), or use a named statistic."
        )
    with on_cpu() if trial.in_python else contextlib.nullcontext(), trial.opened() as ready:
        yield ready, trial.in_python is not None


def weigh_cost(task: HostTask, procedure: IntervalProcedure, n_datasets: int, in_python: bool) -> None:
    """Warn of a check that takes minutes, and refuse one that would take days."""
    chosen = {}

    def resolve() -> None:
        fit = task.bare().drawing(procedure.n_resamples, jax.random.key(0), None).resampling()
        chosen.update({label: method.resolve(fit).label for label, method in procedure.methods})

    jax.eval_shape(resolve)
    slow = (Double.name, Studentized.name) if in_python else (Double.name,)
    nested = next((label for label, name in chosen.items() if {*name.split("+")} & {*slow}), None)
    cure = f"Leave {nested!r} out of methods"
    if nested and in_python:
        raise ValueError(
            f"statistic runs in Python, and {nested!r} evaluates it many times for each resample of each data set, "
            f"which could take days. {cure}, or write the statistic with jax.numpy."
        )
    if nested:
        note = (
            f"{nested!r} is a double bootstrap here, so checking it may take minutes. {cure} for an answer in "
            "seconds, or lower n_datasets and n_resamples."
        )
        warn([note], PerformanceWarning)
    elif in_python:
        note = (
            f"JAX cannot compile statistic as it is, so it runs in Python, on {n_datasets * procedure.n_resamples:,} "
            "resamples. For speed, use a named statistic or jax.numpy, or lower n_datasets and n_resamples."
        )
        warn([note], PerformanceWarning)
