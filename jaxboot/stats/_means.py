"""Smooth functions of means: a resample costs one running sum for each feature."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.components import flatten
from jaxboot._base.types import Arrays, DataFunction, Value
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.layout import take
from jaxboot._numerics.reduce import divide, nonzero, root
from jaxboot._resamples import Draw, Draws, Units, Weights, n_rows
from jaxboot._resamples.clusters import clusters_of
from jaxboot._resamples.deferred import NARROW, Deferred, Tabulating
from jaxboot._resamples.rows import UniformRows
from jaxboot.stats._statistic import Bound, Edit, Editor, Pattern, Statistic, Structured, arguments, call_traced

_ROWS_AT_ONCE = 4

# From the means, in the features' own structure, and the sample sizes to the statistic.
Finish = Callable[..., Value]


class FromMeans(Structured):
    """A function of the means of features that are computed row by row."""

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        """The features, and the function of their means and of the sample sizes."""
        raise NotImplementedError

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return BoundMeans(self, data, observed, separate)


class OfMeans(FromMeans):
    """`finish(means)`, where `means` are the column means of `features(*data)`.

    `features` treats each row on its own and returns an array or a pytree of arrays; with independent samples,
    a tuple with an entry for each. With `sized=True` the call is `finish(means, n)`. In return for the
    declaration the jackknife takes linear time, standard errors come from automatic differentiation, and
    nested resampling is a matrix product.

    >>> geometric_mean = jb.stats.OfMeans(jnp.log, jnp.exp)
    >>> round(float(geometric_mean(jnp.array([1.0, 100.0]))), 3)
    10.0
    """

    features: DataFunction
    finish: DataFunction
    sized: bool = False
    _accepts_shares: ClassVar[bool] = False  # `finish` may make a total of the size

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        def finish(means: Arrays, sizes: tuple[Array, ...]) -> Value:
            size = (sizes if len(sizes) > 1 else sizes[0],) if self.sized else ()
            return call_traced(self.finish, means, *size)

        return call_traced(self.features, *data), finish


class _Columns:
    """The features of one sample, as offsets from an origin so that long sums stay accurate."""

    def __init__(self, features: Arrays, n: int, observed: Draw) -> None:
        leaves, self.tree = jax.tree.flatten(features)
        if any(jnp.shape(leaf)[:1] != (n,) for leaf in leaves):
            shapes = [jnp.shape(leaf) for leaf in leaves]
            raise ValueError(f"features must return arrays with the data's {n} rows, not of shapes {shapes}.")
        self.shapes = [leaf.shape[1:] for leaf in leaves]
        matrix = flatten([faithful_floats(leaf) for leaf in leaves], leading=1)
        # The point of the range nearest zero: no offset is larger than its value, so an outlier costs the other
        # rows no digits, and sums of zeros stay exactly zero.
        self.origin = lax.stop_gradient(jnp.clip(0, matrix.min(axis=0), matrix.max(axis=0)))
        self.matrix = matrix - self.origin
        self.narrow = matrix.shape[1] <= NARROW
        self.vectors = list(self.matrix.T) if self.narrow else self.matrix
        self.observed = observed
        self.table = observed.tabulate(self.matrix) if isinstance(observed, Tabulating) else None

    def sums(self, draw: Draw) -> Array:
        if isinstance(draw, Deferred) and (quick := draw.quick_total(self.matrix, self.table)) is not None:
            return quick
        if isinstance(draw, Weights) or not self.narrow:
            return draw.total(self.matrix)
        return jnp.stack(draw.total(self.vectors))

    def means(self, sums: Array, size: Array) -> Array:
        # One division of the whole sum keeps the means of integers correctly rounded, and so their ties exact.
        # Adding the zero keeps its derivative, and makes the mean of no rows NaN.
        return jnp.where(sums == 0, self.origin + sums / size, divide(size * self.origin + sums, size))

    def weights(self) -> Array:
        """How often the data holds each row."""
        return self.observed.counts(len(self.matrix), self.matrix.dtype)

    def pulls(self, units: Units, centre: Array) -> tuple[Array, Array]:
        """For one copy of each unit: the sum of its rows' distances from the centre, and their number."""
        clusters = clusters_of(self.observed)
        if clusters is not None and units.of_row is not None and self.table is not None:
            mass = clusters.sizes.astype(centre.dtype)
            return self.table - mass[:, None] * centre[None], mass
        mass = self.weights()
        pull = mass[:, None] * (self.matrix - centre)
        if units.of_row is not None:
            pull, mass = (jax.ops.segment_sum(v, units.of_row, units.count) for v in (pull, mass))
        if units.copies is None:
            return pull, mass
        copies = nonzero(units.copies).astype(mass.dtype)
        return pull / copies[:, None], mass / copies

    def rest(self) -> tuple[Array, Array]:
        """Where a row that occurs once all but makes up a feature's sum, and each feature's sum without such a row."""
        weights = self.weights()[:, None]
        terms = weights * self.matrix
        dominant = (jnp.abs(terms) > 0.99 * jnp.abs(terms).sum(axis=0)) & (weights <= 1)
        return dominant, jnp.where(dominant, 0, terms).sum(axis=0)

    def spare(self, row: Array, rest: tuple[Array, Array], size: Array, means: Array) -> Array:
        """The `means` without a row, taken from `rest` wherever subtracting that row would leave only rounding."""
        return jnp.where(take(rest[0], row), self.origin + rest[1] / size, means)

    def restore(self, flat: Array) -> Arrays:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        parts = [flat[end - int(np.prod(s)) : end].reshape(s) for end, s in zip(ends, self.shapes, strict=True)]
        return jax.tree.unflatten(self.tree, parts)


