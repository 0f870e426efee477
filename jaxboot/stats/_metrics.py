"""How well predictions or scores match the true classes."""

import numbers
from collections.abc import Callable
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.components import as_float
from jaxboot._base.types import AnyArray, Arrays, Data, Value
from jaxboot._numerics.layout import take
from jaxboot._numerics.reduce import nonzero
from jaxboot.stats._classes import are_binary, are_labels, encoded, joined, require_both, require_labels
from jaxboot.stats._means import Finish, FromMeans
from jaxboot.stats._shapes import two_columns
from jaxboot.stats._statistic import RowWeights, Structured
from jaxboot.stats._streamed import Moments, Streamed, of_features
from jaxboot.stats._tallies import Cells, FromTallies, dense_ranks

# The share of the true count in each score's denominator. The predicted count makes up the rest.
_SHARE_OF_TRUE = {"precision": 0.0, "recall": 1.0, "f1": 0.5}
_NO_LABEL = 2.0**70  # beyond every integer


def _one_label(given: object) -> int | str:
    if not isinstance(label := np.asarray(given).tolist(), int | float | str):
        raise TypeError(f"pos_label must be one label, not {label!r}.")
    return cast(int | str, label)


def _number_of(pos_label: int | str | None) -> int:
    """Text is numbered so that the positive class is 1."""
    return 1 if pos_label is None or isinstance(pos_label, str) else pos_label


def _require_among(pos_label: int | str | None, classes: np.ndarray) -> None:
    if isinstance(pos_label, numbers.Real) and pos_label not in classes:
        raise ValueError(f"pos_label={pos_label!r} is not among the labels, {classes.tolist()}.")


class Metric(Structured):
    """A statistic of the true labels and what a model made of the same rows."""

    default_plan: ClassVar[str] = "paired"

    @property
    def _name(self) -> str:
        return type(self).__name__.lower()

    def arrange(self, data: Arrays) -> tuple[AnyArray, AnyArray]:
        truth, guess = two_columns(data, self._name)
        if len(truth) != len(guess):
            raise ValueError(
                f"statistic {self._name!r} needs columns of one length, not {len(truth)} and {len(guess)}."
            )
        return truth, guess

    def _encode(self, data: Arrays) -> Arrays:
        return encoded(data, slice(None))

    def _check(self, data: Arrays) -> None:
        require_labels(self._name, self.arrange(data))


class Accuracy(Metric, FromMeans):
    """The share of rows whose predicted label is the true one, for data (y_true, y_pred).

    >>> float(jb.stats.accuracy([0, 1, 2, 2], [0, 1, 2, 0]))
    0.75
    """

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        labels = joined(*jax.tree.leaves(data))
        return jnp.where(are_labels(labels), as_float(labels[0] == labels[1]), jnp.nan), lambda mean, _: mean


