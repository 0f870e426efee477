"""Replicates that are drawn once and summarised any number of ways."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.components import flatten, host_flatten
from jaxboot._base.record import Record, is_traced
from jaxboot._base.table import Table, Tabular, cell, digits_for
from jaxboot._compile.staging import staged
from jaxboot._engine.resampling import require_memory
from jaxboot._inference.arguments import prepare
from jaxboot._inference.interval import Source, loop_sizes, open_source, summarize
from jaxboot._inference.limits import inverted
from jaxboot._inference.results import Flagged, labelled_rows, spread_over
from jaxboot.methods._method import Method, as_method
from jaxboot.plans import Plan
from jaxboot.random._cipher import as_key
from jaxboot.stats import Statistic


class Bootstrap(Flagged, Tabular, Record):
    """The replicates of a statistic, with what is needed to redraw any resample.

    `replicates` has the statistic's structure after a first axis of resamples. `standard_error`, `bias` and
    `bias_corrected` come from the finite ones, and `n_failed` counts the rest.

    >>> fit = jb.core.bootstrap(jnp.arange(20.0), "mean", n_resamples=999, key=jax.random.key(0))
    >>> fit.replicates.shape, bool(fit.interval("percentile").low < 9.5)
    ((999,), True)
    """

    estimate: Any
    replicates: Any
    standard_error: Any
    bias: Any
    bias_corrected: Any
    n_failed: Any
    status: Any
    key: Array
    n_resamples: int
    _data: Any
    _statistic: Statistic
    _plan: Plan
    _batch_size: int | None

    def _source(self, replicates: Any = None) -> Source:
        return (
            self._data,
            self._statistic,
            self._plan,
            self.key,
            self.n_resamples,
            self._batch_size,
            replicates,
        )

    def _drawn(self) -> Source:
        join = flatten if is_traced(self.replicates) else host_flatten
        return self._source(join(self.replicates, 1))

    def interval(self, method: Any = "bca", *, level: Any = 0.95, side: str = "two-sided") -> Any:
        """An `Interval` from these replicates, or a dict of them for a list of methods."""
        return summarize(self._drawn(), method, level, side)

    def p_value(self, null: Any = 0.0, *, method: Any = "bca", alternative: str = "two-sided") -> Any:
        """The least error rate at which the method's interval excludes `null`. It is never 0."""
        return p_value_of(self._drawn(), as_null(null), method, alternative)[0]

    def resample(self, b: Any) -> Any:
        """The data set whose statistic is `replicates[b]`. A plan that yields weights gives those."""
        if not is_traced(b):
            b = np.uint32(checks.whole("b", b, -self.n_resamples, checks.MAX_COUNT) + (b < 0) * self.n_resamples)
            if b >= self.n_resamples:
                raise ValueError(f"b must be below n_resamples={self.n_resamples}, not {b}. See extend().")
        return staged(_resample, self._source(), b)

    def extend(self, n_more: int) -> Self:
        """A new `Bootstrap` with more resamples: the one that a longer run would have given."""
        total = checks.whole("n_resamples + n_more", self.n_resamples + checks.whole("n_more", n_more))
        return self._replace(n_resamples=total, **staged(_figures, self._drawn(), total))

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


def bootstrap(
    data: Any,
    statistic: Any,
    *,
    plan: Any = None,
    n_resamples: int = 9999,
    key: Array,
    batch_size: int | None = None,
) -> Bootstrap:
    """The replicates of a statistic, as a pure function of the data and the key.

    The arguments are those of `jaxboot.bootstrap`.

    >>> error = jax.jit(lambda x, key: jb.core.bootstrap(x, "mean", key=key).standard_error)
    >>> round(float(error(jnp.arange(100.0), jax.random.key(0))))
    3
    """
    return from_source((*prepare(data, statistic, plan), as_key(key), *loop_sizes(n_resamples, batch_size), None))


def from_source(source: Source) -> Bootstrap:
    """The `Bootstrap` of a source, whose replicates are drawn here unless it has them."""
    data, statistic, plan, key, count, batch_size, _ = source
    figures = staged(_figures, source, count)
    return Bootstrap(
        **figures,
        key=key,
        n_resamples=count,
        _data=data,
        _statistic=statistic,
        _plan=plan,
        _batch_size=batch_size,
    )


def as_null(null: Any) -> Any:
    """A null value with arrays for its numbers, so that another value needs no new program."""
    if isinstance(null, list) and not is_traced(null):
        null = np.asarray(null)
    try:
        return jax.tree.map(lambda v: v if is_traced(v) else np.asarray(v, float), null)
    except (TypeError, ValueError) as error:
        raise TypeError(f"null must be a number, or numbers shaped like the statistic, not {null!r}.") from error


def p_value_of(source: Source, null: Any, method: Any, alternative: str) -> tuple[Any, Array]:
    """The p-value by inversion, and its flags."""
    return staged(_p_value, source, null, as_method(method), checks.alternative(alternative))


def _figures(source: Source, total: int) -> dict[str, Any]:
    fit = open_source(source)
    if total > fit.count:
        require_memory(total, fit.estimate.size * fit.estimate.dtype.itemsize)
        more = type(fit)(fit.problem, fit.key, total - fit.count, fit.batch_size, start=fit.count)
        fit = type(fit)(fit.problem, fit.key, total, drawn=jnp.concatenate([fit.drawn, more.drawn]))
    bias, error, _, _ = (jnp.where(fit.problem.valid, moment, jnp.nan) for moment in fit.moments)
    figures = {
        "estimate": fit.estimate,
        "replicates": fit.drawn,
        "standard_error": error,
        "bias": bias,
        "bias_corrected": fit.estimate - bias,
        "n_failed": fit.n_failed,
        "status": fit.status,
    }
    return {name: fit.structure.restore(value) for name, value in figures.items()}


def _resample(source: Source, number: Array) -> Any:
    fit = open_source(source)
    return fit.problem.realize(fit.problem.draw(fit.key, number))


def _p_value(source: Source, null: Any, method: Method, alternative: str) -> tuple[Any, Any]:
    fit = open_source(source)
    p, quality = inverted(method.resolve(fit), fit, spread_over(null, fit.structure, "null"), alternative)
    return fit.structure.restore(p), quality.status
