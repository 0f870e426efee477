"""Permutation tests: exact where the arrangements are few, and Monte Carlo otherwise."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend, checks
from jaxboot._base.components import Structure, as_float, flatten
from jaxboot._base.record import Record, is_traced
from jaxboot._base.types import Arrays, Data, Key, Value
from jaxboot._compile.staging import staged
from jaxboot._engine.resampling import require_memory
from jaxboot._hypotheses.null_draws import as_samples, compare, listed, offsets
from jaxboot._inference.arguments import as_statistic
from jaxboot._inference.results import TestResult
from jaxboot._inference.task import Task, loop_sizes
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import LeadingRows, Rows, Selection, n_rows
from jaxboot.plans import Independent
from jaxboot.random._arrangements import (
    Real,
    count_deals,
    count_shuffles,
    dealt,
    dealt_totals,
    rows_to_a_block,
    shuffled,
)
from jaxboot.random._cipher import Domain, as_key, derive
from jaxboot.stats import Statistic
from jaxboot.stats._means import BoundMeans, FromMeans
from jaxboot.stats._moments import Correlation, MeanDifference, Ratio
from jaxboot.stats._ranks import FromRanks
from jaxboot.stats._statistic import StatisticLike

T = TypeVar("T", bound=Task)

Hands = tuple[Selection, ...]  # for each sample, the rows of its pool that it gets


class _FirstRows(Rows):
    """Row numbers of which only the first `real` count."""

    real: Array

    def size(self) -> Array:
        return self.real

    def mask(self) -> Array:
        return lax.iota(np.int32, len(self.indices)) < self.real


class Scheme(Record):
    """What the null hypothesis allows to be exchanged among samples of these sizes.

    If the samples are padded, `real` counts their leading rows. Those are arranged as they would be alone.
    """

    sizes: tuple[int, ...]
    real: Real = None

    def can_pad(self, sizes: tuple[int, ...]) -> bool:
        """Whether the draws stay the same if the samples are padded to these sizes."""
        return True

    def _of_real(self, hands: Iterable[Array]) -> Hands:
        if self.real is None:
            return tuple(map(Rows, hands))
        return tuple(_FirstRows(hand, n) for hand, n in zip(hands, self.real, strict=False))

    def count(self, most: int) -> int:
        """The number of arrangements, or some number above `most`."""
        raise NotImplementedError

    def hands(self, source: Array) -> Hands:
        """The arrangement that a key or a number names."""
        raise NotImplementedError

    def pools(self, samples: tuple[Arrays, ...]) -> tuple[Arrays, ...]:
        """The rows from which each sample takes its own."""
        return (jax.tree.map(lambda *columns: jnp.concatenate(columns), *samples),) * len(samples)

    def observed(self) -> Hands:
        """The arrangement that gives the samples as they are."""
        starts = np.cumsum([0, *self.sizes[:-1]], dtype=np.int32)
        return self._of_real(start + lax.iota(np.int32, n) for start, n in zip(starts, self.sizes, strict=True))

    def moves(self, samples: tuple[Arrays, ...]) -> tuple[Arrays, ...]:
        """About how far an arrangement can change each sample's values."""
        return offsets(self.pools(samples))

    def keeps_apart(self, statistic: Statistic) -> bool:
        """Whether the statistic summarises each sample on its own, so that it can be bound to the pools once."""
        return isinstance(statistic, MeanDifference | Ratio | FromRanks)


