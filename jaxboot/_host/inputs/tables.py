"""The distinct rows of a data set and their order, for `plans.Counts`. NumPy sorts ten times faster than XLA."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxboot._base.types import Arrays
from jaxboot._host.inputs.arrays import map_in_order, take_rows
from jaxboot._resamples import n_rows
from jaxboot._resamples.multinomial import Room, rounded_up
from jaxboot.methods import Auto, Method
from jaxboot.plans._counts import Counts, first_column
from jaxboot.stats._means import FromMeans
from jaxboot.stats._ranks import OfRanks
from jaxboot.stats._statistic import Statistic

# Rough costs on a CPU, in nanoseconds: a row of a resample that is ranked, one that is summed, and a binomial draw.
_RANKED, _SUMMED, _BINOMIAL = 10, 2, 100
_LONG = 4e9


class Given(NamedTuple):
    """The rows from which a table was made, and whether equal ones were merged."""

    data: Arrays
    merged: bool


def tabulated(data: Arrays, plan: Counts) -> tuple[Arrays, Counts]:
    """The table that the data and the plan stand for, and a plan that knows its order."""
    plan._known(data)
    samples = plan.samples(data)
    if plan.counts is None:
        samples, counts = zip(*map(distinct_rows, samples), strict=True)
        data, plan = plan._joined(samples), Counts(plan._joined(counts))
        orders = [np.arange(len(own)) for own in counts]
    else:
        plan, orders = plan._replace(), [np.argsort(first_column(sample), kind="stable") for sample in samples]
    plan._set(_orders=tuple(order.astype(np.int32) for order in orders))
    return data, plan


def distinct_rows(sample: Arrays) -> tuple[Arrays, np.ndarray]:
    """The distinct rows in ascending order, and how often each occurs."""
    leaves = jax.tree.leaves(sample)
    if len(leaves) == 1 and leaves[0].ndim == 1:  # sorting values is much faster than finding their order
        values, counts = np.unique(leaves[0], return_counts=True)
        return map_in_order(lambda _: values, sample), counts
    rows, counts = _first_of_each(sample)
    return take_rows(sample, rows), counts


def _first_of_each(sample: Arrays) -> tuple[np.ndarray, np.ndarray]:
    columns = np.concatenate([leaf.reshape(len(leaf), -1).T for leaf in jax.tree.leaves(sample)])
    order = np.lexsort(columns[::-1])
    ordered = columns[:, order]
    same = (ordered[:, 1:] == ordered[:, :-1]) | (np.isnan(ordered[:, 1:]) & np.isnan(ordered[:, :-1]))
    starts = np.flatnonzero(np.append(True, ~same.all(axis=0)))
    return order[starts], np.diff(starts, append=len(order))


def advice(samples: Sequence[Arrays], statistic: Statistic, count: int, settings: object) -> list[str]:
    """A note if `count` resamples of these rows take many seconds, and a tenth of that or less as a table."""
    ranks, rows = isinstance(statistic, OfRanks), sum(map(n_rows, samples))
    if rows * count * (_RANKED if ranks else _SUMMED) < _LONG or not (ranks or isinstance(statistic, FromMeans)):
        return []
    methods = _methods(settings)
    if methods and not any(m._resamples_rows(statistic) if isinstance(m, Auto) else m.uses_replicates for m in methods):
        return []
    if not ranks or any(sum(leaf.size for leaf in jax.tree.leaves(sample)) > n_rows(sample) for sample in samples):
        rooms = [Room.of(distinct_rows(sample)[1]) for sample in samples]
        if 10 * sum(room.cells * _BINOMIAL + room.slots * _SUMMED for room in rooms) > rows * _SUMMED:
            return []
    return [
        f"Drawing {count:,} resamples of {rows:,} rows one row at a time takes many seconds. For these data and this "
        "statistic, plan='counts' gives the same bootstrap, with other random draws, in a small part of that time."
    ]


def _methods(settings: object) -> list[Method]:
    if isinstance(settings, tuple):
        return [method for entry in settings for method in _methods(entry)]
    return [settings] if isinstance(settings, Method) else []


def with_spare_rows(data: Arrays, plan: Counts) -> tuple[Arrays, Counts]:
    """A sorted table brought to one of a few lengths by rows of count 0, which change no draw but spare programs."""
    samples, counts, orders = [], [], []
    for sample, own, order in zip(plan.samples(data), plan._known(data)[1], plan._orders, strict=True):
        rows = np.arange(rounded_up(max(len(own), 16), 2), dtype=np.int32)
        samples.append(take_rows(sample, rows % len(own)))
        counts.append(np.pad(own, (0, len(rows) - len(own))))
        orders.append(np.append(order, rows[len(own) :]))
    tables = tuple(counts)
    padded = Counts(plan._joined(tables))
    padded._set(_orders=tuple(orders))
    return plan._joined(tuple(samples)), padded


def on_given_rows(weights: Arrays, given: Given, plan: Counts) -> Arrays:
    """Weights of a table as weights of the rows that it was made from. The first of equal rows gets their total."""

    def spread(sample: Arrays, own: Arrays) -> np.ndarray:
        rows = _first_of_each(sample)[0] if given.merged else np.arange(n_rows(sample))
        return np.bincount(rows, np.asarray(own)[: len(rows)], n_rows(sample))

    parts = tuple(map(spread, plan.samples(given.data), plan.samples(weights)))
    return plan._joined(parts)
