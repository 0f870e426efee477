"""Functions of order statistics: the data is ranked once, and no resample is sorted."""

from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import checks
from jaxboot._base.components import flatten
from jaxboot._base.types import Arrays, DataFunction, Level, Value
from jaxboot._numerics import selection
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.layout import take
from jaxboot._numerics.picked import Picks
from jaxboot._numerics.reduce import divide, masked
from jaxboot._resamples import Draw, Draws, Selection, Units, Weights
from jaxboot._resamples.multinomial import Counted
from jaxboot.stats._shapes import one_sample, representable
from jaxboot.stats._statistic import Bound, Edit, Editor, Pattern, Statistic, Structured, arguments, call_traced

Size: TypeAlias = int | Array  # a number of rows, which is traced for padded data
Located: TypeAlias = Array | Sequence[Array]  # the ranks that a summary reads


class Ranked:
    """One column in ascending order, with any padding at the end. `first` says that a table of counts has its order."""

    def __init__(self, column: Array, observed: Draw, first: bool) -> None:
        self.n, self.observed, self.first = column.shape[0], observed, first
        mask = observed.mask() if isinstance(observed, Selection) else None
        self.values = column if mask is None else jnp.where(mask, column, jnp.finfo(column.dtype).max)
        if isinstance(observed, Counted) and first:
            self.ordered, self.order = take(column, observed.order), observed.order
        else:
            self.ordered, self.order = selection.sort(self.values), selection.order(self.values)
        places = lax.iota(selection.rank_type(self.n), self.n)
        self.ranks = jnp.zeros_like(places).at[self.order].set(places, unique_indices=True)

    def drawn_ranks(self, draw: Selection, renumbered: bool) -> Array:
        """The ranks in a resample, with the highest possible rank for padding."""
        ranks = draw.positions().astype(self.ranks.dtype) if renumbered else draw.take(self.ranks)
        mask = draw.mask()
        return ranks if mask is None else jnp.where(mask, ranks, self.n - 1)

    def at(self, draw: Draw, places: Array) -> Array:
        """The order statistics, from 0, of the observed rows or of a table of counts. An empty table gives NaN."""
        if not isinstance(draw, Counted):
            return take(self.ordered, jnp.clip(places, 0, self.n - 1))
        last = draw.observed.sum(dtype=np.int32) - 1
        ranks = draw.ranks_at(jnp.clip(places, 0, jnp.maximum(last, 0)).ravel(), None if self.first else self.order)
        return jnp.where(last < 0, jnp.nan, take(self.ordered, ranks).reshape(places.shape))

    def window_mean(self, weights: Array, start: Array, stop: Array) -> Array:
        """The mean of the weighted data's quantile function between two cumulative weights."""
        ends = jnp.cumsum(take(weights, self.order))
        starts = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
        overlap = jnp.maximum(jnp.minimum(ends, stop) - jnp.maximum(starts, start), 0)
        # Offsets from a value in the window keep tied data exact.
        origin = take(self.ordered, jnp.argmax(overlap))
        return origin + jnp.where(overlap > 0, overlap * (self.ordered - origin), 0).sum() / overlap.sum()


class FromRanks(Structured):
    """A function of summaries of each ranked column."""

    def _locate(self, column: Ranked, ranks: Array, size: Size) -> Located:
        """What the summary needs to know of a resample's ranks. It must not depend on the column's values."""
        return ranks

    def _of_rows(self, column: Ranked, located: Located, size: Size) -> Array:
        """The summary of a resample, from what `_locate` found."""
        raise NotImplementedError

    def _of_weights(self, column: Ranked, weights: Array) -> Array:
        """The summary of the weighted column."""
        raise NotImplementedError

    def _leaver(self, column: Ranked, size: Size) -> Callable[[Array], Array]:
        """A function from a rank to the summary of the column without it."""
        raise NotImplementedError

    def _of_counts(self, column: Ranked, draw: Counted) -> Array:
        """The summary of a table of counts."""
        return self._of_weights(column, draw.counts(column.n, column.ordered.dtype))

    def _counted_leaver(self, column: Ranked, table: Counted) -> Callable[[Array], Array]:
        """A function from a value to the summary of the table without one observation of it."""
        raise NotImplementedError

    def _combine(self, *summaries: Arrays) -> Value:
        """The statistic, from the summaries of each argument."""
        return summaries[0]

    def arrange(self, data: Arrays) -> Arrays:
        return one_sample(data, {Median: "median", TrimmedMean: "trimmed_mean"}.get(type(self), "quantile"))

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return BoundRanks(self, data, observed, separate)


