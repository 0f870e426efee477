"""The ordinary bootstrap of a table of counts."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Arrays
from jaxboot._numerics import selection
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.layout import float_type
from jaxboot._resamples import Draws, NewData, Units, n_rows
from jaxboot._resamples.multinomial import Cells, Counted, Multinomial, Room, rounded_up
from jaxboot.plans._labels import refuse_name
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.random._cipher import Domain, derive

MOST = 2 * 10**9  # observations in one sample, which int32 holds with room for rounding


class Counts(Plan):
    """The ordinary bootstrap of rows that each stand for `counts[i]` observations: one multinomial draw of them all.

    It has the law of `Iid` on the repeated rows, and draws of its own. Its cost follows the rows and not the total,
    and a quantile takes logarithmic time. It yields weights, and the jackknife leaves out one observation.

    Independent samples take a tuple with the counts of each. Without `counts` the NumPy functions find the
    distinct rows, and `core` counts each row once. `independent` then says whether a tuple holds separate samples
    (`separate`) or paired columns, where the statistic does not.

    >>> plan = jb.plans.Counts([30, 50, 120, 200, 100])
    >>> ci = jb.interval([1, 2, 3, 4, 5], "mean", plan=plan, method="percentile", key=0)
    >>> print(f"{ci.estimate:.2f} {ci.low:.1f} {ci.high:.1f}")
    3.58 3.5 3.7
    """

    counts: ArrayLike | tuple[ArrayLike, ...] | None = None
    independent: bool | None = dataclasses.field(default=None, kw_only=True)
    # For each sample: the order of its first column if that is known, its shapes, and a bound on its total.
    _orders: tuple[AnyArray, ...] = dataclasses.field(init=False, default=())
    _rooms: tuple[Room, ...] = dataclasses.field(init=False, default=())
    _totals: tuple[int | None, ...] = dataclasses.field(init=False, default=())

    _by_row: ClassVar[tuple[str, ...]] = ("counts",)

    def __post_init__(self) -> None:
        self._keep_indexes()
        if self.independent is not None:
            self._set(independent=checks.boolean("independent", self.independent))
        if self.counts is None or isinstance(self.counts, str):
            return
        given = self.counts
        apart = isinstance(given, tuple) and any(np.ndim(part) > 0 for part in given)
        if self.independent not in (None, apart):
            raise ValueError("counts must be a tuple with an array for each independent sample, and else one array.")
        parts = tuple(map(_checked, given)) if apart and isinstance(given, tuple) else (_checked(given),)
        rooms = tuple(Room.of(c) if isinstance(c, np.ndarray) else Room.for_any(c.size) for c in parts)
        totals = tuple(rounded_up(int(c.sum()), 1) if isinstance(c, np.ndarray) else None for c in parts)
        self._set(counts=parts if apart else parts[0], independent=apart, _rooms=rooms, _totals=totals)

    @property
    def separate(self) -> bool:  # type: ignore[override]
        return bool(self.independent)

    def _suited(self, data: Arrays, default_plan: str | None) -> Self:
        """The plan with `independent` settled, as far as the statistic or the samples' lengths tell."""
        if self.counts is not None or self.independent is not None or type(data) is not tuple:
            return self
        if default_plan is None and len({jnp.shape(jax.tree.leaves(part)[0])[:1] for part in data}) == 1:
            return self
        return self._replace(independent=default_plan != "paired")

    def _known(self, data: Arrays) -> tuple[Self, tuple[AnyArray, ...]]:
        """The plan with its counts filled in, and those of each sample."""
        refuse_name(self.counts)
        sizes = list(map(n_rows, self.samples(data)))
        if self.counts is None:
            if self.independent is None and type(data) is tuple and len(data) > 1:
                raise ValueError(
                    "data is a tuple of arrays, so plan must say how they are related: plans.Counts(independent=True) "
                    "if they are separate samples, or independent=False if their rows belong together."
                )
            ones = tuple(np.ones(n, np.int32) for n in sizes)
            return self._replace(counts=self._joined(ones))._known(data)
        parts = tuple(jax.tree.leaves(self.counts))
        if (given := [len(part) for part in parts]) != sizes:
            ours, theirs = (" and ".join(f"{n:,}" for n in lengths) for lengths in (given, sizes))
            raise ValueError(f"plan has {ours} counts, but data has {theirs} rows. Give one for each row.")
        return self, parts

    def observed(self, data: Arrays) -> tuple[Counted, ...]:
        samples, counts = self.samples(data), self._known(data)[1]
        orders = self._orders or [selection.order(faithful_floats(first_column(sample))) for sample in samples]
        return tuple(
            Counted(jnp.asarray(order), jnp.asarray(own), sorts=_first_array(sample))
            for sample, order, own in zip(samples, orders, counts, strict=True)
        )

    def sampler(self, data: Arrays) -> Sampler:
        tables = zip(self.observed(data), self._known(data)[0]._rooms, strict=True)
        layouts = [(table, Cells.of(table.observed, table.order, room)) for table, room in tables]

        def draw(key: Array) -> Draws:
            return tuple(
                Multinomial(table.order, table.observed, derive(key, Domain.SAMPLE, s) if self.separate else key, cells)
                for s, (table, cells) in enumerate(layouts)
            )

        return draw

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return tuple(Units(len(c), copies=jnp.asarray(c).astype(float_type())) for c in self._known(data)[1])

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array:
        return flag(Status.INVALID, jnp.stack([~jnp.any(counts) for counts in self._known(data)[1]]).any())

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        assert isinstance(draw, tuple)
        parts, totals = [part for part in draw if isinstance(part, Counted)], self._known(data)[0]._totals
        counts, inner = tuple(part.whole() for part in parts), Counts(independent=self.separate)
        rooms = tuple(Room.for_any(c.size, total) for c, total in zip(counts, totals, strict=True))
        inner._set(counts=self._joined(counts), _rooms=rooms, _totals=totals)
        inner._set(_orders=tuple(part.order for part in parts))
        return inner, data

    def subset(self, rows: np.ndarray | tuple[np.ndarray, ...]) -> Plan:
        if isinstance(self.counts, str | None):
            return self
        return self._replace(counts=jax.tree.map(lambda counts, own: np.asarray(counts)[own], self.counts, rows))


