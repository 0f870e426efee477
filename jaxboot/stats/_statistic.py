"""The protocol of a statistic, and its plain implementation on any function."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.components import flatten
from jaxboot._base.record import Record, is_traced
from jaxboot._base.types import Arrays, Data, DataFunction, Value
from jaxboot._compile.lapack import unsplit
from jaxboot._compile.settings import promotion
from jaxboot._numerics.layout import float_type, take
from jaxboot._numerics.picked import Picks
from jaxboot._resamples import Draws, LeadingRows, NewData, Rows, Selection, Units, Weights, n_rows
from jaxboot.stats._shapes import as_arrays, as_counts, widened

# (sample, unit, step): add `step` copies of one unit. A Python int is −1 or 1; an array may be any number.
Edit = tuple[int, Array, int | Array]
Editor = Callable[[Sequence[Edit]], Array]
# A weight for each row, or a tuple of such for independent samples.
RowWeights: TypeAlias = ArrayLike | tuple[ArrayLike, ...] | None
# What `Bound.pattern` keeps of a draw: the draws themselves, or arrays that were worked out from them.
Pattern: TypeAlias = Draws | list[Array | Sequence[Array]]


class UntraceableError(TypeError):
    """JAX cannot trace a user's statistic."""


def arguments(data: Arrays) -> tuple[Arrays, ...]:
    """What a statistic is called with: a tuple is unpacked, and anything else is one argument."""
    return data if type(data) is tuple else (data,)


class Statistic(Record):
    """What is computed from a data set. A subclass declares its options as fields and defines `__call__`.

    Any plain function serves as well. A class is for options, weights or shortcuts (see `bind`).

    >>> class Moment(jb.stats.Statistic):
    ...     power: int
    ...     accepts_weights = True
    ...     def __call__(self, x, weights=None):
    ...         return jnp.average(x**self.power, weights=weights)
    >>> float(jb.jackknife([1, 2, 2], Moment(2)).estimate)
    3.0
    """

    accepts_weights: ClassVar[bool] = False  # `__call__` takes `weights=`: counts, one array for each sample
    default_plan: ClassVar[str | None] = None  # for a tuple of arrays: "paired" or "independent"

    def __call__(self, *data: Data, weights: RowWeights = None) -> Value:
        """The value on one data set: a number, an array or a pytree."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__(self, *data).")

    def arrange(self, data: Arrays) -> Arrays:
        """The data in the form that this statistic takes, or an error that says what it needs."""
        return data

    def _encode(self, data: Arrays) -> Arrays:
        """Numbers for any labels among a user's NumPy columns, which have their own types. It precedes `arrange`."""
        return data

    def _check(self, data: Arrays) -> None:
        """Refuse values that have no estimate, with the cause. The NumPy face calls it on arranged, complete rows."""

    def _is_random(self) -> bool:
        """Whether each resample needs a key of its own."""
        return False

    def _rekeyed(self, key: Array) -> "Statistic":
        """The same statistic with fresh randomness, which follows from its own and from `key`."""
        return self

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> "Bound":
        """Do what is needed once for this data set. A subclass of `Bound` can supply shortcuts."""
        return Bound(self, data, observed, separate)


# What users pass for a statistic: its name, a function of the data, a `Statistic` or its class.
StatisticLike: TypeAlias = str | DataFunction | Statistic | type[Statistic]


