"""The named statistics that are functions of means."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxboot._base.components import Structure, as_float
from jaxboot._base.types import Arrays, Value
from jaxboot._numerics.integers import offsets
from jaxboot._numerics.reduce import root, unit_scaled
from jaxboot.stats._means import Finish, FromMeans
from jaxboot.stats._shapes import one_sample, two_columns, two_samples
from jaxboot.stats._streamed import Moments, Streamed, powers, width_of

_MERGED = 48  # merged sums are compensated, and round like plain ones of about this many rows


def standardized(x: Array) -> tuple[Array, Array]:
    """Each column about a central value and within ±1, and its divisor. Powers then neither cancel nor overflow."""
    x, rough = jnp.asarray(x), as_float(x)
    # The value nearest the mean. The mean itself may lie far from all the rows of a resample that misses an outlier.
    nearest = jnp.argmin(jnp.abs(rough - rough.mean(axis=0, keepdims=True)), axis=0, keepdims=True)
    return unit_scaled(offsets(x, lax.stop_gradient(jnp.take_along_axis(x, nearest, axis=0, mode="clip"))))


def _terms(size: Array, column: Array) -> Array:
    """How many terms a sum has. A row that stands for many observations is still one."""
    return jnp.minimum(size, len(column))


def central_square(first: Array, second: Array, n: Array | int) -> Array:
    """The plug-in variance from two raw moments. What lies within the rounding of their sums is zero."""
    rounding = jnp.minimum(jnp.finfo(second.dtype).eps * (8 + n / 2), 0.01)
    variance = second - first**2
    return jnp.where(variance <= rounding * second, 0, variance)


def _streamed_powers(data: Arrays, degree: int, finish: Callable[[list[Array], Array, Array], Array]) -> Streamed:
    """`finish(moments, unit, n)` of all columns at once, from their raw moments up to `degree` in that unit."""
    structure, count = Structure.of(data).without_leading(1), width_of(data)

    def of_sums(m: Moments) -> Value:
        moments = [m.of(powers(count, k + 1)) for k in range(degree)]
        return structure.restore(finish(moments, m.where(count).unit, m.size))

    return Streamed(jax.tree.leaves(data), powers(count, degree), of_sums)


class _Columnwise(FromMeans):
    """A statistic of one column, applied to every column of the data."""

    def arrange(self, data: Arrays) -> Arrays:
        return one_sample(data, type(self).__name__.lower())

    def _column(self, x: Array) -> tuple[Arrays, Finish]:
        raise NotImplementedError

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        leaves, tree = jax.tree.flatten(data[0])
        features, finishes = zip(*map(self._column, leaves), strict=True)
        return features, lambda means, n: jax.tree.unflatten(
            tree, [f(m, n) for f, m in zip(finishes, means, strict=True)]
        )


class Mean(_Columnwise):
    """The mean of each column.

    >>> float(jb.stats.mean([1, 2, 6]))
    3.0
    """

    def _column(self, x: Array) -> tuple[Arrays, Finish]:
        return x, lambda mean, _: mean


class Variance(_Columnwise):
    """The variance of each column, with divisor n − 1.

    >>> round(float(jb.stats.variance([1, 2, 6])), 3)
    7.0
    """

    ddof: int = 1

    def _column(self, x: Array) -> tuple[Arrays, Finish]:
        z, scale = standardized(x)

        def finish(means: tuple[Array, ...], sizes: tuple[Array, ...]) -> Array:
            (n,) = sizes
            return self._rescale(central_square(means[0], means[1], _terms(n, x)) * n / (n - self.ddof), scale)

        return (z, z**2), finish

    def _streamed(self, data: Arrays) -> Streamed:
        def finish(means: list[Array], unit: Array, n: Array) -> Array:
            return self._rescale(central_square(means[0], means[1], _MERGED) * n / (n - self.ddof), unit)

        return _streamed_powers(data, 2, finish)

    def _rescale(self, variance: Array, scale: Array) -> Array:
        return variance * scale * scale


class Std(Variance):
    """The standard deviation of each column, with divisor n − 1.

    >>> round(float(jb.stats.std([1, 3, 5])), 3)
    2.0
    """

    def _rescale(self, variance: Array, scale: Array) -> Array:
        return root(variance) * scale


class Skewness(_Columnwise):
    """The plug-in skewness m₃/m₂^1.5 of each column, where mₖ is the central moment with divisor n.

    >>> round(float(jb.stats.skewness([0, 0, 0, 1])), 3)
    1.155
    """

    def _column(self, x: Array) -> tuple[Arrays, Finish]:
        z, _ = standardized(x)
        return (z, z**2, z**3), lambda means, sizes: _skewness(means, _terms(sizes[0], x))

    def _streamed(self, data: Arrays) -> Streamed:
        return _streamed_powers(data, 3, lambda means, unit, n: _skewness(means, _MERGED))


def _skewness(means: Sequence[Array], n: Array | int) -> Array:
    first, second, third = means
    variance = central_square(first, second, n)
    return _over_spread(third - 3 * first * second + 2 * first**3, variance * root(variance))


class Correlation(FromMeans):
    """Pearson's correlation of two paired columns.

    >>> round(float(jb.stats.correlation([1, 2, 3], [1, 3, 2])), 3)
    0.5
    """

    default_plan: ClassVar[str] = "paired"

    def arrange(self, data: Arrays) -> Arrays:
        return two_columns(data, "correlation")

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        (x, _), (y, _) = map(standardized, jax.tree.leaves(data))
        if x.shape != y.shape:
            raise ValueError("'correlation' needs paired columns of one length, under plan='paired'.")

        features = {"x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y}
        return features, lambda m, sizes: _correlation(m, _terms(sizes[0], x))

    def _streamed(self, x: Array, y: Array) -> Streamed:
        names, terms = ("x", "y", "xx", "yy", "xy"), [(0,), (1,), (0, 0), (1, 1), (0, 1)]
        return Streamed([x, y], terms, lambda m: _correlation(dict(zip(names, m.of(terms), strict=True)), _MERGED))


def _correlation(m: dict[str, Array], n: Array | int) -> Array:
    spread = root(central_square(m["x"], m["xx"], n) * central_square(m["y"], m["yy"], n))
    return jnp.clip(_over_spread(m["xy"] - m["x"] * m["y"], spread), -1, 1)


class Ratio(FromMeans):
    """The ratio of the sums of two paired columns. For independent samples it is the ratio of their means.

    >>> float(jb.stats.ratio([1, 2, 3], [4, 4, 4]))
    0.5
    """

    default_plan: ClassVar[str] = "paired"

    def arrange(self, data: Arrays) -> Arrays:
        return two_samples(data, "ratio")

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        return data, lambda means, _: means[0] / means[1]


class MeanDifference(FromMeans):
    """The mean of the first sample less that of the second. They are independent unless `plan="paired"`.

    >>> float(jb.stats.mean_difference([4, 5, 6], [1, 3]))
    3.0
    """

    default_plan: ClassVar[str] = "independent"

    def arrange(self, data: Arrays) -> Arrays:
        return two_samples(data, "mean_difference")

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        # A common origin keeps a large shared offset out of the rounding.
        x, y = jax.tree.leaves(data)
        rough = as_float(y)
        origin = lax.stop_gradient(
            jnp.where(jnp.abs(rough[0]) > 1024 * jnp.ptp(rough, axis=0), y[0], jnp.zeros_like(y[0]))
        )
        return (offsets(x, origin), offsets(y, origin)), lambda means, _: means[0] - means[1]

    def _streamed(self, x: Array, y: Array) -> Streamed:
        structure, count = Structure.of((x, y)).without_leading(1), width_of((x, y))

        def finish(m: Moments) -> Array:
            frame = m.where(count)
            origins, means = map(structure.restore, (frame.origin, frame.unit * m.of(powers(count, 1))))
            return (origins[0] - origins[1]) + (means[0] - means[1])

        return Streamed([x, y], powers(count, 1), finish)


def _over_spread(moment: Array, spread: Array) -> Array:
    """A standardised moment, which constant data does not have."""
    return jnp.where(spread == 0, jnp.nan, moment / jnp.where(spread == 0, 1, spread))


mean = Mean()
variance = Variance()
std = Std()
skewness = Skewness()
correlation = Correlation()
ratio = Ratio()
mean_difference = MeanDifference()
