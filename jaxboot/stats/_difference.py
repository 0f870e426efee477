"""One statistic of two models on the same rows, subtracted."""

import functools
import operator
from collections.abc import Sequence
from typing import ClassVar

import jax
from jax import Array

from jaxboot import stats
from jaxboot._base import checks
from jaxboot._base.record import is_array, is_traced
from jaxboot._base.types import Arrays, Data, DataFunction, Value
from jaxboot._resamples import Draws, Units
from jaxboot.stats._means import Finish, FromMeans
from jaxboot.stats._statistic import (
    Bound,
    Editor,
    Function,
    RowWeights,
    Statistic,
    StatisticLike,
    Structured,
    arguments,
)
from jaxboot.stats._streamed import Moments, Streamed, streamed
from jaxboot.stats._tallies import Reweighted


def _three(data: Arrays) -> tuple[Arrays, ...]:
    if isinstance(data, dict) and not is_traced(data):  # a transformation would have sorted its columns
        data = tuple(data.values())
    elif is_array(data) and (table := jax.tree.leaves(data)[0]).shape[1:] == (3,):
        data = tuple(table.T)
    if type(data) is not tuple or len(data) != 3:
        raise ValueError("stats.difference takes three arrays. Pass data as a tuple (y_true, a, b).")
    return data


def _subtracted(function: DataFunction, truth: Data, first: Data, second: Data, **options: RowWeights) -> Value:
    return jax.tree.map(operator.sub, function(truth, first, **options), function(truth, second, **options))


class _OfFunction(Function):
    """A plain function stays one, so that it may still run in Python."""

    default_plan: ClassVar[str] = "paired"

    def arrange(self, data: Arrays) -> Arrays:
        return _three(data)


class Difference(Statistic):
    """The statistic of (y_true, a) less that of (y_true, b)."""

    statistic: Statistic
    default_plan: ClassVar[str] = "paired"

    def __call__(self, *data: Data, weights: RowWeights = None) -> Value:
        return _subtracted(self.statistic, *data, **({} if weights is None else {"weights": weights}))

    def _pairs(self, data: Arrays) -> list[Arrays]:
        truth, *models = _three(data)
        return [self.statistic.arrange((truth, model)) for model in models]

    def arrange(self, data: Arrays) -> Arrays:
        self._pairs(data)
        return _three(data)

    def _encode(self, data: Arrays) -> Arrays:
        return self.statistic._encode(data)

    def _check(self, data: Arrays) -> None:
        for pair in self._pairs(data):
            self.statistic._check(pair)

    def _is_random(self) -> bool:
        return self.statistic._is_random()

    def _rekeyed(self, key: Array) -> Statistic:
        return self._replace(statistic=self.statistic._rekeyed(key))

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundDifference(self, data, observed, separate)


class _OfWeighted(Difference):
    """The difference of a statistic that accepts weights."""

    accepts_weights: ClassVar[bool] = True


class _OfStructured(Difference, Structured):
    """The difference of a statistic that allows for padding."""

    __call__ = Structured.__call__


class _OfMeans(FromMeans, _OfStructured):
    """A difference of functions of means is one too."""

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        assert isinstance(self.statistic, FromMeans)
        (a, of_a), (b, of_b) = (self.statistic._expand(*pair) for pair in self._pairs(data))  # type: ignore[misc]
        return {"a": a, "b": b}, lambda means, n: jax.tree.map(operator.sub, of_a(means["a"], n), of_b(means["b"], n))

    def _streamed(self, *data: Arrays) -> Streamed:
        assert isinstance(self.statistic, FromMeans)
        a, b = (streamed(self.statistic, *arguments(pair)) for pair in self._pairs(data))

        def finish(moments: Moments) -> Value:
            return jax.tree.map(operator.sub, a.finish(moments), b.finish(moments._replace(first=a.width)))

        return Streamed(a.columns + b.columns, a.terms + [tuple(a.width + j for j in t) for t in b.terms], finish)


class _BoundDifference(Reweighted):
    def __init__(self, statistic: Difference, data: Arrays, observed: Draws, separate: bool) -> None:
        super().__init__(statistic, data, observed, separate)
        self.parts = [statistic.statistic.bind(pair, observed, False) for pair in statistic._pairs(self.data)]
        vars(self).update(standard_error_rule=self.parts[0].standard_error_rule, smooth=self.parts[0].smooth)

    def __call__(self, draws: Draws) -> Value:
        return jax.tree.map(operator.sub, *(part(draws) for part in self.parts))

    def delta_error(self, draws: Draws) -> Array | None:
        return super().delta_error(draws) if self.smooth and self.statistic.accepts_weights else None

    def editor(self, units: Sequence[Units]) -> Editor:
        first, second = (part.editor(units) for part in self.parts)
        return lambda edits: first(edits) - second(edits)


def difference(statistic: StatisticLike) -> Statistic:
    """For data (y_true, a, b): the statistic of (y_true, a) less that of (y_true, b), on the same resampled rows.

    It compares two models on one test set, and keeps the shortcuts of the statistic itself.

    >>> gain = jb.stats.difference("accuracy")
    >>> float(gain([0, 1, 1, 0], [0, 1, 1, 1], [0, 0, 0, 1]))
    0.5
    """
    if isinstance(statistic, str):
        named = {name: value for name, value in vars(stats).items() if getattr(value, "default_plan", None)}
        if statistic not in named and isinstance(getattr(stats, statistic, None), Statistic):
            raise ValueError(
                f"stats.difference compares two models, and {statistic!r} is no metric. For two samples, pass "
                "a function such as lambda x, y: np.median(x) - np.median(y), with plan='independent' or 'paired'."
            )
        statistic = named[checks.choice("statistic", statistic, named)]
    if isinstance(statistic, type) and issubclass(statistic, Statistic):
        statistic = statistic()
    if isinstance(statistic, Statistic):
        if isinstance(statistic, Structured):
            return (_OfMeans if isinstance(statistic, FromMeans) else _OfStructured)(statistic)
        return (_OfWeighted if statistic.accepts_weights else Difference)(statistic)
    if not callable(statistic):
        raise TypeError(
            f"statistic must be a function of (y_true, prediction) or a name such as 'auc', not {statistic!r}."
        )
    return _OfFunction(functools.partial(_subtracted, statistic))