class ClassScore(Metric):
    """`precision`, `recall` or `f1`, for data (y_true, y_pred). Call one with options alone to get that statistic.

    With `average="binary"` it is the score of the class `pos_label`: by default 1 if that is a label, and else the
    greater of the two. A resample on which it is 0/0 fails. `average="macro"` gives the mean score of the classes
    that occur in either column, with 0 for 0/0. If those are numbered from 0, `n_classes` makes it a function of
    means, which an accumulator needs.

    >>> float(jb.stats.recall([1, 1, 0, 0], [1, 0, 0, 0]))
    0.5
    >>> macro = jb.stats.precision(average="macro")
    >>> float(macro(["cat", "cat", "dog", "dog"], ["cat", "cat", "cat", "cat"]))
    0.25
    """

    score: str
    average: str = "binary"
    pos_label: int | str | None = None
    n_classes: int | None = None

    def __call__(
        self,
        *data: Data,
        weights: RowWeights = None,
        average: str | None = None,
        pos_label: int | str | None = None,
        n_classes: int | None = None,
    ) -> Value:
        average = checks.choice("average", self.average if average is None else average, ("binary", "macro"))
        pos_label = self.pos_label if pos_label is None else _one_label(pos_label)
        n_classes = checks.optional_size("n_classes", self.n_classes if n_classes is None else n_classes)
        if (n_classes if average == "binary" else pos_label) is not None:
            raise ValueError("pos_label goes with average='binary', and n_classes with average='macro'.")
        kind = _AnyClasses if average == "macro" and n_classes is None else _KnownClasses
        statistic = kind(self.score, average, pos_label, n_classes)
        return Structured.__call__(statistic, *data, weights=weights) if data else statistic

    @property
    def _name(self) -> str:
        return self.score

    def _encode(self, data: Arrays) -> Arrays:
        return encoded(data, slice(None), self.pos_label)

    def _check(self, data: Arrays) -> None:
        cure = f"Pass stats.{self.score}(average='macro')." if self.average == "binary" else None
        classes = require_labels(self.score, self.arrange(data), cure)
        _require_among(self.pos_label, classes)
        if self.n_classes and not 0 <= classes[0] <= classes[-1] < self.n_classes:
            raise ValueError(
                f"n_classes={self.n_classes} needs labels from 0 to {self.n_classes - 1}, but data has "
                f"{classes[0]:g} to {classes[-1]:g}. Leave it out for labels of any values."
            )

    def _denominator(self, true: Array, predicted: Array) -> Array:
        share = _SHARE_OF_TRUE[self.score]
        return share * true + (1 - share) * predicted

    def _terms(self, hits: Array, true: Array, predicted: Array) -> tuple[Array, Array]:
        """Each class's score, and 1 if it occurs."""
        return hits / nonzero(self._denominator(true, predicted)), (true + predicted > 0).astype(hits.dtype)


def _macro(total: Array, classes: Array) -> Array:
    return jnp.where(classes > 1, total / nonzero(classes), jnp.nan)


class _KnownClasses(ClassScore, FromMeans):
    # One positive class, or a known number of classes: a few means for each.
    __doc__ = ClassScore.__doc__

    def _members(self, labels: Array) -> tuple[Array, Array]:
        """Which labels are of each class, along a last axis, and whether the labels are fit for this score."""
        low, high = labels.min(), labels.max()
        if self.n_classes:
            members = jax.nn.one_hot(labels.astype(np.int32), self.n_classes, dtype=bool)
            return members, are_labels(labels) & (low >= 0) & (as_float(high) < self.n_classes)
        if self.pos_label is not None:
            members = labels == _number_of(self.pos_label)
            return members[..., None], are_binary(labels) & (members.any() | (low == high))
        # A lone label says which class it is only if it is one of the usual ones.
        positive = jnp.where((low == 1) | (low == high), 1, high)
        return (labels == positive)[..., None], are_binary(labels) & ((low < high) | (jnp.abs(low) <= 1))

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        (true, predicted), fit = self._members(joined(*jax.tree.leaves(data)))

        def finish(means: list[Array], _: tuple[Array, ...]) -> Array:
            if self.n_classes:
                value = _macro(*(term.sum() for term in self._terms(*means)))
                return jnp.where(jnp.isnan(means[0][0]), jnp.nan, value)
            return (means[0] / self._denominator(*means[1:]))[0]

        return [jnp.where(fit, as_float(member), jnp.nan) for member in (true & predicted, true, predicted)], finish

    def _streamed(self, *data: Array) -> Streamed:
        if self.n_classes:
            return of_features(*self._expand(*data))
        # A batch may lack a class, so the positive one is never inferred from the labels.
        labels = joined(*data)
        positive = labels == _number_of(self.pos_label)
        scores = of_features(*self._replace(pos_label=1)._expand(*positive))
        # Two more columns are never summed. Their ranges tell whether all the other labels are one.
        others = jnp.where(are_labels(labels), as_float(labels), jnp.nan)
        ends = jnp.where(positive, _NO_LABEL, others).min(axis=0), jnp.where(positive, -_NO_LABEL, others).max(axis=0)

        def finish(moments: Moments) -> Array:
            frame = moments.where(scores.width + 2)
            return jnp.where(frame.low[-2] >= frame.high[-1], scores.finish(moments), jnp.nan)

        return Streamed([*scores.columns, *ends], scores.terms, finish)


