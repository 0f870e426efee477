"""What the parametric problems share: a model that is known through its sufficient statistics."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.components import as_float
from jaxboot._base.types import AnyArray, Level
from jaxboot._compile.staging import staged
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling, require_memory
from jaxboot._inference.arguments import as_level, is_many
from jaxboot._inference.limits import make_interval, method_bounds
from jaxboot._inference.results import Interval, Intervals
from jaxboot._numerics.layout import materialize_floats
from jaxboot._numerics.tiling import tiled_map
from jaxboot._problems.arguments import as_numbers, key_for, method_names
from jaxboot._problems.signatures import MethodNames
from jaxboot.methods._method import Bounds, Limit, Method, sided
from jaxboot.plans import Plan
from jaxboot.random._cipher import Domain, derive
from jaxboot.stats._statistic import Function

BLOCK = 256  # replicates to a key, along the axis that vectorises. It is part of the random stream.


class Model(Plan):
    """A plan whose fields are the sufficient statistics, and which draws replicates of its own estimate."""

    has_rows: ClassVar[bool] = False
    methods: ClassVar[Mapping[str, Method]]

    def estimate(self) -> Array:
        """The estimate, or NaN if a field is out of range."""
        raise NotImplementedError

    def draw(self, key: Array) -> Array:
        """A vector of replicates: `BLOCK` of them, unless each takes much memory."""
        raise NotImplementedError

    def doubts(self, method: Method, tail: Array) -> Array | int:
        """The flags that the model adds to a method's limits at this tail probability."""
        return 0


class Formula(Method):
    """A comparator that draws nothing: `limits(model, tail)` gives a lower and an upper `Limit`."""

    limits: Callable[[Any, Array], tuple[Limit, Limit]]
    uses_replicates: ClassVar[bool] = False

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        def bounds(error: Array) -> tuple[Limit, Limit]:
            low, high = self.limits(fit.problem.plan, _tail(error, side))
            return sided(low, high, side)

        return bounds


def _tail(error: Array, side: str) -> Array:
    return error / 2 if side == "two-sided" else error


def is_whole(value: AnyArray, least: int) -> Array:
    """Whether all the values are whole numbers from `least` up."""
    return jnp.all(jnp.isfinite(value) & (value >= least) & (value == jnp.floor(value)))


def per_sample(means: ArrayLike, variances: ArrayLike, sizes: ArrayLike) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Three vectors with an entry for each sample. One size may stand for all."""
    means, variances, sizes = map(as_numbers, ("means", "variances", "sizes"), (means, variances, sizes))
    if means.ndim != 1 or variances.shape != means.shape or sizes.shape not in ((), means.shape):
        raise ValueError(
            "means, variances and sizes must each have one entry for each sample, but have the shapes "
            f"{means.shape}, {variances.shape} and {sizes.shape}."
        )
    return means, variances, sizes + np.zeros(means.shape, sizes.dtype)


def solve(
    model: Model, method: MethodNames, level: Level, side: str, n_resamples: int, key: Array | None
) -> Interval | Intervals:
    """One `Interval`, or a dict of them that share their replicates."""
    names = method_names(method, model.methods)
    drawing = any(model.methods[name].uses_replicates for name in names.values())
    draws = key_for(key, drawing) if drawing else None, checks.whole("n_resamples", n_resamples, 2)
    found = staged(_intervals, model, tuple(names.items()), as_level(level), checks.side(side), *draws)
    return found if is_many(method) else found.popitem()[1]


def _replicates(model: Model, key: Array, count: int) -> Array:
    block = jax.eval_shape(model.draw, key)
    require_memory(count, block.dtype.itemsize)
    blocks = tiled_map(lambda number: model.draw(derive(key, Domain.RESAMPLE, number)), -(-count // block.size))
    return materialize_floats(blocks).reshape(-1, 1)[:count]


def _intervals(
    model: Model, names: tuple[tuple[str, str], ...], level: Array, side: str, key: Array, count: int
) -> Intervals:
    fields = model._fields()
    dtype = as_float(next(iter(fields.values()))).dtype  # the first statistic sets the width
    model = model._replace(**{name: jnp.asarray(value).astype(dtype) for name, value in fields.items()})
    problem = Problem(model.estimate(), Function(lambda value: value), model)
    fit = Resampling(problem, key, count, drawn=None if key is None else _replicates(model, key, count))

    def bounds_of(method: Method) -> Bounds:
        bounds = method_bounds(method, fit, side)

        def flagged(error: Array) -> tuple[Limit, Limit]:
            low, high = bounds(error)
            doubts = fit.problem.valid * model.doubts(method, _tail(error, side))
            return low._replace(status=low.status | doubts), high

        return flagged

    return Intervals(
        (label, make_interval(bounds_of(model.methods[name]), fit.estimate, level, side, label, fit.structure))
        for label, name in names
    )
