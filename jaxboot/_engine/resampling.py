"""The replicate loop, and what methods share from it."""

import functools
from collections.abc import Callable, Hashable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.components import Structure
from jaxboot._base.status import Status, flag
from jaxboot._base.types import T
from jaxboot._engine.influence import COARSE, Influence
from jaxboot._engine.problem import Problem, Resample
from jaxboot._numerics.empirical import Empirical
from jaxboot._numerics.layout import computed_once, take
from jaxboot._numerics.picked import Picked
from jaxboot._numerics.tiling import tiled_map
from jaxboot.plans._plan import FEWEST
from jaxboot.random._cipher import Domain, derive
from jaxboot.stats._means import FromMeans
from jaxboot.stats._ranks import OfRanks
from jaxboot.stats._statistic import Pattern, Structured

_NESTED_TILE = 16  # outer resamples, few enough that many data sets of one key fit beside them
_COPIES = 6  # of the replicates, alive at once while they are sorted and summarised


class Resampling:
    """What a method works from. Each part is computed when first asked for, and shared between methods.

    The statistic's k components lie along one axis: `estimate` has shape (k,), and `replicates` (count, k).
    Ask for the parts outside any JAX loop or `vmap` of your own.

    >>> class Extremes(jb.methods.Method):
    ...     def curve(self, fit: jb.methods.Resampling):
    ...         low, high = fit.replicates.min(axis=0), fit.replicates.max(axis=0)
    ...         return lambda p: jnp.where(p < 0.5, low, high)
    >>> print(*jb.interval([1, 2], "mean", method=Extremes(), key=0))
    1.0 2.0
    """

    def __init__(
        self,
        problem: Problem,
        key: Array,
        count: int,
        batch_size: int | None = None,
        drawn: Array | None = None,
        start: Array | int = 0,
    ) -> None:
        self.problem, self.key, self.count, self.batch_size, self.start = problem, key, count, batch_size, start
        self.estimate: Array = problem.estimate
        self.structure: Structure = problem.structure
        self._memo: dict[Hashable, object] = {} if drawn is None else {"drawn": drawn.astype(self.estimate.dtype)}

    def memo(self, name: Hashable, make: Callable[[], T]) -> T:
        """`make()`, computed once for all the methods that ask under this name."""
        if name not in self._memo:
            self._memo[name] = make()
        return cast(T, self._memo[name])

    def each(self, function: Callable[[Resample], T]) -> T:
        """`function(draw)` for every resample, stacked on a new first axis."""
        return self._numbered(lambda _, draw: function(draw), self._short_tile())

    def _numbered(self, function: Callable[[Array, Resample], T], tile: int | None) -> T:
        _ = self.problem.sampler

        def one(offset: Array) -> T:
            number = offset.astype(np.uint32) + jnp.asarray(self.start, np.uint32)
            return function(number, self.problem.draw(self.key, number))

        return tiled_map(one, self.count, self.batch_size or tile)

    def _short_tile(self) -> int | None:
        """For a statistic that reads every row: so few resamples that all the data sets of one key fit beside them."""
        layout, problem = backend.current(), self.problem
        if not (layout.shared_keys and layout.streaming) or isinstance(problem.statistic, FromMeans | OfRanks):
            return None
        size = sum(leaf.size for leaf in jax.tree.leaves(problem.data))
        return max(layout.tile_elements // (backend.BLOCK * size), 1)

    def _draw(self) -> Array:
        require_memory(self.count, self.estimate.size * self.estimate.dtype.itemsize)
        return self.each(self.problem.value)

    @property
    def drawn(self) -> Array:
        """The statistic of each resample."""
        return self.memo("drawn", self._draw)

    @property
    def aligned(self) -> Array:
        """`drawn`, sure to match what `each` gives resample by resample."""
        return self.drawn

    @functools.cached_property
    def replicates(self) -> Array:
        """`drawn`, brought to the full sample's scale if the plan draws smaller resamples."""
        factor = self.problem.plan.rescaling(self.problem.data)
        if factor is None:
            return self.drawn
        return (self.estimate + factor * (self.drawn - self.estimate)).astype(self.estimate.dtype)

    @functools.cached_property
    def distribution(self) -> Empirical:
        """The distribution of the replicates that are not NaN."""
        return Empirical(self.replicates)

    @functools.cached_property
    def moments(self) -> tuple[Array, Array, Array, Array]:
        """The replicates' bias, standard deviation, skewness and kurtosis."""
        return self.distribution.moments(self.estimate)

    @functools.cached_property
    def influence(self) -> Influence:
        """The plan's jackknife."""
        return Influence(self.problem)

    @functools.cached_property
    def tolerance(self) -> Array:
        """How far rounding may move a replicate. Values closer than this are tied."""
        offsets = jnp.abs(self.distribution.values - self.estimate[:, None])
        reach = jnp.where(jnp.isfinite(offsets), offsets, 0).max(axis=-1)
        # The quartiles give the scale where a few replicates are wild, as those of a ratio can be.
        middle = self.distribution.quantile(0.75) - self.distribution.quantile(0.25)
        scale = jnp.sqrt(self.problem.size + 1.0) * jnp.where((middle > 0) & jnp.isfinite(middle), middle, reach)
        eps = jnp.finfo(self.estimate.dtype).eps
        # Far from zero, the estimate's own rounding must not tie replicates that do vary.
        own = 2 * eps * jnp.abs(self.estimate)
        own = jnp.where(self._constant, own, jnp.minimum(own, reach / 16))
        return computed_once(lax.stop_gradient(own + 16 * eps * scale).astype(self.estimate.dtype))

    def _within_rounding(self, times: int) -> Array:
        low, high = self.distribution.extremes()
        return jnp.isfinite(high) & (high - low <= times * jnp.finfo(low.dtype).eps * jnp.abs(high))

    @functools.cached_property
    def _constant(self) -> Array:
        return self._within_rounding(4)

    @functools.cached_property
    def n_failed(self) -> Array:
        """How many replicates are NaN."""
        return self.count - self.distribution.number

    @functools.cached_property
    def status(self) -> Array:
        """What is wrong with the replicates, whichever method summarises them."""
        constant, coarse = self._constant, self._within_rounding(6 * COARSE)  # a range is some 6 standard errors
        invalid = ~self.problem.valid | (self.n_failed > self.count // 2)
        return (
            flag(Status.INVALID, invalid)
            | flag(Status.DEGENERATE, constant & ~invalid)
            | flag(Status.FAILED_REPLICATES, (self.n_failed > 0) & self.problem.valid)
            | flag(Status.LOW_PRECISION, coarse & ~constant & ~invalid)
            | flag(Status.SEPARATE_CLUMPS, self._in_clumps() & ~invalid)
            | self.problem.flags
        )

    def _in_clumps(self) -> Array | bool:
        statistic, size = self.problem.statistic, self.problem.size
        if isinstance(statistic, Structured) and getattr(statistic, "finish", None) is None:
            return False  # the named statistics have no jumps
        # Among a few rows, one copy of an outlier gives nearly the largest spread that there can be.
        margin = jnp.where((size > 0) & (size < FEWEST), 0.125, 0.3).astype(self.estimate.dtype)
        return self.distribution.in_clumps(margin)

    @property
    def common_noise(self) -> Array | float:
        """Roughly what share of a shared inner pattern's variance fails to average out over the resamples.

        A resample's rows come in random order, so the pattern hits each one differently unless they are sorted.
        For other plans than the iid ones, this is the worst case.
        """
        if self.problem.plan.iid and not self.problem.bound.renumbers:
            return 1 / jnp.asarray(self.problem.size, self.estimate.dtype)
        return 1

    def nested(self, summarize: Callable[["Resampling"], T], n_inner: int, shared: bool = True) -> T:
        """`summarize(inner)` for the inner bootstrap of every resample, stacked on a new first axis.

        With `shared`, all of them use one key. Each keeps its distribution, and the work that depends on the
        key alone is done once for a whole tile.
        """
        require_memory(n_inner, self.estimate.size * self.estimate.dtype.itemsize, "n_inner")
        tolerance = self.tolerance
        common = derive(self.key, Domain.INNER)
        patterned = shared and self.problem.plan.iid
        patterns = _stored_patterns(self.problem, common, n_inner) if patterned else None

        def one(number: Array, draw: Resample) -> T:
            child, key = self.problem.child(draw), common if shared else derive(common, Domain.INNER, number)
            inner = _Patterned(child, key, n_inner, patterns) if patterned else Resampling(child, key, n_inner)
            inner.tolerance = tolerance
            return summarize(inner)

        layout = backend.current()
        tile = _NESTED_TILE if patterned and layout.shared_keys and layout.streaming else None
        return self._numbered(one, self._short_tile() or tile)


class _Patterned(Resampling):
    """An inner bootstrap whose draws many outer resamples share."""

    def __init__(self, problem: Problem, key: Array, count: int, patterns: Pattern | None) -> None:
        super().__init__(problem, key, count)
        self.patterns = patterns

    def _draw(self) -> Array:
        problem = self.problem
        if self.patterns is None:
            return self.each(lambda draw: problem.on_pattern(problem.bound.pattern(draw)))  # type: ignore[arg-type]
        return tiled_map(lambda i: problem.on_pattern(jax.tree.map(lambda v: take(v, i), self.patterns)), self.count)

    @functools.cached_property
    def distribution(self) -> Empirical:
        plain = backend.current().streaming and self.replicates is self.drawn
        if plain and self.patterns is not None and (picked := self.problem.bound.picks(self.patterns)):
            return Picked(self.drawn, *picked)
        return Empirical(self.replicates)

    @property
    def aligned(self) -> Array:
        return self.memo("aligned", lambda: self.each(self.problem.value))


def _stored_patterns(problem: Problem, key: Array, count: int) -> Pattern | None:
    """The patterns of ranks, if they are small. XLA does not lift their search out of the outer loop."""
    if not problem.bound.renumbers:
        return None
    patterns = Resampling(problem, key, count).each(problem.bound.pattern)  # type: ignore[arg-type]
    return patterns if sum(v.size for v in jax.tree.leaves(patterns)) <= backend.current().tile_elements else None


def require_memory(count: int, bytes_each: int, argument: str = "n_resamples") -> None:
    """Refuse replicates that cannot be held."""
    most = backend.memory_bytes() // (_COPIES * bytes_each)
    if count > most:
        raise ValueError(
            f"{argument}={count:,} cannot fit in {backend.memory_bytes() / 2**30:.3g} GiB of memory. "
            f"For this statistic the limit is {most:,}."
        )
