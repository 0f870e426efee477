"""The result of `interval(..., by=)`."""

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jaxboot._base.components import host_flatten
from jaxboot._base.status import Status, describe
from jaxboot._base.table import Table, cell, digits_for
from jaxboot._base.types import Value
from jaxboot._host.groups.labels import plain_label
from jaxboot._inference.results import Interval, omission
from jaxboot._inference.tidy import as_frame, tidy
from jaxboot.random._cipher import as_key

if TYPE_CHECKING:
    from pandas import DataFrame

_TOO_SMALL = "There is too little data to resample, so the result is NaN. Merge or drop such groups."
_LISTED = 3


class _Tidy:
    """The tables and notes of one method's groups, or of several methods' together."""

    def _by_method(self) -> Mapping[str, "GroupedIntervals"]:
        raise NotImplementedError

    @property
    def table(self) -> dict[Any, np.ndarray]:
        """A dict of NumPy columns, with a row for each group, method, level and component."""
        parts = self._by_method()
        first = next(iter(parts.values()))
        columns = tidy({name: part._stacked for name, part in parts.items()}, leading=1)
        repeats = len(columns["low"]) // len(first)
        columns = {"n": np.repeat(first.n, repeats), **columns}
        labels = {f"by_{k}" if k in columns else k: np.repeat(v, repeats) for k, v in first._columns.items()}
        return labels | columns

    def to_frame(self) -> "DataFrame":
        """The table as a pandas data frame."""
        return as_frame(self.table)

    @property
    def notes(self) -> tuple[str, ...]:
        """Each kind of trouble in words, with the groups that have it."""
        parts = list(self._by_method().values())
        first = parts[0]
        status = np.bitwise_or.reduce(np.hstack([host_flatten(part.status, 1) for part in parts]), axis=1)
        needed = max(host_flatten(part._stacked.resamples_needed).max() for part in parts)
        absent = first._used == ""
        troubles = [(absent, _TOO_SMALL)]
        troubles += [((status & bit != 0) & ~absent, describe(bit, int(needed))[0]) for bit in Status]
        notes = [f"{first._listed(where)}: {note}" for where, note in troubles if where.any()]
        return (*notes, *omission(first._omitted))

    def _table(self) -> Table:
        table, parts = self.table, self._by_method()
        first = next(iter(parts.values()))
        shown: dict[Any, Any] = dict(table)
        for name in list(table)[: len(first._columns)]:
            shown[name] = list(
                map(str, np.datetime_as_string(table[name], "auto") if table[name].dtype.kind == "M" else table[name])
            )
        with np.errstate(invalid="ignore"):
            scales = np.fmin(table["high"] - table["low"], 2 * np.abs(table["estimate"] - table["low"]))
        for name in ("estimate", "low", "high"):
            shown[name] = [cell(v, digits_for(v, s)) for v, s in zip(table[name], scales, strict=True)]
        shown["status"] = [Status(bits).name or "" for bits in table["status"].tolist()]
        words = [f"{'interval' if first.side == 'two-sided' else f'{first.side} limit'}s of {len(first):,} group(s)"]
        if len(parts) == 1:
            words.insert(0, shown.pop("method")[0])
        if np.ndim(first.level) == 0:
            words.insert(0, f"{100 * shown.pop('level')[0]:.6g}%")
        if not table["status"].any():
            del shown["status"]
        return Table(shown, " ".join(words), self.notes)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


class GroupedIntervals(_Tidy, Mapping[Any, Interval]):
    """An `Interval` for each group: a mapping from the labels, which prints as a table.

    `labels` lists the groups in order, and `n` counts their rows. `estimate`, `low`, `high` and `status` have a
    first axis of groups. `key` repeats the whole call, and a group's own `key` repeats its interval alone.

    >>> table = {"y": np.arange(20.0), "arm": ["a", "b"] * 10}
    >>> result = jb.interval(table, "mean", by="arm", method="percentile", key=0)
    >>> result.labels, result.estimate.tolist(), bool(result["b"].low < 10)
    (['a', 'b'], [9.0, 10.0], True)
    """

    _omitted = 0  # rows with missing values

    def __init__(
        self,
        columns: dict[Any, np.ndarray],
        labels: list[Any],
        n: np.ndarray,
        stacked: Interval,
        used: np.ndarray,
        words: np.ndarray,
        key: Array,
    ) -> None:
        self.labels, self.n, self.key = labels, n, key
        self.estimate, self.low, self.high, self.status = stacked.estimate, stacked.low, stacked.high, stacked.status
        self.level, self.method, self.side = stacked.level, stacked.method, stacked.side
        self._columns, self._stacked, self._used, self._words = columns, stacked, used, words
        self._places = {label: place for place, label in enumerate(labels)}

    def __getitem__(self, label: Hashable) -> Interval:
        place = self._places.get(plain_label(label))
        if place is None:
            raise KeyError(f"{label!r} is not among the {self._listed(np.ones(len(self), bool))}.")

        def own(values: np.ndarray) -> Value:
            return values[place].item() if values.ndim == 1 and values.dtype.kind == "i" else values[place]

        fields = jax.tree.map(own, self._stacked._replace(level=None))
        return fields._replace(
            level=self.level, method=self._used[place] or self.method, key=as_key(self._words[place])
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def _by_method(self) -> Mapping[str, "GroupedIntervals"]:
        return {self.method: self}

    def _listed(self, where: np.ndarray) -> str:
        places = np.flatnonzero(where)
        names = ", ".join(repr(self.labels[place]) for place in places[:_LISTED])
        return f"{len(places):,} group(s) ({names}{', ...' if len(places) > _LISTED else ''})"


class GroupsByMethod(_Tidy, dict[str, GroupedIntervals]):
    """A dict of `GroupedIntervals` by method, with one table for them all."""

    def _by_method(self) -> Mapping[str, GroupedIntervals]:
        return self