class Pooled(Scheme):
    """Independent samples: any row may lie in any of them."""

    def count(self, most: int) -> int:
        return count_deals(self.sizes, most)

    def hands(self, source: Array) -> Hands:
        return self._of_real(dealt(source, self.sizes, self.real))

    def can_pad(self, sizes: tuple[int, ...]) -> bool:
        return backend.current().streaming and rows_to_a_block(sum(sizes)) == rows_to_a_block(sum(self.sizes))

    def pools(self, samples: tuple[Arrays, ...]) -> tuple[Arrays, ...]:
        pools = super().pools(samples)
        if self.real is None:
            return pools
        padding = ~jnp.concatenate([hand.mask() for hand in super().observed()])  # type: ignore[misc]
        return (Rows(jnp.argsort(padding, stable=True)).take(pools[0]),) * len(pools)

    def observed(self) -> Hands:
        if self.real is None:
            return super().observed()
        starts = jnp.cumsum(jnp.stack(self.real)) - jnp.stack(self.real)
        return self._of_real(start + lax.iota(np.int32, n) for start, n in zip(starts, self.sizes, strict=True))

    def keeps_apart(self, statistic: Statistic) -> bool:
        return True


class WithinRows(Scheme):
    """Paired samples: the values of one row may lie in any order."""

    def count(self, most: int) -> int:
        return count_shuffles(self.sizes[0], len(self.sizes), most)

    def hands(self, source: Array) -> Hands:
        n = self.sizes[0]
        return self._of_real(own * n + lax.iota(np.int32, n) for own in shuffled(source, n, len(self.sizes)).T)

    def moves(self, samples: tuple[Arrays, ...]) -> tuple[Arrays, ...]:
        return offsets(samples, (*samples[1:], samples[0]))


class Signs(Scheme):
    """One sample of differences: each row may have either sign."""

    def count(self, most: int) -> int:
        return WithinRows(self.sizes * 2).count(most)

    def hands(self, source: Array) -> Hands:
        return WithinRows(self.sizes * 2, self.real and self.real * 2).hands(source)[:1]

    def pools(self, samples: tuple[Arrays, ...]) -> tuple[Arrays, ...]:
        return (jax.tree.map(lambda column: jnp.concatenate([as_float(column), -as_float(column)]), samples[0]),)

    def keeps_apart(self, statistic: Statistic) -> bool:
        return isinstance(statistic, FromMeans | FromRanks)


class Pairings(Scheme):
    """Independent variables: any row of one may go with any row of the others."""

    @property
    def _rows(self) -> Array | None:
        return None if self.real is None else self.real[0]

    def count(self, most: int) -> int:
        return count_shuffles(len(self.sizes) - 1, self.sizes[0], most)

    def hands(self, source: Array) -> Hands:
        orders = shuffled(source, len(self.sizes) - 1, self.sizes[0], self._rows)
        return (self.observed()[0], *self._of_real(orders))

    def can_pad(self, sizes: tuple[int, ...]) -> bool:
        return len(sizes) == 2

    def pools(self, samples: tuple[Arrays, ...]) -> tuple[Arrays, ...]:
        return samples

    def observed(self) -> Hands:
        return tuple(LeadingRows(n, self._rows) for n in self.sizes)

    def keeps_apart(self, statistic: Statistic) -> bool:
        return False


def prepare_samples(
    samples: Data, statistic: StatisticLike, paired: object, association: object
) -> tuple[tuple[Arrays, ...], Statistic, Scheme]:
    """The samples, the statistic and the scheme, or an error that says why they do not fit together."""
    paired, association = checks.boolean("paired", paired), checks.boolean("association", association)
    association = association or isinstance(as_statistic(statistic), Correlation)
    if isinstance(samples, dict) and is_traced(samples):
        raise ValueError(
            "samples is a dict inside a JAX transformation or a study, which sorts its keys. Pass a tuple (x, y)."
        )
    if len(listed(samples)) == 1 and not (paired or association):
        raise ValueError(
            "samples must be a tuple of at least 2 arrays such as (x, y). "
            "To flip the signs of one sample of differences, pass paired=True."
        )
    parts = as_samples(samples, 2 if association else 1, alike=not association)
    sizes = tuple(map(n_rows, parts))
    if (paired or association) and len(set(sizes)) > 1:
        raise ValueError(
            f"samples has paired columns of unequal lengths {list(sizes)}. "
            "Separate samples need paired=False and a statistic such as 'mean_difference'."
        )
    checks.whole("the number of rows in samples", 2 * sum(sizes))
    statistic = as_statistic(statistic, parts[0] if len(parts) == 1 else parts)
    arranged: Any = statistic.arrange(parts if len(parts) > 1 else parts[0])
    kind = Pairings if association else Pooled if not paired else WithinRows if len(sizes) > 1 else Signs
    if kind is Signs and type(arranged) is tuple:
        raise ValueError("statistic takes two arrays. Pass samples as a tuple (x, y), or use 'mean' on differences.")
    return (arranged if len(parts) > 1 else (arranged,)), statistic, kind(sizes)