class BoundMeans(Bound):
    standard_error_rule: ClassVar[str] = "delta"

    def __init__(self, statistic: Statistic, data: Arrays, observed: Draws, separate: bool) -> None:
        super().__init__(statistic, data, observed, separate)
        assert isinstance(statistic, FromMeans)
        features, self._finish = statistic._expand(*arguments(self.data))
        if separate and not (isinstance(features, tuple | list) and len(features) == len(self.samples)):
            raise ValueError(
                "With plan='independent' the features must be a tuple with an entry for each sample. "
                "If the rows belong together, use plan='paired'."
            )
        parts = features if separate else (features,)
        self.columns = [_Columns(p, n_rows(s), d) for p, s, d in zip(parts, self.samples, observed, strict=True)]

    def _state(self, draws: Draws) -> tuple[list[Array], list[Array]]:
        """The sums of the offsets and the size, for each sample."""
        sums = [columns.sums(draw) for columns, draw in zip(self.columns, draws, strict=True)]
        return sums, [jnp.asarray(draw.size(), s.dtype) for draw, s in zip(draws, sums, strict=True)]

    def _means(self, sums: list[Array], sizes: list[Array]) -> list[Array]:
        return [c.means(s, n) for c, s, n in zip(self.columns, sums, sizes, strict=True)]

    def _value(self, means: list[Array], sizes: list[Array]) -> Value:
        parts = tuple(columns.restore(mean) for columns, mean in zip(self.columns, means, strict=True))
        return self._finish(parts if self.separate else parts[0], tuple(sizes))

    def _flat(self, means: list[Array], sizes: list[Array]) -> Array:
        return flatten(self._value(means, sizes))

    def __call__(self, draws: Draws) -> Value:
        sums, sizes = self._state(draws)
        return self._value(self._means(sums, sizes), sizes)

    def editor(self, units: Sequence[Units]) -> Editor:
        sums, sizes = self._state(self.observed)
        point = self._means(sums, sizes), sizes
        estimate = self._flat(*point)
        parts = zip(self.columns, units, sums, sizes, strict=True)
        pulls, masses = zip(*(columns.pulls(unit, total / size) for columns, unit, total, size in parts), strict=True)
        rests = {s: columns.rest() for s, columns in enumerate(self.columns) if units[s].of_row is None}

        def change(edits: Sequence[Edit]) -> Array:
            pulled, grown = [jnp.zeros_like(s) for s in sums], [jnp.zeros_like(n) for n in sizes]
            for sample, unit, step in edits:
                pulled[sample] += step * take(pulls[sample], unit)
                grown[sample] += step * take(masses[sample], unit)
            move = [p / (n + g) for p, n, g in zip(pulled, sizes, grown, strict=True)], grown
            means, counts = jax.tree.map(jnp.add, point, move)
            if len(edits) == 1 and type(step) is int and step < 0 and sample in rests:
                means[sample] = self.columns[sample].spare(unit, rests[sample], counts[sample], means[sample])
            direct = self._flat(means, counts) - estimate
            # In a large sample rounding swamps that difference. The derivative at the midpoint has no such
            # noise, and serves wherever the two agree to within it.
            slope = jax.jvp(self._flat, jax.tree.map(lambda p, m: p + m / 2, point, move), move)[1]
            noise = 4 * jnp.finfo(direct.dtype).eps * jnp.abs(estimate)
            return jnp.where(jnp.abs(direct - slope) <= noise, slope, direct)

        return change

    def delta_error(self, draws: Draws) -> Array:
        sums, sizes = self._state(draws)
        means = self._means(sums, sizes)
        narrow = sum(mean.size for mean in means) <= NARROW
        gradients = (jax.jacfwd if narrow else jax.jacrev)(self._flat)(means, sizes)
        reach = [jnp.abs(columns.matrix).max(axis=0) for columns in self.columns]
        scale = sum((jnp.abs(g) * r).sum(axis=-1) for g, r in zip(gradients, reach, strict=True))
        scale = lax.stop_gradient(nonzero(jnp.asarray(scale)))  # squares of these units cannot overflow
        variance = jnp.zeros_like(scale)
        for columns, draw, gradient, total, n in zip(self.columns, draws, gradients, sums, sizes, strict=True):
            squares = _squared_influence(columns, draw, gradient / scale[:, None], total / n)
            variance += squares / (n * (n - 1))
        # What a constant resample leaves is rounding alone.
        return scale * root(jnp.where(variance <= (4 * jnp.finfo(scale.dtype).eps) ** 2, 0, variance))

    def on_pattern(self, pattern: Pattern) -> Value:
        assert isinstance(pattern, tuple)
        # Inner replicates are only compared, within a tolerance, so they can skip the exact division.
        sums, sizes = self._state(pattern)
        means = [c.origin + s * (1 / n) for c, s, n in zip(self.columns, sums, sizes, strict=True)]
        return self._value(means, sizes)

    def pattern(self, draws: Draws) -> Draws:
        """Counts, so that many data sets times many patterns is one matrix product."""
        return tuple(
            Weights(draw.counts(columns.matrix.shape[0], columns.matrix.dtype))
            for draw, columns in zip(draws, self.columns, strict=True)
        )


