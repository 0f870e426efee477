"""The pooled rate of litters and its standard errors, and one pass over the resamples that gives all three."""

import functools
from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.types import Arrays, Data
from jaxboot._engine.resampling import Resampling, require_memory
from jaxboot._numerics.layout import materialize_floats, take
from jaxboot._numerics.reduce import nonzero, root
from jaxboot._numerics.tiling import tiled_map
from jaxboot._resamples import Draws, Units
from jaxboot.plans._litter import Litter
from jaxboot.random._cipher import Domain, derive
from jaxboot.stats._statistic import Bound, Edit, Editor, RowWeights, Statistic

_LANES = 128  # resamples side by side. So few leave room in a study's tile for many data sets.
_UNROLLED = 48  # litters, up to which a sum over them is written out, because XLA vectorises that


class PooledRate(Statistic):
    """Σx/Σn. It equals `stats.ratio`, with a jackknife in closed form for the methods that visit every pair."""

    accepts_weights: ClassVar[bool] = True

    def __call__(self, *data: Data, weights: RowWeights = None) -> Array:
        x, n = (jnp.asarray(part) * jnp.asarray(1 if weights is None else weights) for part in data)
        return x.sum() / n.sum()

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundRate(self, data, observed, separate)


class _BoundRate(Bound):
    def editor(self, units: Sequence[Units]) -> Editor:
        x, n = self.data
        total = n.sum()
        residuals = materialize_floats((x * total - x.sum() * n) / total)

        def change(edits: Sequence[Edit]) -> Array:
            pull = sum(step * take(residuals, unit) for _, unit, step in edits)
            size = total + sum(step * take(n, unit) for _, unit, step in edits)
            # Of two litters a pair leaves none. Its term has a factor of 0, so it need only be finite.
            return (pull / (nonzero(size) if n.size == 2 else size))[..., None]

        return change


def _over_litters(term: Callable[[Array, Array], Array], x: Array, n: Array) -> Array:
    """The sum of `term` along the first axis."""
    if x.ndim == 1 or x.shape[0] > _UNROLLED:
        return term(x, n).sum(axis=0)
    return materialize_floats(functools.reduce(jnp.add, map(jax.jit(term), x, n)))


class JackknifeError(Statistic):
    """√ΣI²/M, where I is the influence of a litter that is left out (`step` is −1) or added again (1)."""

    step: int

    def __call__(self, *data: Data, weights: RowWeights = None) -> Array:
        x, n = map(jnp.asarray, data)
        return self.given_totals(x, n, x.sum(), n.sum())

    def given_totals(self, x: Array, n: Array, affected: Array, young: Array) -> Array:
        """The standard error of each column of litters."""

        def square(x: Array, n: Array) -> Array:
            x, n = x.astype(young.dtype), n.astype(young.dtype)
            return ((x * young - affected * n) / (young + self.step * n)) ** 2

        spread = root(_over_litters(square, x, n))
        noise = jnp.finfo(young.dtype).eps * affected  # what rounding leaves where all the rates are equal
        return jnp.where(spread <= noise, 0, spread * (1 + self.step / x.shape[0]) / young)


DELETING, REPEATING = JackknifeError(-1), JackknifeError(1)


class LitterResampling(Resampling):
    """The general resampling of `PooledRate` under `Litter`, with each resample drawn once for all its uses."""

    @functools.cached_property
    def _columns(self) -> list[Array]:
        """The replicates and both standard errors. The compiler drops those that go unused."""
        (x, n), plan, layout = self.problem.data, self.problem.plan, backend.current()
        assert isinstance(plan, Litter)
        require_memory(self.count, 3 * x.dtype.itemsize)
        lanes = int(np.clip(layout.tile_elements // x.size, 1, _LANES))

        def group(number: Array) -> list[Array]:
            numbers = number.astype(np.uint32) * lanes + lax.iota(np.uint32, lanes)
            counts = plan._counts(x, n, derive(self.key, Domain.RESAMPLE, numbers))
            affected = _over_litters(lambda part, _: part.astype(x.dtype), *counts)
            young = _over_litters(lambda _, part: part.astype(x.dtype), *counts)
            return [affected / young, *(rule.given_totals(*counts, affected, young) for rule in (DELETING, REPEATING))]

        groups = tiled_map(group, -(-self.count // lanes), 1 if layout.streaming else None)
        return [column.reshape(-1, 1)[: self.count] for column in groups]

    def _draw(self) -> Array:
        return self._columns[0]

    def share_errors(self) -> None:
        """Leave the standard errors where the studentized method looks, or it would draw the resamples again."""
        for rule, errors in zip((DELETING, REPEATING), self._columns[1:], strict=True):
            self._memo.setdefault(("errors", id(rule)), (rule(*self.problem.data)[None], errors))
