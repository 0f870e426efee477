"""The two-stage plan for proportions that come in litters."""

from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.checks import MAX_COUNT
from jaxboot._base.components import as_float
from jaxboot._base.types import Arrays
from jaxboot._numerics.batched import in_any_lane
from jaxboot._numerics.layout import high_product, materialize, take
from jaxboot._resamples import NewData, Units, n_rows
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.random import _alias
from jaxboot.random._cipher import Domain, block, from_words, to_words
from jaxboot.random._counts import binomial


def require_counts(most: int = MAX_COUNT, **named: np.ndarray) -> None:
    """Refuse impossible counts out of totals, both given under their arguments' names. NaN passes."""
    (part, counts), (whole, totals) = named.items()
    over = (counts > totals) & (totals >= 0)
    if over.any():
        raise ValueError(
            f"{part} cannot exceed {whole}, but holds {counts[over][0]:.15g} out of {totals[over][0]:.15g}. "
            f"Check that the order is ({part}, {whole})."
        )
    for name, values, least in ((part, counts, 0), (whole, totals, 1)):
        bad = values[(values < least) | (values > most) | (values > np.floor(values))]
        if bad.size:
            hint = "Pass counts, not rates." if bad[0] % 1 else "Correct that entry, or leave it out."
            raise ValueError(f"{name} must hold whole numbers from {least} to {most:,}, not {bad[0]:g}. {hint}")


def are_litters(affected: Array, sizes: Array) -> Array:
    """Whether every litter has a whole, positive size and a possible count."""
    whole = (affected == jnp.floor(affected)) & (sizes == jnp.floor(sizes))
    return (whole & (affected >= 0) & (affected <= sizes) & (sizes >= 1) & (sizes < 2.0**31)).all()


@jax.custom_batching.custom_vmap
def _flat_take(table: Array, index: Array) -> Array:
    """`take` that lays a batch of tables end to end. XLA's own batched gather pairs up two indices for each value."""
    return take(table, index)


@_flat_take.def_vmap
def _flat_take_many(size: int, batched: Sequence[bool], table: Array, index: Array) -> tuple[Array, bool]:
    index = index if batched[1] else index[None]
    if batched[0]:
        starts = table.shape[1] * lax.iota(index.dtype, size)
        index = index + starts.reshape(size, *(1,) * (index.ndim - 1))
    return _flat_take(table.reshape(-1), index), True


class Litter(Plan):
    """Litters with replacement, and then each one's count again from Binomial(size, affected/size).

    The data are a tuple `(affected, sizes)`. A litter's size and rate stay together, so any dependence between
    them carries over to the resamples. The jackknife leaves out whole litters. Source: Frangos and Schucany (1995).

    >>> fit = jb.bootstrap(([0, 2, 7], [5, 8, 7]), "ratio", plan=jb.plans.Litter(), n_resamples=99, key=0)
    >>> affected, sizes = fit.resample(0)
    >>> bool((affected <= sizes).all()), set(sizes) <= {5, 7, 8}
    (True, True)
    """

    _any_size: ClassVar[bool] = True

    def samples(self, data: Arrays) -> tuple[Arrays, ...]:
        if type(data) is not tuple or len(data) != 2 or any(getattr(part, "ndim", None) != 1 for part in data):
            raise ValueError("plan Litter needs data as a tuple (affected, sizes) of two one-dimensional arrays.")
        affected, sizes = data
        if isinstance(affected, np.ndarray) and isinstance(sizes, np.ndarray) and affected.shape == sizes.shape:
            require_counts(affected=affected, sizes=sizes)
        return (data,)

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return (Units(n_rows(data)),)

    def sampler(self, data: Arrays) -> Sampler:
        affected, sizes = map(as_float, data)
        valid = are_litters(affected, sizes)

        def draw(key: Array) -> NewData:
            counts = self._counts(affected, sizes, key)
            return NewData(tuple(jnp.where(valid, part.astype(affected.dtype), jnp.nan) for part in counts))

        return draw

    def _counts(self, affected: Array, sizes: Array, keys: Array) -> tuple[Array, Array]:
        """The int32 counts and sizes of a resample for one key, or with a column for each of a vector of keys."""
        valid, count = are_litters(affected, sizes), sizes.shape[0]
        x, n = (jnp.where(valid, part, 1).astype(np.int32) for part in (affected, sizes))
        tables = materialize(_alias.table_number(x, n))
        positions = lax.iota(np.uint32, count).reshape(count, *(1,) * keys.ndim)

        def picks() -> tuple[Array, Array]:
            """The litter at each position, and a word for its count. Each branch makes its own, so that they fuse."""
            high, low = block(keys, Domain.INDEX, positions)
            return high_product(high, jnp.full_like(high, count)), low

        def small() -> tuple[Array, Array]:
            rows, words = picks()
            table = materialize(_flat_take(tables, rows))
            return materialize(_alias.redraw(words, table).astype(np.int32)), (table >> _alias.BITS).astype(np.int32)

        def mixed() -> tuple[Array, Array]:
            def large(first: Array, second: Array, size: Array, rate: Array) -> Array:
                return binomial(from_words(first, second), size, rate, dtype=np.int32)

            rows, words = picks()
            size, rate = take(n, rows), take(lax.stop_gradient(affected / sizes), rows)
            drawn = (jax.vmap(large, -1, -1) if keys.ndim else large)(*to_words(keys), size, rate)
            tabled = _alias.redraw(words, take(tables, rows)).astype(np.int32)
            return jnp.where(size > _alias.LARGEST, drawn, tabled), size

        return lax.cond(in_any_lane((n > _alias.LARGEST).any()), mixed, small) if self._any_size else small()


class SmallLitter(Litter):
    """The same draws where every size is known to have an alias table, which leaves less to compile."""

    _any_size: ClassVar[bool] = False