class Bound:
    """A statistic tied to one data set, which evaluates it on draws of that data's rows.

    >>> bound = jb.stats.mean.bind(jnp.array([1.0, 3.0]), (jb.plans.Weights(jnp.ones(2)),), False)
    >>> float(bound((jb.plans.Rows(jnp.array([1, 1])),)))
    3.0
    """

    standard_error_rule: ClassVar[str] = "jackknife"  # how the studentized method works by default
    smooth: ClassVar[bool] = True  # derivatives in the weights make sense
    renumbers: bool = False  # `on_pattern` numbers the rows by their values
    ascending: bool = False  # the rows are known to be in that order already

    def __init__(self, statistic: Statistic, data: Arrays, observed: Draws, separate: bool) -> None:
        self.statistic, self.observed, self.separate = statistic, observed, separate
        self.data: Any = widened(data)  # in a structure that only a subclass knows
        self.samples = tuple(self.data) if separate else (self.data,)

    def __call__(self, draws: Draws) -> Value:
        """The statistic of one resample."""
        samples, weights, weighted = [], [], False
        for draw, sample in zip(draws, self.samples, strict=True):
            if isinstance(draw, Selection):
                samples.append(draw.take(sample))
                weights.append(draw.mask())
            else:
                samples.append(sample)
                weights.append(draw.weights)
            weighted |= weights[-1] is not None
        data = arguments(tuple(samples) if self.separate else samples[0])
        if not weighted:
            return self.statistic(*data)
        self.require_weights("This plan or method reweights the rows")
        filled = tuple(
            jnp.ones(n_rows(s), self.dtype) if w is None else w.astype(self.dtype)
            for s, w in zip(samples, weights, strict=True)
        )
        return self.statistic(*data, weights=filled if self.separate else filled[0])

    @property
    def dtype(self) -> np.dtype:
        """The float type of weights: that of the data, if it has one."""
        floats = [leaf.dtype for leaf in jax.tree.leaves(self.data) if jnp.issubdtype(leaf.dtype, jnp.floating)]
        return jnp.result_type(np.float32, *floats) if floats else float_type()

    def require_weights(self, reason: str) -> None:
        """Refuse a statistic that cannot be reweighted."""
        if not self.statistic.accepts_weights:
            raise ValueError(
                f"{reason}, so statistic must accept weights. Use a named statistic, or write it as "
                "stats.Weighted(lambda data, weights: ...) or stats.OfMeans(features, finish)."
            )

    def observed_weights(self) -> list[Array]:
        """The weight of every row in the data set itself, for each sample."""
        return [d.counts(n_rows(s), self.dtype) for d, s in zip(self.observed, self.samples, strict=True)]

    def editor(self, units: Sequence[Units]) -> Editor:
        """A function that gives the change in the flattened statistic when a few units come or go."""
        estimate = flatten(self(self.observed))
        plain = all(u.of_row is None and u.copies is None for u in units)

        def change(edits: Sequence[Edit]) -> Array:
            by_rows = plain and not self.statistic.accepts_weights and all(type(e[2]) is int for e in edits)
            draws = _edit_rows(units, edits) if by_rows else self._edit_weights(units, edits)
            value = flatten(self(draws))
            if value.shape != estimate.shape:
                raise ValueError(
                    f"statistic has {estimate.size} components on the data and {value.size} when the jackknife "
                    "changes the number of rows. Its shape must not depend on that, or use method='percentile'."
                )
            return value - estimate

        return change

    def _edit_weights(self, units: Sequence[Units], edits: Sequence[Edit]) -> Draws:
        before = self.observed_weights()
        after = list(before)
        for sample, unit, step in edits:
            of_row, copies = units[sample].of_row, units[sample].copies
            member = (lax.iota(np.int32, before[sample].size) if of_row is None else of_row) == unit
            share = step if copies is None else step / jnp.maximum(take(copies, unit), 1).astype(self.dtype)
            after[sample] = after[sample] + jnp.where(member, before[sample] * share, 0)
        return tuple(Weights(weights) for weights in after)

    def delta_error(self, draws: Draws) -> Array | None:
        """A shortcut to the flattened delta-method standard error of an iid resample, or None."""
        return None

    def _refit(self, draw: NewData) -> tuple[Value, Array] | None:
        """A shortcut to the statistic of new data and to its flattened delta-method standard error, or None."""
        return None

    def pattern(self, draws: Draws) -> Pattern:
        """What can be worked out once from an iid draw that many data sets of this shape will share."""
        return draws

    def on_pattern(self, pattern: Pattern) -> Value:
        """The statistic of a resample with that pattern. Rows may be numbered in any order that suits."""
        assert isinstance(pattern, tuple)
        return self(pattern)

    def picks(self, patterns: Pattern) -> tuple[Array, Picks] | None:
        """For patterns stacked on a first axis: a table and how their statistics are read from it, if they are."""
        return None