class OfRanks(FromRanks):
    """`finish(quantiles)`, with NumPy's default interpolation between order statistics.

    `probabilities` is one number or a list; 0 gives the minimum and 1 the maximum. `finish` gets one argument
    for each argument of the data, and may be left out.

    >>> interquartile_range = jb.stats.OfRanks([0.25, 0.75], lambda q: q[1] - q[0])
    >>> float(interquartile_range([1, 2, 3, 4, 5]))
    2.0
    """

    probabilities: Level
    finish: DataFunction | None = None

    def __post_init__(self) -> None:
        checked = checks.probability("probabilities", self.probabilities, closed=True)
        self._set(probabilities=checked)

    def arrange(self, data: Arrays) -> Arrays:
        return representable(data) if self.finish and len(arguments(data)) > 1 else super().arrange(data)

    def _combine(self, *summaries: Arrays) -> Value:
        return summaries[0] if self.finish is None else call_traced(self.finish, *summaries)

    def _places(self, column: Ranked, size: Size) -> tuple[Array, Array]:
        """For each quantile, the order statistic at or below it and the way from there to the next."""
        position = jnp.asarray(self.probabilities, column.ordered.dtype).reshape(-1) * (size - 1)
        place = jnp.floor(position)
        return place.astype(np.int32), position - place

    def _locate(self, column: Ranked, ranks: Array, size: Size) -> tuple[Array, Array]:
        return selection.neighbours(ranks, self._places(column, size)[0], column.n)

    def _of_rows(self, column: Ranked, located: Located, size: Size) -> Array:
        low, high = (take(column.ordered, ranks) for ranks in located)
        return self._between(low, high, self._places(column, size)[1])

    def _between(self, low: Array, high: Array, way: Array) -> Array:
        return jnp.where(way > 0, low + way * (high - low), low).reshape(np.shape(self.probabilities))

    def _of_weights(self, column: Ranked, weights: Array) -> Array:
        # With whole weights this is the interpolation above, and it extends continuously to any others.
        starts = jnp.asarray(self.probabilities, weights.dtype).reshape(-1) * (weights.sum() - 1)
        values = jax.vmap(lambda start: column.window_mean(weights, start, start + 1))(starts)
        return values.reshape(np.shape(self.probabilities))

    def _leaver(self, column: Ranked, size: Size) -> Callable[[Array], Array]:
        places = self._places(column, size - 1)[0]

        def without(rank: Array) -> Array:
            ranks = [jnp.minimum(p + (p >= rank), column.n - 1) for p in (places, places + 1)]
            return self._of_rows(column, ranks, size - 1)

        return without

    def _of_counts(self, column: Ranked, draw: Counted) -> Array:
        place, way = self._places(column, draw.size().astype(column.ordered.dtype))
        low, high = column.at(draw, jnp.stack([place, place + 1]))
        return self._between(low, high, way)

    def _counted_leaver(self, column: Ranked, table: Counted) -> Callable[[Array], Array]:
        place, way = self._places(column, table.size().astype(column.ordered.dtype) - 1)
        a, b, c = column.at(table, jnp.stack([place, place + 1, place + 2]))
        return lambda value: self._between(jnp.where(value <= a, b, a), jnp.where(value <= b, c, b), way)


