"""The path of every call of the NumPy face: devices and precision, then padding or Python, then the program."""

import contextlib
import weakref
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import numpy as np
from jax import Array

from jaxboot._base.types import Devices, Key, Seed
from jaxboot._compile.staging import specialize, staged
from jaxboot._host.devices import spread
from jaxboot._host.face import as_key, numpy_face, warn
from jaxboot._host.inputs.data import HostTask
from jaxboot._host.padding import padded
from jaxboot._host.python.fallback import PerformanceWarning, announce, on_cpu, short_tile
from jaxboot._host.python.keyed import with_own_types
from jaxboot._host.python.trial import Probes, Trial, probe
from jaxboot._inference.task import Task
from jaxboot.methods import Double, Simultaneous, Studentized
from jaxboot.stats._means import OfMeans
from jaxboot.stats._statistic import Function, Statistic, Weighted

T = TypeVar("T")

_confirmed: "weakref.WeakSet[object]" = weakref.WeakSet()  # programs whose functions have agreed on every probe


@contextlib.contextmanager
def scope(name: str, data: object, key: Seed, devices: Devices = None) -> Iterator[Key]:
    """The devices and the precision of one call. It gives the key, which all the processes share."""
    with spread(devices, key) as shared, numpy_face(name, data):
        yield as_key(shared)


def run(compute: Callable[..., T], task: HostTask, *settings: object, pad: bool = True) -> T:
    """`compute(task, *settings)`, compiled around whichever of the user's functions must run in Python."""
    task = with_own_types(task)
    warn(task.advice(settings), PerformanceWarning)
    trials = {id(f): Trial(_as_statistic(f), task) for f in _user_functions(task.statistic, settings)}
    if not trials:
        return staged(compute, padded(task.bare(), settings) if pad else task.bare(), *settings)
    while True:
        compiled = [trial for trial in trials.values() if trial.in_python is None]
        try:
            program, (result, values) = _attempt(compute, task, settings, trials, compiled)
        except Exception:
            doubts = [trial.failure_to_trace() for trial in compiled]
            if not any(doubts):
                raise
        else:
            new = program not in _confirmed
            doubts = [trial.disagreement(np.asarray(own), new) for trial, own in zip(compiled, values, strict=True)]
            if not any(doubts) and sum(trial.catch_up() for trial in trials.values()) == 0:
                _confirmed.add(program)
                return result
        for trial, doubt in zip(compiled, doubts, strict=True):
            if doubt and isinstance(task.statistic, OfMeans) and trial is trials[id(task.statistic)]:
                raise doubt
            if doubt:
                trial.leave_to_python(doubt)


def _user_functions(statistic: Statistic, settings: tuple[object, ...]) -> list[object]:
    """The statistic and the standard errors, as far as they are functions of the data that a user wrote."""
    found: list[object] = [statistic]
    _with_errors(found.append, settings)
    plain = Statistic.bind, Weighted.bind
    return [f for f in found if not isinstance(f, Statistic) or type(f) is OfMeans or type(f).bind in plain]


def _as_statistic(function: object) -> Statistic:
    assert callable(function)
    if isinstance(function, OfMeans):
        return Function(function.features)
    return function if isinstance(function, Statistic) else Function(function)


def _attempt(
    compute: Callable[..., T],
    task: HostTask,
    settings: tuple[object, ...],
    trials: dict[int, Trial],
    compiled: list[Trial],
) -> tuple[object, tuple[T, list[Array]]]:
    """The program that ran, then its result and what the compiled functions give on their probes."""
    with contextlib.ExitStack() as stack:

        def ready(function: object) -> object:
            trial = trials.get(id(function))
            if trial is not None and isinstance(function, OfMeans):
                return function._replace(features=trial.compiled.function)  # type: ignore[attr-defined]
            return function if trial is None else stack.enter_context(trial.opened())

        bare = task.bare()._replace(statistic=ready(task.statistic))
        settings = tuple(_with_errors(ready, setting) for setting in settings)
        if len(compiled) < len(trials):
            stack.enter_context(on_cpu())
            bare = bare._replace(batch_size=task.batch_size or short_tile(task))
            if not task.calling.quiet:
                announce([trial.function for trial in trials.values() if trial.in_python])
        probes = [(trial.compiled, trial.probes) for trial in compiled]
        call = specialize(_with_probes, (compute, bare, settings, probes))
        return call.func, jax.block_until_ready(call())


def _with_errors(ready: Callable[[object], object], value: object) -> object:
    """The settings with `ready(f)` for each function that gives a standard error."""
    if isinstance(value, Studentized | Simultaneous) and callable(value.standard_error):
        return value._replace(standard_error=ready(value.standard_error))
    if isinstance(value, Double):
        return value._replace(base=_with_errors(ready, value.base))
    return tuple(_with_errors(ready, entry) for entry in value) if type(value) is tuple else value


def _with_probes(
    compute: Callable[..., T], task: Task, settings: tuple[object, ...], probes: list[tuple[Statistic, Probes]]
) -> tuple[T, list[Array]]:
    return compute(task, *settings), [probe(statistic, task.data, task.plan, rows) for statistic, rows in probes]
