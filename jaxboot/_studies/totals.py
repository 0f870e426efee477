"""The running totals of one cell, whose size does not depend on the number of data sets."""

import collections
import itertools
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.backend import BLOCK
from jaxboot._base.record import Record
from jaxboot._base.status import Status
from jaxboot._base.types import AnyArray
from jaxboot._numerics.layout import take
from jaxboot._studies import moments
from jaxboot._studies.blocks import Blocks
from jaxboot._studies.outcomes import EVENTS, Outcomes, Row

FLAGS = tuple(str(bit.name) for bit in Status)
COUNTS = ("n_datasets", *EVENTS, *FLAGS)
# A row has moments of the first two of its variables. A pair's variables are differences between its rows.
ROW_VARIABLES = ("error", "width", "squared_error", "coverage", "rejection_rate")
PAIR_VARIABLES = ("rate", "width", "squared_error")

_MOST_PAIRS = 256

Pair: TypeAlias = tuple[Row, Row]


class Sums(NamedTuple):
    """Totals whose last axis follows some rows, or some pairs of rows. On the host, NaN marks one that is unknown."""

    counts: AnyArray  # by COUNTS; for pairs, only the first
    moments: AnyArray
    blocks: Blocks | None  # if the data sets share keys

    def merge(self, later: "Sums", xp: ModuleType) -> "Sums":
        counts, blocks = self.counts + later.counts, None
        if self.blocks is not None and later.blocks is not None:
            blocks = self.blocks.merge(later.blocks, xp).closed(counts[0] % BLOCK == 0, xp)
        return Sums(counts, moments.merge(self.moments, later.moments, xp), blocks)


class Totals(Record):
    """The totals over some consecutive data sets."""

    rows: tuple[Row, ...]
    pairs: tuple[Pair, ...]
    has_estimates: bool
    has_null: bool
    levels: AnyArray
    by_row: Sums
    by_pair: Sums | None

    @classmethod
    def of(cls, outcomes: Outcomes, real: Array, has_null: bool, shared: bool) -> "Totals":
        """The totals of a tile's `real` data sets, on the device."""
        rows, pairs = outcomes.rows, pairs_of(outcomes.rows)
        # With the data sets last, a CPU sums twice as fast and a pair takes whole rows.
        variables = {name: jnp.where(real[None], v.T, jnp.nan) for name, v in _variables(outcomes).items()}
        counts = _counts(outcomes, real)
        values = jnp.stack([variables[name] for name in ROW_VARIABLES])
        own = moments.of(jnp.stack([variables[name] for name in ROW_VARIABLES[:2]]), 4)
        by_row, by_pair = Sums(counts, own, Blocks.of(values, real) if shared else None), None
        if pairs:
            places = {row: place for place, row in enumerate(rows)}
            first, second = (np.array([places[row] for row in side]) for side in zip(*pairs, strict=True))
            values = jnp.stack([variables[name] for name in PAIR_VARIABLES], axis=1)
            values = (take(values, jnp.asarray(first)) - take(values, jnp.asarray(second))).swapaxes(0, 1)
            by_pair = Sums(counts[:1, first], moments.of(values), Blocks.of(values, real) if shared else None)
        return cls(rows, pairs, outcomes.has_estimates, has_null, outcomes.targets[0, 0], by_row, by_pair)

    def count(self, name: str) -> AnyArray:
        """One of COUNTS, for each row."""
        return self.by_row.counts[COUNTS.index(name)]

    @np.errstate(over="ignore", invalid="ignore")  # a power beyond the floats spoils only its own measure
    def merge(self, later: "Totals", xp: ModuleType) -> "Totals":
        """With the totals of the same rows and pairs over the data sets that follow."""
        by_pair = self.by_pair and later.by_pair and self.by_pair.merge(later.by_pair, xp)
        return later._replace(by_row=self.by_row.merge(later.by_row, xp), by_pair=by_pair)

    def forgetting(self, names: Sequence[str], rows: Sequence[Row]) -> "Totals":
        """With some counts of some rows unknown."""
        where = np.outer([name in names for name in COUNTS], [row in rows for row in self.rows])
        return self._replace(by_row=self.by_row._replace(counts=np.where(where, np.nan, self.by_row.counts)))

    def with_null(self, has_null: bool) -> "Totals":
        """As totals of a study with or without a null. What was not counted against one is unknown."""
        uncounted = [row for row in self.rows if row.kind == "interval"] if has_null and not self.has_null else []
        return (self.forgetting(["rejection_rate"], uncounted) if uncounted else self)._replace(has_null=has_null)