class TrimmedMean(FromRanks):
    """The mean of each column without its ⌊cut·n⌋ lowest and highest values."""

    cut: float

    def _trimmed(self, size: Size) -> Array:
        # The nudge keeps a product that is whole in exact arithmetic from rounding down.
        return jnp.floor(size * self.cut * (1 + 4 * jnp.finfo(jnp.result_type(size, float)).eps))

    def _of_rows(self, column: Ranked, located: Located, size: Size) -> Array:
        ranks, cut = jnp.asarray(located), self._trimmed(size).astype(np.int32)
        (low, high), _ = selection.neighbours(ranks, jnp.stack([cut, size - 1 - cut]), column.n)
        origin = take(column.ordered, low)
        # The winsorised sum, less what the top tail adds to it. Taking the padding off too would cost digits.
        real = None if isinstance(size, int) and size == ranks.size else lax.iota(np.int32, ranks.size) < size
        total = masked(real, take(column.ordered, jnp.clip(ranks, low, high)) - origin).sum()
        total -= cut * (take(column.ordered, high) - origin)
        return origin + divide(total, size - 2 * cut)

    def _of_weights(self, column: Ranked, weights: Array) -> Array:
        total = weights.sum()
        # Fractional weights that add up to n do so only to within rounding, which must not move the cut.
        whole = jnp.abs(total - jnp.round(total)) <= 256 * jnp.finfo(total.dtype).eps * total
        cut = self._trimmed(jnp.where(whole, jnp.round(total), total))
        return column.window_mean(weights, cut, total - cut)

    def _leaver(self, column: Ranked, size: Size) -> Callable[[Array], Array]:
        first = self._trimmed(size - 1).astype(np.int32)
        last = size - 1 - first
        places = lax.iota(np.int32, column.n)
        origin = take(column.ordered, first)
        total = jnp.where((places >= first) & (places <= last), column.ordered - origin, 0).sum()
        return lambda rank: (
            origin + divide(total - (take(column.ordered, jnp.clip(rank, first, last)) - origin), last - first)
        )

    def _counted_leaver(self, column: Ranked, table: Counted) -> Callable[[Array], Array]:
        size = table.size().astype(column.ordered.dtype)
        cut = self._trimmed(size - 1)
        mean = column.window_mean(table.counts(column.n, size.dtype), cut, size - cut)
        low, high = column.at(table, jnp.stack([cut, size - 1 - cut]).astype(np.int32))
        return lambda value: mean + (mean - jnp.clip(value, low, high)) / (size - 1 - 2 * cut)