def _squared_influence(columns: _Columns, draw: Draw, gradient: Array, centre: Array) -> Array:
    """The sum over a resample of (gradient · (features − centre))², for each component."""
    if columns.narrow and gradient.shape[0] <= NARROW:

        def squares(vectors: list[Array]) -> list[Array]:
            return [sum(row[j] * (v - centre[j]) for j, v in enumerate(vectors)) ** 2 for row in gradient]  # type: ignore[misc]

        layout = backend.current()
        if layout.shared_keys and layout.streaming and isinstance(draw, UniformRows):
            counts = draw.counts(len(columns.matrix), centre.dtype)
            return jnp.stack(_row_by_row(squares, list(columns.vectors), counts))
        return jnp.stack(draw.total(columns.vectors, squares))
    return draw.total(columns.matrix, lambda rows: jnp.dot(rows - centre, gradient.T, precision="highest") ** 2)


def _row_by_row(function: Callable[[list[Array]], list[Array]], vectors: list[Array], counts: Array) -> list[Array]:
    """The counted sum of a function that differs between resamples, and so is no matrix product.

    A step holds one number for each resample of each data set, so that many data sets fit in a tile.
    """
    short = -len(counts) % _ROWS_AT_ONCE
    padded = [jnp.pad(v, (0, short)) for v in (counts, *vectors)]

    def step(totals: list[Array], rows: list[list[Array]]) -> tuple[list[Array], None]:
        for count, *row in rows:
            totals = [t + jnp.where(count > 0, count * v, 0) for t, v in zip(totals, function(row), strict=True)]
        return totals, None

    zeros = [jnp.zeros_like(v) for v in function([v[0] for v in vectors])]
    return lax.scan(step, zeros, [[v[j::_ROWS_AT_ONCE] for v in padded] for j in range(_ROWS_AT_ONCE)])[0]