def _counts(outcomes: Outcomes, real: Array) -> Array:
    bits = outcomes.status[:, None] & np.array([[[bit] for bit in Status]], np.int32) != 0
    events, flags = ((v & real[:, None, None]).sum(axis=0, dtype=np.int32) for v in (outcomes.events, bits))
    return jnp.concatenate([jnp.full_like(events[:1], real.sum(dtype=np.int32)), events, flags])


def _variables(outcomes: Outcomes) -> dict[str, Array]:
    estimate, low, high, _ = jnp.moveaxis(outcomes.values, 1, 0)
    events = dict(zip(EVENTS, jnp.moveaxis(outcomes.events, 1, 0), strict=True))
    error = jnp.where(jnp.isfinite(estimate), estimate - outcomes.targets[:, 1], jnp.nan)
    covered, rejected = events["coverage"], events["rejection_rate"]
    is_test = np.array([[row.kind == "test" for row in outcomes.rows]])
    return {
        "error": error,
        "width": jnp.where(events["failed"] | events["unbounded"], jnp.nan, high - low),
        "squared_error": error * error,
        "coverage": covered.astype(error.dtype),
        "rejection_rate": rejected.astype(error.dtype),
        "rate": jnp.where(is_test, rejected, covered).astype(error.dtype),
    }


def rivals(rows: Sequence[Row], field: str) -> list[list[Row]]:
    """The groups of rows that differ in nothing but their "method", or their "statistic"."""
    groups = collections.defaultdict(list)
    for row in rows:
        groups[row.statistic if field == "method" else row.method, row.component, row.place].append(row)
    return list(groups.values())


def pairs_of(rows: Sequence[Row]) -> tuple[Pair, ...]:
    """The pairs whose differences are totalled: all rivals, or if those are many, each with the first of its group."""
    groups = rivals(rows, "method") + rivals(rows, "statistic")
    if sum(len(group) * (len(group) - 1) // 2 for group in groups) <= _MOST_PAIRS:
        pairs = [pair for group in groups for pair in itertools.combinations(group, 2)]
    else:
        pairs = [(group[0], row) for group in groups for row in group[1:]]
    return tuple(map(ordered, pairs))


def ordered(pair: Pair) -> Pair:
    """A pair as it is totalled, so that its sign does not depend on the order of the methods."""
    return min(pair), max(pair)


def gathered(sources: Sequence[Totals], rows: Sequence[Row], pairs: Sequence[Pair] | None = None) -> Totals:
    """On the host: each of these rows from the first source that has it.

    A pair comes from a source that totalled it over the data sets of both its rows, and is otherwise unknown.
    The default is the pairs that are known.
    """
    if len(sources) == 1 and sources[0].rows == rows and pairs in (None, sources[0].pairs):
        return sources[0]
    has_null = any(source.has_null for source in sources)
    sources = [source.with_null(has_null) for source in sources]
    every_row = [row for source in sources for row in source.rows]
    places = {row: place for place, row in reversed(list(enumerate(every_row)))}
    chosen = [places[row] for row in rows]
    by_row = _taken([source.by_row for source in sources], chosen)
    sizes = dict(zip(rows, by_row.counts[0], strict=True))

    by_pairs = [source.by_pair for source in sources if source.by_pair] + [_unknown_pair(by_row.blocks is not None)]
    counts = np.concatenate([sums.counts[0] for sums in by_pairs])
    every_pair = enumerate(pair for source in sources for pair in source.pairs)
    known = {pair: i for i, pair in every_pair if sizes.get(pair[0]) == sizes.get(pair[1]) == counts[i]}
    pairs = tuple(known if pairs is None else pairs)
    by_pair = _taken(by_pairs, [known.get(pair, -1) for pair in pairs]) if pairs else None
    levels = np.concatenate([source.levels for source in sources])[chosen]
    has_estimates = any(source.has_estimates for source in sources)
    return Totals(tuple(rows), pairs, has_estimates, has_null, levels, by_row, by_pair)


def _taken(parts: Sequence[Sums], places: list[int]) -> Sums:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1)[..., places], *parts)


def _unknown_pair(shared: bool) -> Sums:
    def unknown(*shape: int) -> np.ndarray:
        return np.full((*shape, 1), np.nan)

    size = len(PAIR_VARIABLES)
    blocks = Blocks(unknown(3, size), unknown(3, size + 1), unknown(size + 1)) if shared else None
    return Sums(unknown(1), unknown(3, size), blocks)