class BoundRanks(Bound):
    # The jackknife does not estimate a quantile's standard error, and nesting is cheap here.
    standard_error_rule: ClassVar[str] = "bootstrap"
    smooth: ClassVar[bool] = False

    def __init__(self, statistic: Statistic, data: Arrays, observed: Draws, separate: bool) -> None:
        super().__init__(statistic, data, observed, separate)
        assert isinstance(statistic, FromRanks)
        self.rule = statistic
        self.arguments = arguments(data)

        def ranked(leaf: Array, draw: Draw) -> list[Ranked]:
            columns, in_order = faithful_floats(leaf).reshape(len(leaf), -1).T, getattr(draw, "sorts", None) is leaf
            return [Ranked(column, draw, in_order and j == 0) for j, column in enumerate(columns)]

        self.columns = [
            [ranked(leaf, observed[self._sample(a)]) for leaf in jax.tree.leaves(argument)]
            for a, argument in enumerate(self.arguments)
        ]
        # Rows can be renumbered by rank only if each sample is a single column.
        self.renumbers = sum(len(leaf) for argument in self.columns for leaf in argument) == len(observed)

    def _sample(self, argument: int) -> int:
        return argument if self.separate else 0

    def _combine(self, summarize: Callable[[Ranked, int], Array]) -> Value:
        summaries = []
        for a, argument in enumerate(self.arguments):
            leaves, tree = jax.tree.flatten(argument)
            stacks = [jnp.stack([summarize(c, self._sample(a)) for c in part], -1) for part in self.columns[a]]
            shaped = [s.reshape(s.shape[:-1] + leaf.shape[1:]) for s, leaf in zip(stacks, leaves, strict=True)]
            summaries.append(jax.tree.unflatten(tree, shaped))
        return self.rule._combine(*summaries)

    def _locate(self, column: Ranked, draw: Selection, renumbered: bool) -> Located:
        return self.rule._locate(column, column.drawn_ranks(draw, renumbered), draw.size())

    def _summary(self, column: Ranked, draw: Draw, renumbered: bool = False) -> Array:
        if isinstance(draw, Counted) and isinstance(column.observed, Counted):
            return self.rule._of_counts(column, draw)
        if isinstance(draw, Weights):
            return self.rule._of_weights(column, draw.counts(column.n, column.ordered.dtype))
        return self.rule._of_rows(column, self._locate(column, draw, renumbered), draw.size())

    def __call__(self, draws: Draws) -> Value:
        # The observed rows are the same set under any numbering, which spares their ranking.
        renumbered = self.ascending or draws is self.observed
        return self._combine(lambda column, s: self._summary(column, draws[s], renumbered))

    def pattern(self, draws: Draws) -> Pattern:
        """With rows numbered by rank, the order statistics' places do not depend on the data."""
        if not self.renumbers:
            return draws
        columns = [column for argument in self.columns for leaf in argument for column in leaf]
        return [self._locate(column, draw, True) for column, draw in zip(columns, draws, strict=True)]  # type: ignore[arg-type]

    def on_pattern(self, pattern: Pattern) -> Value:
        if isinstance(pattern, tuple):
            return self(pattern)
        return self._combine(lambda column, s: self.rule._of_rows(column, pattern[s], self.observed[s].size()))

    def picks(self, patterns: Pattern) -> tuple[Array, Picks] | None:
        if not (isinstance(self.rule, OfRanks) and self.rule.finish is None and len(self.observed) == 1):
            return None
        column, (low, high) = self.columns[0][0][0], jax.tree.leaves(patterns)
        return column.ordered, Picks(low, high, self.rule._places(column, self.observed[0].size())[1])

    def editor(self, units: Sequence[Units]) -> Editor:
        general = super().editor(units)
        weighted = any(isinstance(d, Weights) and not isinstance(d, Counted) for d in self.observed)
        if weighted or any(u.of_row is not None for u in units):
            return general
        estimate = flatten(self(self.observed))
        # A table's sums are made here, outside the jackknife's loop.
        counted = {
            column: (self.rule._counted_leaver(column, column.observed), self._summary(column, column.observed))
            for argument in self.columns
            for leaf in argument
            for column in leaf
            if isinstance(column.observed, Counted)
        }

        def change(edits: Sequence[Edit]) -> Array:
            sample, row, step = edits[0]
            if len(edits) > 1 or type(step) is not int or step > 0:
                return general(edits)

            def summarize(column: Ranked, s: int) -> Array:
                if column in counted:
                    without, whole = counted[column]
                    return without(take(column.values, row)) if s == sample else whole
                if s != sample:
                    return self._summary(column, self.observed[s], True)
                return self.rule._leaver(column, self.observed[s].size())(take(column.ranks, row))

            return flatten(self._combine(summarize)) - estimate

        return change


def quantile(q: Level) -> Statistic:
    """The quantile of each column at `q`, one probability or a list, as `numpy.quantile` computes it.

    >>> float(jb.stats.quantile(0.25)([1, 2, 3, 4, 5]))
    2.0
    """
    return OfRanks(checks.probability("q", q, closed=True))


def trimmed_mean(cut: float = 0.2) -> Statistic:
    """The mean of each column without its ⌊cut·n⌋ lowest and ⌊cut·n⌋ highest values.

    >>> float(jb.stats.trimmed_mean(0.2)([1, 2, 3, 4, 100]))
    3.0
    """
    if not 0 <= cut < 0.5:
        raise ValueError(f"cut is the share trimmed from each end, at least 0 and below 0.5, not {cut!r}.")
    return TrimmedMean(float(cut))


class Median(OfRanks):
    """The median of each column.

    >>> float(jb.stats.median([1, 2, 4, 100]))
    3.0
    """

    probabilities: Level = 0.5


median = Median()
