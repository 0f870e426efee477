"""Populations that a sample cannot rule out, as long tables.

Each row of a table begins as a row of the data. Categories then get rarer or commoner. Every other column is
regressed on those before it, and its residuals are moved, rank for rank, onto a fitted shape. Keeping the ranks keeps
what a line leaves out, such as curvature and unequal variance.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxboot._base.components import Structure, host_flatten
from jaxboot._base.types import Arrays
from jaxboot._runner.check import shapes
from jaxboot._runner.check.design import Sample

DATA = "data"
FITTED = ("light tails", "heavy tails", "skewed")
OF_CATEGORIES = ("more even", "less even")

_MOST_COLUMNS = 50  # beyond which nothing is fitted
_MOST_CATEGORIES = 12
_ROWS_A_COEFFICIENT = 5
_OWN_SCALE = 8  # units, from which a stratum's own spread is known well enough to use
_PILE = 3  # equal values, which make a floor or a ceiling at an end, and are no accident in unrounded data
_NOISE = 1e-9


class Support(NamedTuple):
    """The values that a column's `free` rows may take. The others lie at a bound or in a pile, and stay there."""

    free: np.ndarray
    low: float
    high: float
    step: float  # between possible values, or 0

    @classmethod
    def of(cls, values: np.ndarray) -> "Support":
        least, most = values.min(), values.max()
        low = 0 if least > 0 else -np.inf
        high = 0 if most < 0 else 1 if least >= 0 and most < 1 else np.inf
        low = least if least == 0 or (values == least).sum() >= _PILE else low
        high = most if most == 0 or (most == 1 and least >= 0) or (values == most).sum() >= _PILE else high
        distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        step, gap = float((distinct % 1 == 0).all()), np.diff(distinct).min()
        if counts.max() > 1 and max(most, -least) < 1e6 * gap:
            step = gap if np.abs(distinct / gap - np.rint(distinct / gap)).max() < 1e-4 else step
        piled = (counts[places] >= _PILE) & (step == 0)
        return cls((low < values) & (values < high) & ~piled, low, high, step)

    def held(self, new: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The new values, or a row's own where the new one is impossible."""
        if self.step:
            new = np.round(np.rint(new / self.step) * self.step, 9 - math.floor(math.log10(self.step)))
        return np.where((self.low < new) & (new < self.high), new, own)


def _is_category(values: np.ndarray) -> bool:
    """Whether the sample has shown the values that a column takes: yes or no, grades, doses."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 or counts.min() >= _PILE:
        return True
    gaps = np.diff(distinct)
    return len(distinct) <= min(_MOST_CATEGORIES, len(values) / 2) and np.ptp(gaps) <= 1e-6 * gaps[0]


class Maker:
    """Makes the tables for one sample. `labels` marks each array of the data that is known to hold categories."""

    def __init__(self, sample: Sample, labels: list[bool]) -> None:
        self.sample, self.structure = sample, Structure.of(sample.data).without_leading(1)
        self.columns = host_flatten(sample.data, 1).astype(float)
        known = np.repeat(labels, [math.prod(shape) for shape in self.structure.shapes])
        self.categories = known | [_is_category(column) for column in self.columns.T]
        self.is_fitted = self.columns.shape[1] <= _MOST_COLUMNS and len(sample.strata) >= shapes.FEWEST

    @property
    def has_shapes(self) -> bool:
        """Whether any column is fitted with a shape."""
        return self.is_fitted and not self.categories.all()

    def table(self, name: str, counts: np.ndarray) -> Arrays:
        """The population of this name, with so many units in each stratum."""
        rng = np.random.default_rng(0)  # it only breaks ties and shuffles, so the populations follow from the data
        fitted = name != DATA and self.is_fitted
        weights = self._weights(name in (FITTED[0], OF_CATEGORIES[0])) if fitted else np.ones(len(self.sample.strata))
        source = self._rows(self._units(weights, counts, rng), rng)
        table = self.columns[source]
        if fitted and name in FITTED:
            done = np.flatnonzero(self.categories).tolist()
            for j in np.flatnonzero(~self.categories).tolist():
                table[:, j] = self._column(j, done, table, source, name, rng)
                done.append(j)
        return jax.tree.map(np.ascontiguousarray, self.structure.restore(table))

    def _weights(self, evener: bool) -> np.ndarray:
        """A weight for each unit that makes the categories as even, or as uneven, as one standard error allows."""
        if self.sample.has_clusters or not self.categories.any():
            return np.ones(len(self.sample.strata))
        cells = np.unique(self.columns[:, self.categories], axis=0, return_inverse=True)[1].ravel()
        counts = np.bincount(cells)
        powers = np.linspace(0, -1 if evener else 3, 301)[:, None]
        weights = (counts / counts.max()) ** powers
        deviance = -2 * (counts * np.log(weights * counts.sum() / (weights @ counts)[:, None])).sum(axis=1)
        by_unit = np.empty(len(cells))
        by_unit[self.sample.units] = weights[np.flatnonzero(deviance <= 1)[-1]][cells]
        return by_unit

    def _units(self, weights: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each stratum's units, as often as their weights say and in no order."""
        found = []
        for stratum, count in enumerate(counts):
            own = np.flatnonzero(self.sample.strata == stratum)
            ends = np.cumsum(weights[own])
            found.append(own[np.searchsorted(ends / ends[-1], (rng.permutation(count) + 0.5) / count)])
        return np.concatenate(found)

    def _rows(self, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The rows of these units. One that is smaller than the largest repeats its rows to fill the room."""
        sizes, by_unit = self.sample.sizes, np.argsort(self.sample.units, kind="stable")
        start = rng.integers(sizes[units]) * (np.ptp(sizes) > 0)
        places = (start[:, None] + np.arange(sizes.max())) % sizes[units, None]
        return by_unit[(np.cumsum(sizes) - sizes)[units, None] + places].ravel()

    def _column(
        self, j: int, earlier: list[int], table: np.ndarray, source: np.ndarray, name: str, rng: np.random.Generator
    ) -> np.ndarray:
        """Column j of a table whose `earlier` columns are made, and whose rows began as the rows `source`."""
        values, support = self.columns[:, j], Support.of(self.columns[:, j])
        free, units = support.free, self.sample.units
        if free.sum() < shapes.FEWEST:
            return table[:, j]
        strata = self.sample.strata[units]
        earlier = earlier[: free.sum() // _ROWS_A_COEFFICIENT]
        x, y = self.columns[:, earlier], values - _means(values, strata, free)[strata]
        centred = np.array([own - _means(own, strata, free)[strata] for own in x.T]).reshape(-1, len(y)).T
        unit = np.abs(x - x[:1]).max(axis=0) + np.finfo(float).tiny
        slopes = np.linalg.lstsq((centred / unit)[free], y[free], rcond=_NOISE)[0] / unit
        residuals, noise = y - centred @ slopes, _NOISE * np.ptp(values)
        change = (table[:, earlier] - x[source]) @ slopes

        if self.sample.has_clusters:
            effects, width = _means(residuals, units, free), self.sample.sizes.max()
            seen = np.bincount(units, free) > 0
            change += np.repeat(_moves(effects, seen, units[source[::width]], name, noise, rng), width)
            several = free & (np.bincount(units, free)[units] > 1)
            change += _moves(residuals - effects[units], several, source, name, noise, rng)
        else:
            spread = np.sqrt(_means((residuals / np.ptp(values)) ** 2, strata, free))
            known = (np.bincount(strata, free) >= _OWN_SCALE) & (spread > _NOISE)
            scale = np.where(known, spread / max(spread.mean(), _NOISE), 1)[strata]
            change += scale[source] * _moves(residuals / scale, free, source, name, noise, rng)
        return np.where(free[source], support.held(table[:, j] + change, table[:, j]), table[:, j])


def _means(values: np.ndarray, groups: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values * among) / np.maximum(np.bincount(groups, among), 1)


def _moves(
    values: np.ndarray, free: np.ndarray, source: np.ndarray, name: str, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """How far each of `values[source]` must move for the free ones to have the fitted shape, in the same order."""
    moves, places = np.zeros(len(source)), rng.permutation(np.flatnonzero(free[source]))
    if min(free.sum(), len(places)) >= shapes.FEWEST and np.ptp(values[free]) > noise:
        places = places[np.argsort(values[source[places]], kind="stable")]
        shape = shapes.plausible(values[free])[name]
        moves[places] = shapes.quantiles(shape, values[free], len(places)) - values[source[places]]
    return moves
