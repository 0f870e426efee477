"""Resampling from a kernel density estimate."""

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from jaxboot._base.components import as_float
from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray, Arrays, Tree
from jaxboot._numerics.reduce import nonzero, root, unit_scaled
from jaxboot._resamples import Draws, NewData, UniformRows, Units, n_rows
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.random._cipher import fold_in
from jaxboot.random._continuous import normal


class Smoothed(Plan):
    """The rows that `Iid` draws, plus independent normal noise (Silverman and Young 1987).

    It steadies the standard error of a quantile. `bandwidth` is the noise's standard deviation: one number,
    one for each column, or a dict or tuple like the data; 0 leaves a column as it is. The default is
    Silverman's 0.9·min(sd, IQR/1.34)·n^−0.2 for each column. The noise adds its variance to the column's,
    unless `shrink=True` pulls each resample toward the data's mean by as much.

    >>> fit = jb.bootstrap([1.0, 2.0, 6.0], "median", plan=jb.plans.Smoothed(0.5), n_resamples=99, key=0)
    >>> len(set(fit.replicates))
    99
    """

    bandwidth: Tree[npt.ArrayLike] | None = None
    shrink: bool = False

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            widths = jax.tree.map(_checked, self.bandwidth, is_leaf=lambda v: v is None or isinstance(v, list))
            self._set(bandwidth=widths)

    def _widths(self, data: Arrays) -> list[Array]:
        columns, tree = jax.tree.flatten(data)
        if self.bandwidth is None:
            return [_silverman(column) for column in columns]
        given: object
        widths, given = jax.tree.flatten(self.bandwidth)
        if jax.tree_util.treedef_is_leaf(given):
            widths, given = widths * len(columns), tree
        if given != tree or any(w.shape not in ((), c.shape[1:]) for w, c in zip(widths, columns, strict=True)):
            raise ValueError(
                "bandwidth must be one number, or have an entry for each column in the form that data has: "
                "a list for a matrix, a dict for a dict or frame, a tuple for a tuple."
            )
        return [jnp.where(w >= 0, w, jnp.nan).astype(c.dtype) for w, c in zip(widths, columns, strict=True)]

    def sampler(self, data: Arrays) -> Sampler:
        data, n = jax.tree.map(as_float, data), n_rows(data)
        columns, tree = jax.tree.flatten(data)
        widths = self._widths(data)
        if self.shrink:
            columns, widths = map(list, zip(*map(_shrunk, columns, widths), strict=True))

        def draw(key: Array) -> NewData:
            rows = UniformRows(key, n, n).take(columns)
            noise = [normal(fold_in(key, j), column.shape, column.dtype) for j, column in enumerate(columns)]
            return NewData(
                jax.tree.unflatten(tree, [x + h[None] * z for x, h, z in zip(rows, widths, noise, strict=True)])
            )

        return draw

    def units(self, data: Arrays) -> tuple[Units, ...]:
        raise ValueError(
            "plan Smoothed has no jackknife, which this method needs: smoothing shifts the statistic, and BCa "
            "would take that shift for bias. Use method='percentile' or 'normal'."
        )

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        raise ValueError(
            "plan Smoothed cannot be nested, which this method needs: the estimate is not the true value of the "
            "smoothed population. Use method='percentile' or 'normal'."
        )


def _checked(width: object) -> AnyArray:
    if is_traced(width):
        return jnp.asarray(width)
    array = np.asarray(width)
    if array.dtype.kind not in "iuf" or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"bandwidth must be None, or hold finite numbers that are not negative, not {width!r}.")
    return array.astype(float)


def _deviation(column: Array) -> Array:
    units, scale = unit_scaled(column - column[:1])
    return scale * root(units.var(axis=0))


def _silverman(column: Array) -> Array:
    n = column.shape[0]
    deviation = _deviation(column) * (n / (n - 1)) ** 0.5
    low, high = jnp.quantile(column, jnp.array([0.25, 0.75], column.dtype), axis=0)
    return 0.9 * n**-0.2 * jnp.where(high > low, jnp.minimum(deviation, (high - low) / 1.34), deviation)


def _shrunk(column: Array, width: Array) -> tuple[Array, Array]:
    """The column and the bandwidth whose variances add up to the column's own."""
    deviation = _deviation(column)
    factor = jnp.where(width == 0, 1, deviation / nonzero(jnp.hypot(deviation, width)))
    return column + (factor[None] - 1) * (column - column.mean(axis=0, keepdims=True)), factor * width
