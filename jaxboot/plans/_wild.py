"""Multiplying a regression's residuals by random numbers: one for each row, or one for each cluster."""

import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.types import Arrays
from jaxboot._numerics.cluster_sums import Clustered, refit
from jaxboot._numerics.layout import take
from jaxboot._numerics.linalg import linear_model, product
from jaxboot._numerics.reduce import root, unit_scaled
from jaxboot._resamples import Draws, NewData, Units
from jaxboot._resamples.refitted import Refitted
from jaxboot.plans._cluster import Cluster
from jaxboot.plans._labels import encode, refuse_name
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.plans._regression import Regression
from jaxboot.plans._words import words


class Law(NamedTuple):
    """A few values with mean 0 and variance 1. They are equally likely, unless the first has a `share`."""

    values: tuple[float, ...]
    share: float | None = None

    def draw(self, key: Array, count: int, dtype: np.dtype) -> Array:
        """`count` independent multipliers."""
        uniform, drawn = words(key, count), jnp.full(count, self.values[0], dtype)
        for below, value in enumerate(self.values[1:], 1):
            step = np.uint32(round((self.share or below / len(self.values)) * 2**32))
            drawn = jnp.where(uniform < step, drawn, value)
        return drawn


_ROOT = 5**0.5
LAWS = {
    "rademacher": Law((-1, 1)),
    "mammen": Law(((1 - _ROOT) / 2, (1 + _ROOT) / 2), (1 + _ROOT) / (2 * _ROOT)),
    "webb": Law((-(1.5**0.5), -1, -(0.5**0.5), 0.5**0.5, 1, 1.5**0.5)),
}


class _Default(str):
    """The value of an argument that was not given."""


def as_clusters(clusters: ArrayLike) -> Cluster:
    """The plan that knows each row's cluster."""
    if is_traced(clusters):
        return Cluster(clusters)
    distinct, codes = encode(clusters, "clusters")
    if len(distinct) < 2:
        raise ValueError("clusters must name at least 2 clusters. One cluster cannot show how clusters vary.")
    return Cluster(codes)


class Wild(Regression):
    """For data (x, y): the fitted values plus each row's own residual times a random multiplier (Wu 1986).

    The errors may differ in variance. "rademacher" multipliers are ±1. Those of "mammen" (1993) have a third
    moment of 1, and so keep the errors' skewness. Those of "webb" are ±√½, ±1 and ±√1.5. `fit`, `predict` and
    `leverage` are as for `Residual`: for least squares the variance of the replicates is the sandwich HC2, or HC0
    with `leverage=False`. The jackknife leaves out a row.

    With `clusters`, a label for each row, the raw residuals of a cluster share one multiplier, by default Webb's
    (Cameron, Gelbach and Miller 2008). The jackknife then leaves out a cluster, and "studentized" uses
    cluster-robust errors. See also `wild_cluster_test`, which is more accurate with few clusters.

    >>> x, y = np.arange(8.0), np.array([1.0, 2.5, 5.5, 7.0, 8.5, 11.5, 13.0, 15.0])
    >>> ci = jb.interval((x, y), "ols", plan="wild", method="studentized", key=0)
    >>> bool(ci.low[1] < 2 < ci.high[1])
    True
    >>> jb.plans.Wild(clusters=list("aabbccdd")).multipliers
    'webb'
    """

    multipliers: str = _Default("rademacher")
    clusters: ArrayLike | None = None
    _groups: Cluster | None = dataclasses.field(init=False, default=None)

    _by_row: ClassVar[tuple[str, ...]] = ("clusters",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_indexes()
        name = "webb" if self.clusters is not None and isinstance(self.multipliers, _Default) else self.multipliers
        self._set(multipliers=checks.choice("multipliers", name, LAWS))
        if self.clusters is not None and not isinstance(self.clusters, str):
            groups = as_clusters(self.clusters)
            self._set(clusters=groups.labels, _groups=groups)

    def _errors(self, residuals: Array) -> Callable[[Array], Array]:
        return lambda key: LAWS[self.multipliers].draw(key, residuals.size, residuals.dtype) * residuals

    def observed(self, data: Arrays) -> Draws:
        refuse_name(self.clusters)
        return super().observed(data)

    def sampler(self, data: Arrays) -> Sampler:
        if self._groups is None:
            return super().sampler(data)
        (x, y), groups = self._split(data), self._groups
        of_row, fitted = groups._codes(y), self._model(x, y)[0]
        least_squares = None if self.fit else _refitter(x, y, y - fitted, groups)

        def draw(key: Array) -> NewData:
            multipliers = LAWS[self.multipliers].draw(key, groups._n_groups, fitted.dtype)

            def build() -> Arrays:
                return *x, (fitted + take(multipliers, of_row) * (y - fitted)).astype(y.dtype)

            return Refitted(build, functools.partial(least_squares, multipliers)) if least_squares else NewData(build())

        return draw

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return self._groups.units(data) if self._groups else super().units(data)

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        return self._groups.degrees_of_freedom(data) if self._groups else super().degrees_of_freedom(data)

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array | int:
        return super()._flags(data, evaluate) | (self._groups._flags(data, evaluate) if self._groups else 0)

    def _always_fitted(self, basis: Array, errors: Array) -> Array:
        if self._groups is None:
            return super()._always_fitted(basis, errors)
        of_row = self._groups._codes(errors)
        return (basis * take(Clustered(basis, of_row, self._groups._n_groups).absorbed(errors), of_row)).sum(axis=1)

    def subset(self, rows: np.ndarray) -> Plan:
        return self if self._groups is None else self._replace(clusters=np.asarray(self.clusters)[rows])


def _refitter(x: Arrays, y: Array, residuals: Array, groups: Cluster) -> Callable[[Array], tuple[Array, Array]]:
    """From the multipliers to a resample's least-squares coefficients and their cluster-robust errors."""
    basis, mixture, independent = linear_model(x, y)
    sums = Clustered(basis, groups._codes(y), groups._n_groups)
    scores, grams = sums.scores(residuals), sums.grams()
    estimate = product(mixture, product(y - y.mean(), basis)).at[0].add(y.mean())
    estimate = jnp.where(independent.all(), estimate, jnp.nan)
    inflation = 1 + 1 / jnp.asarray(groups.degrees_of_freedom(y), basis.dtype)

    def least_squares(multipliers: Array) -> tuple[Array, Array]:
        fit, left = refit(multipliers, scores, grams)
        shares, scale = unit_scaled(product(left, mixture.T))
        return estimate + product(mixture, fit), scale * root(inflation * (shares**2).sum(axis=0))

    return least_squares