def _edit_rows(units: Sequence[Units], edits: Sequence[Edit]) -> Draws:
    draws: list[Selection] = []
    for number, sample in enumerate(units):
        gone = [unit for s, unit, step in edits if s == number and step < 0]
        added = [unit[None] for s, unit, step in edits if s == number and step > 0]
        rows = lax.iota(np.int32, sample.count - len(gone))
        for unit in gone if len(gone) < 2 else jnp.sort(jnp.stack(gone)):
            rows = rows + (rows >= unit)
        draws.append(Rows(jnp.concatenate([rows, *added])) if gone or added else LeadingRows(sample.count))
    return tuple(draws)


def call_traced(function: DataFunction, *args: object) -> Value:
    """Call a user's statistic, and explain if JAX cannot trace it. Lists count as arrays."""
    message = (
        "statistic cannot be traced by JAX. Write it with jax.numpy in place of NumPy or SciPy, with "
        "jnp.where in place of `if` and boolean indexing, and without float() or int() on the data."
    )
    with checks.traceable(message, UntraceableError):
        value = (unsplit(function) if is_traced(args) else function)(*args)
    if type(value) is list and all(np.shape(entry) == () for entry in value if not isinstance(entry, dict)):
        return value if any(isinstance(entry, dict) for entry in value) else jnp.asarray(value)
    return value


class Function(Statistic):
    """A plain function of the data."""

    function: DataFunction

    def __call__(self, *data: Data, weights: RowWeights = None) -> Value:
        return call_traced(self.function, *data)


class Weighted(Statistic):
    """A statistic of weighted rows, `function(*data, weights)`.

    The weights are counts: a weight of 2 stands for two copies of the row, and the data itself has weights of
    1. With independent samples, `weights` is a tuple with an array for each.

    >>> harmonic = jb.stats.Weighted(lambda x, w: w.sum() / (w / x).sum())
    >>> float(harmonic(jnp.array([1.0, 4.0, 4.0])))
    2.0
    """

    function: DataFunction
    accepts_weights: ClassVar[bool] = True

    def __call__(self, *data: Data, weights: RowWeights = None) -> Value:
        if weights is None:
            weights = jnp.ones(n_rows(data))
        return call_traced(self.function, *data, weights)

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _AlwaysWeighted(self, data, observed, separate)


class _AlwaysWeighted(Bound):
    def __call__(self, draws: Draws) -> Value:
        if not all(isinstance(draw, Selection) and draw.mask() is None for draw in draws):
            return super().__call__(draws)
        samples = tuple(d.take(s) for d, s in zip(draws, self.samples, strict=True))  # type: ignore[union-attr]
        ones = tuple(jnp.ones(n_rows(sample), self.dtype) for sample in samples)
        if self.separate:
            return self.statistic(*samples, weights=ones)
        return self.statistic(*arguments(samples[0]), weights=ones[0])


class Structured(Statistic):
    """A statistic whose `Bound` does all the work, so that calling it is binding it."""

    accepts_weights: ClassVar[bool] = True
    _accepts_shares: ClassVar[bool] = True  # weights that are all below 1 count only relative to each other

    @promotion()
    def __call__(self, *data: Data, weights: RowWeights = None) -> Value:
        whole = self.arrange(self._encode(tuple(map(as_arrays, data)) if len(data) > 1 else as_arrays(data[0])))
        whole = jax.tree.map(jnp.asarray, whole)
        lengths = [n_rows(part) for part in arguments(whole)]
        separate = isinstance(weights, tuple) or len(set(lengths)) > 1
        draws: Draws = tuple(map(LeadingRows, lengths if separate else lengths[:1]))
        if weights is not None:
            parts = zip(weights if isinstance(weights, tuple) else (weights,), lengths, strict=False)
            draws = tuple(Weights(as_counts(w, n, self._accepts_shares)) for w, n in parts)
        return self.bind(whole, draws, separate)(draws)
