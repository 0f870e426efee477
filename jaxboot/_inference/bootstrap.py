"""Replicates that are drawn once and summarised any number of ways."""

from collections.abc import Callable
from typing import Any, Self, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.components import flatten, host_flatten
from jaxboot._base.record import Record, is_traced
from jaxboot._base.table import Table, Tabular, cell, digits_for
from jaxboot._base.types import Arrays, Data, Key, Level, Numeric, Value
from jaxboot._compile.staging import staged
from jaxboot._engine.resampling import require_memory
from jaxboot._inference.arguments import ManyMethods, as_asked, require_single
from jaxboot._inference.interval import interval_settings, intervals
from jaxboot._inference.limits import inverted
from jaxboot._inference.masks import Where
from jaxboot._inference.results import Flagged, Interval, TestResult, labelled_rows, spread_over
from jaxboot._inference.task import Task
from jaxboot.methods._method import Method, MethodLike, as_method
from jaxboot.plans._plan import Plan, PlanLike
from jaxboot.stats._statistic import RowWeights, Statistic, StatisticLike

T = TypeVar("T")


class Bootstrap(Flagged, Tabular, Record):
    """The replicates of a statistic, with what is needed to redraw any resample.

    `replicates` has the statistic's structure after a first axis of resamples. `standard_error`, `bias` and
    `bias_corrected` come from the finite ones, and `n_failed` counts the rest.

    >>> fit = jb.core.bootstrap(jnp.arange(20.0), "mean", n_resamples=999, key=jax.random.key(0))
    >>> fit.replicates.shape, bool(fit.interval("percentile").low < 9.5)
    ((999,), True)
    """

    estimate: Value
    replicates: Value
    standard_error: Value
    bias: Value
    bias_corrected: Value
    n_failed: Value
    status: Value
    key: Key
    n_resamples: int
    _data: Arrays
    _statistic: Statistic
    _plan: Plan
    _batch_size: int | None

    @classmethod
    def _of(cls, figures: "Figures", task: Task, **more: object) -> Self:
        fields: dict[str, Any] = figures._fields() | {"key": task.key, "n_resamples": task.n_resamples, **more}
        return cls(**fields, _data=task.data, _statistic=task.statistic, _plan=task.plan, _batch_size=task.batch_size)

    def _task(self) -> Task:
        """The task, with its replicates."""
        if self.key is not None:
            require_single("Bootstrap", self.key)
        drawn = (flatten if is_traced(self.replicates) else host_flatten)(self.replicates, 1)
        return Task(self._data, self._statistic, self._plan, self.key, self.n_resamples, self._batch_size, drawn)

    def _run(self, compute: Callable[..., T], task: Task, *settings: object) -> T:
        """How this face computes."""
        return staged(compute, task, *settings)

    @overload
    def interval(self, method: MethodLike = ..., *, level: Level = ..., side: str = ...) -> Interval: ...  # type: ignore[overload-overlap]
    @overload
    def interval(self, method: ManyMethods, *, level: Level = ..., side: str = ...) -> dict[str, Interval]: ...
    def interval(
        self, method: MethodLike | ManyMethods = "bca", *, level: Level = 0.95, side: str = "two-sided"
    ) -> Interval | dict[str, Interval]:
        """An `Interval` from these replicates, or a dict of them for a list of methods."""
        return as_asked(self._run(intervals, self._task(), *interval_settings(method, level, side)), method)

    def p_value(self, null: Value = 0.0, *, method: MethodLike = "bca", alternative: str = "two-sided") -> Value:
        """The least error rate at which the method's interval excludes `null`. It is never 0."""
        return self._run(_test, self._task(), as_null(null), as_method(method), checks.alternative(alternative)).p_value

    def resample(self, b: int | Array) -> Value:
        """The data set whose statistic is `replicates[b]`. A plan that yields weights gives those."""
        number: Numeric = b
        if not is_traced(b):
            number = np.uint32(checks.whole("b", b, -self.n_resamples, checks.MAX_COUNT) + (b < 0) * self.n_resamples)
            if number >= self.n_resamples:
                raise ValueError(f"b must be below n_resamples={self.n_resamples}, not {b}. See extend().")
        return staged(_resample, self._draws(), number)

    def _draws(self) -> Task:
        """The same resamples with nothing to compute on them."""
        return Task(self._data, _Nothing(), self._plan, self.key, self.n_resamples, self._batch_size)

    def extend(self, n_more: int) -> Self:
        """A new `Bootstrap` with more resamples: the one that a longer run would have given."""
        total = checks.whole("n_resamples + n_more", self.n_resamples + checks.whole("n_more", n_more))
        found = self._run(figures, self._task(), total)._fields()
        return self._replace(n_resamples=total, **found)

    def summary(self) -> Table:
        """A table of the estimate, its bias and its standard error, with any notes."""
        estimate, bias, error = map(host_flatten, (self.estimate, self.bias, self.standard_error))
        columns = {
            "estimate": [cell(float(t), digits_for(t, s)) for t, s in zip(estimate, error, strict=True)],
            "bias": bias,
            "standard_error": error,
        }
        if host_flatten(self.n_failed).any():
            columns["n_failed"] = host_flatten(self.n_failed)
        notes = list(self.notes)
        if (np.abs(bias) > error / 4)[error > 0].any():
            notes.append("The bias exceeds a quarter of the standard error. Prefer a method that corrects it.")
        return Table(labelled_rows(self.estimate, columns), f"Bootstrap of {self.n_resamples:,} resamples", notes)

    def _table(self) -> Table:
        return self.summary()