def _first_array(sample: Arrays) -> AnyArray:
    return next(leaf for leaf in jax.tree.leaves(sample) if leaf.size)


def first_column(sample: Arrays) -> AnyArray:
    """The column along which a sample's tree is laid out."""
    leaf = _first_array(sample)
    return leaf.reshape(len(leaf), -1)[:, 0]


def _checked(given: object) -> AnyArray:
    """Counts as int32. Bad ones that are traced become zeros, which are flagged."""
    counts = jnp.asarray(given) if is_traced(given) else np.asarray(given)
    if counts.ndim != 1:
        raise ValueError(f"counts must hold one number for each row, but its shape is {counts.shape}.")
    if isinstance(counts, Array):
        total = counts.astype(float_type()).sum()
        fine = ((counts >= 0) & (counts % 1 == 0)).all() & (total >= 2) & (total <= MOST)
        return jnp.where(fine, lax.stop_gradient(counts), 0).astype(np.int32)
    try:
        values = counts.astype(float) if counts.dtype.kind in "biufO" else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise TypeError(f"counts must hold whole numbers with none missing, not {counts.dtype} values.")
    if np.ma.is_masked(given) or np.isnan(values).any():
        raise ValueError("counts has missing values. Drop those rows, or give them a count of 0.")
    if (values < 0).any():
        raise ValueError(f"counts cannot be negative, but holds {values.min():g}. Correct or drop that row.")
    if (broken := values != np.floor(values)).any():
        raise ValueError(
            f"counts must be whole numbers of observations, but holds {values[broken][0]:g}. For sampling weights, "
            "pass them as a column of data and use a statistic such as 'ratio'."
        )
    if (total := values.sum()) < 2:
        raise ValueError(f"counts add up to {total:.0f}, and resampling needs at least 2 observations.")
    if total > MOST:
        raise ValueError(f"counts add up to {total:,.0f}, which is too large. The limit is {MOST:,} for each sample.")
    return values.astype(np.int32)