class _AnyClasses(ClassScore, FromTallies):
    """The macro average over labels of any values. The table has room for as many classes as there are labels."""

    def _cells(self, *data: Array) -> Cells:
        labels = joined(*data)
        true, predicted = dense_ranks(labels.ravel()).reshape(labels.shape)
        room, hit, fit = labels.size, true == predicted, are_labels(labels)

        def terms(table: Array) -> Array:
            missed, hits, guessed = table
            return jnp.stack(self._terms(hits, hits + missed, guessed))

        def value(table: Array) -> Array:
            return jnp.where(fit, _macro(*terms(table).sum(axis=1)), jnp.nan)

        def change(table: Array) -> Callable[[Array, Array], Array]:
            total, classes = terms(table).sum(axis=1)

            def of_one(row: Array, amount: Array) -> Array:
                right = take(hit, row).astype(table.dtype)
                own, other = (take(table.T, take(column, row)) for column in (true, predicted))
                gained = terms(own + amount * jnp.stack([1 - right, right, right])) - terms(own)
                gained += (1 - right) * (terms(other.at[2].add(amount)) - terms(other))
                return _macro(gained[0] - gained[1] * total / classes, classes + gained[1])

            return of_one

        return Cells((true + room * hit.astype(np.int32), predicted + 2 * room), (3, room), value, change)


class Auc(Metric, FromTallies):
    """The area under the ROC curve, for data (y_true, score). `auc(pos_label=...)` names the positive class.

    It is the chance that a positive row scores above a negative one, with ties counting half. By default the greater
    of the two labels is positive. A resample with one class fails. The scores are sorted once, for all resamples.

    >>> float(jb.stats.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]))
    0.75
    """

    pos_label: int | str | None = None

    def __call__(self, *data: Data, weights: RowWeights = None, pos_label: int | str | None = None) -> Value:
        statistic = self if pos_label is None else Auc(_one_label(pos_label))
        return Structured.__call__(statistic, *data, weights=weights) if data else statistic

    def _encode(self, data: Arrays) -> Arrays:
        return encoded(data, slice(1), self.pos_label)

    def _check(self, data: Arrays) -> None:
        require_both("auc", truth := self.arrange(data)[0])
        _require_among(self.pos_label, np.unique(truth))

    def _cells(self, *data: Array) -> Cells:
        (labels,), scores = joined(data[0]), data[1]
        chosen = labels.max() if self.pos_label is None else _number_of(self.pos_label)
        positive, fit = (labels == chosen).astype(np.int32), are_binary(labels) & ~jnp.isnan(scores).any()
        place = dense_ranks(scores) + len(scores) * positive

        def below(counts: Array) -> Array:
            return jnp.cumsum(counts) - counts / 2

        def value(table: Array) -> Array:
            negatives, positives = table
            pairs = negatives.sum() * positives.sum()
            return jnp.where(fit, (positives * below(negatives)).sum() / pairs, jnp.nan)

        def change(table: Array) -> Callable[[Array, Array], Array]:
            sizes = table.sum(axis=1)
            # DeLong's placements: the share of the other class against which a row is in the right order.
            excess = jnp.concatenate([1 - below(table[1]) / sizes[1], below(table[0]) / sizes[0]]) - value(table)

            def of_one(row: Array, amount: Array) -> Array:
                size = take(sizes, take(positive, row)) + amount
                return jnp.where(size > 0, amount * take(excess, take(place, row)) / size, jnp.nan)

            return of_one

        return Cells((place,), (2, len(scores)), value, change)


accuracy = Accuracy()
precision, recall, f1 = map(_KnownClasses, _SHARE_OF_TRUE)
auc = Auc()