class Figures(Flagged, Record):
    """The part of a `Bootstrap` that is computed."""

    estimate: Value
    replicates: Value
    standard_error: Value
    bias: Value
    bias_corrected: Value
    n_failed: Value
    status: Value


def bootstrap(
    data: Data,
    statistic: StatisticLike,
    *,
    plan: PlanLike | None = None,
    n_resamples: int = 9999,
    key: Key,
    batch_size: int | None = None,
    where: Where = None,
) -> Bootstrap:
    """The replicates of a statistic, as a pure function of the data and the key.

    The arguments are those of `jaxboot.bootstrap`.

    >>> error = jax.jit(lambda x, key: jb.core.bootstrap(x, "mean", key=key).standard_error)
    >>> round(float(error(jnp.arange(100.0), jax.random.key(0))))
    3
    """
    task = Task.of(data, statistic, plan, where).drawing(n_resamples, key, batch_size)
    return Bootstrap._of(staged(figures, task, task.n_resamples), task)


def as_null(null: Value) -> Value:
    """A null value with arrays for its numbers, so that another value needs no new program."""
    if isinstance(null, list) and not is_traced(null):
        null = np.asarray(null)
    try:
        return jax.tree.map(lambda v: v if is_traced(v) else np.asarray(v, float), null)
    except (TypeError, ValueError) as error:
        raise TypeError(f"null must be a number, or numbers shaped like the statistic, not {null!r}.") from error


def figures(task: Task, total: int) -> Figures:
    """The replicates and their moments, with more replicates drawn if the task has fewer than `total`."""
    fit = task.resampling()
    if total > fit.count:
        require_memory(total, fit.estimate.size * fit.estimate.dtype.itemsize)
        more = type(fit)(fit.problem, fit.key, total - fit.count, fit.batch_size, start=fit.count)
        fit = type(fit)(fit.problem, fit.key, total, drawn=jnp.concatenate([fit.drawn, more.drawn]))
    bias, error, _, _ = (jnp.where(fit.problem.valid, moment, jnp.nan) for moment in fit.moments)
    found = fit.estimate, fit.drawn, error, bias, fit.estimate - bias, fit.n_failed, fit.status
    return Figures(*map(fit.structure.restore, found))


class _Nothing(Statistic):
    """A statistic that every plan accepts, whatever the form of the data."""

    accepts_weights = True

    def __call__(self, *data: Data, weights: RowWeights = None) -> float:
        return 0.0


def _resample(task: Task, number: Array) -> Arrays:
    fit = task.resampling()
    return fit.problem.realize(fit.problem.draw(fit.key, number))


def _test(task: Task, null: Value, method: Method, alternative: str) -> TestResult:
    fit = task.resampling()
    p, quality = inverted(method.resolve(fit), fit, spread_over(null, fit.structure, "null"), alternative)
    restore = fit.structure.restore
    return TestResult(restore(fit.estimate), restore(p), status=restore(quality.status))