def permutation_test(
    samples: Data,
    statistic: StatisticLike,
    *,
    paired: bool = False,
    association: bool = False,
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    key: Array | None = None,
    batch_size: int | None = None,
) -> TestResult:
    """A permutation test, as a pure function of the samples and the key. An exact test needs no key.

    The arguments are those of `jaxboot.permutation_test`.

    >>> x, y = jnp.array([0.1, 0.2, 0.3]), jnp.array([0.3, 0.2, 0.1])
    >>> print(f"{jb.core.permutation_test((x, y), 'mean_difference', alternative='greater').p_value:.4f}")
    0.7000
    """
    data, statistic, scheme = prepare_samples(samples, statistic, paired, association)
    task = with_arrangements(Task(data, statistic, Independent()), scheme, n_resamples, key, batch_size)
    return staged(permute, task, scheme, checks.alternative(alternative))


def with_arrangements(task: T, scheme: Scheme, n_resamples: int, key: Key | None, batch_size: int | None) -> T:
    """The task with all the arrangements and no key if they are few enough, and else with random ones."""
    count, batch_size = loop_sizes(n_resamples, batch_size)
    if scheme.count(count) <= count:
        return task._replace(n_resamples=scheme.count(count), batch_size=batch_size)
    return task._replace(key=as_key(key), n_resamples=count, batch_size=batch_size)


class _Summed(Selection):
    """Rows of which only the totals of a statistic's features were kept."""

    totals: Any
    count: int | Array

    def size(self) -> int | Array:
        return self.count

    def total(self, columns: Any, function: Any = None) -> Any:
        return self.totals


def _evaluator(samples: tuple[Arrays, ...], statistic: Statistic, scheme: Scheme) -> Callable[[Hands], Value]:
    pools = scheme.pools(samples)
    if not scheme.keeps_apart(statistic):
        real = scheme.observed()[0].mask()
        on_real = statistic if real is None else functools.partial(statistic, weights=real.astype(float))
        return lambda hands: on_real(*(hand.take(pool) for hand, pool in zip(hands, pools, strict=True)))
    whole = tuple(LeadingRows(n_rows(pool)) for pool in pools)
    return statistic.bind(pools, whole, True) if len(pools) > 1 else statistic.bind(pools[0], whole, False)


def permute(task: Task, scheme: Scheme, alternative: str) -> TestResult:
    """The test of a task whose data are the samples."""
    samples, statistic, key, count = jax.tree.map(jnp.asarray, task.data), task.statistic, task.key, task.n_resamples
    evaluate = _evaluator(samples, statistic, scheme)
    value = evaluate(scheme.observed())
    observed = flatten(value)
    require_memory(count, observed.size * observed.dtype.itemsize)

    def one(number: Array) -> Array:
        source = number.astype(np.uint32) if key is None else derive(key, Domain.RESAMPLE, number)
        if isinstance(scheme, Pooled) and isinstance(evaluate, BoundMeans):  # one pass sums every sample's features
            totals = dealt_totals(source, scheme.sizes, [columns.vectors for columns in evaluate.columns], scheme.real)
            return flatten(evaluate(tuple(map(_Summed, totals, scheme.real or scheme.sizes))))
        return flatten(evaluate(scheme.hands(source)))

    return compare(
        observed,
        tiled_map(one, count, task.batch_size),
        samples,
        scheme.moves(samples),
        Structure.of(value),
        alternative=alternative,
        method="exact permutation" if key is None else "permutation",
        exact=key is None,
    )
