"""A data set with its statistic and its plan."""

import copy
import functools
import operator

import jax
import jax.numpy as jnp
from jax import Array

from jaxboot._base.components import Structure, flatten
from jaxboot._base.types import Arrays
from jaxboot._numerics import selection
from jaxboot._resamples import Draw, Draws, NewData, Selection, Weights
from jaxboot.plans import Plan
from jaxboot.plans._plan import FEWEST_ROWS, Sampler
from jaxboot.random._cipher import Domain, derive
from jaxboot.stats import Statistic
from jaxboot.stats._statistic import Bound, Pattern, Structured

Resample = Draws | NewData


class _KeyedDraws(tuple[Draw, ...]):
    """Draws that remember their key, for a statistic that is random."""

    _key: Array


class Problem:
    """Everything about a bootstrap but its key. Values are flat vectors of the statistic's components."""

    def __init__(self, data: Arrays, statistic: Statistic, plan: Plan) -> None:
        self.data = jax.tree.map(jnp.asarray, data)
        self.statistic, self.plan = statistic, plan
        self.observed = plan.observed(self.data)
        if plan.has_rows:
            self.bound = statistic.bind(self.data, self.observed, plan.separate)
        elif isinstance(statistic, Structured) and any(leaf.ndim == 0 for leaf in jax.tree.leaves(self.data)):
            raise ValueError(
                "statistic works on rows, but data holds a lone number. "
                "For sufficient statistics, pass a function of them such as lambda t: t."
            )
        else:  # a statistic's shortcuts all work on rows
            self.bound = Bound(statistic, statistic.arrange(self.data), self.observed, False)
        value = self.bound(self.observed)
        self.structure = Structure.of(value)
        self.estimate = plan._voided(flatten(value))

    def ascending(self) -> "Problem":
        """The same with each sample sorted, if the statistic reads ranks alone.

        Resamples keep their distribution. Their ranks then depend on the key alone, so data sets can share them.
        """
        if not (self.plan.iid and self.bound.renumbers and all(isinstance(d.size(), int) for d in self.observed)):
            return self
        problem = Problem(jax.tree.map(_sorted, self.data), self.statistic, self.plan)
        problem.bound.ascending = True
        return problem

    @functools.cached_property
    def sampler(self) -> Sampler:
        """Read this before entering a loop, so that the plan's set-up stays outside it."""
        return self.plan.sampler(self.data)

    @property
    def valid(self) -> Array:
        """Whether each component has an estimate. A rank statistic would hide a NaN in the data."""
        floats = [leaf for leaf in jax.tree.leaves(self.data) if jnp.issubdtype(leaf.dtype, jnp.floating)]
        return functools.reduce(lambda ok, v: ok & jnp.isfinite(v).all(), floats, jnp.isfinite(self.estimate))

    @functools.cached_property
    def flags(self) -> Array | int:
        """What the plan finds doubtful in this design, whichever method is used."""
        return self.plan._flags(self.data, self.value)

    @property
    def size(self) -> Array | int:
        """The number of rows in all samples together."""
        return sum(draw.size() for draw in self.observed)

    @property
    def is_tiny(self) -> Array | bool:
        """Whether a sample has too few rows for any interval from their resamples."""
        sizes = [draw.size() for draw in self.observed] if self.has_jackknife else []
        return functools.reduce(operator.or_, (size < FEWEST_ROWS for size in sizes), False)

    @property
    def has_jackknife(self) -> bool:
        """Whether the plan has units to leave out."""
        try:
            self.plan.units(self.data)
        except ValueError:
            return False
        return True

    def can_nest(self, key: Array) -> bool:
        """Whether a resample can be resampled in its turn."""
        if self.plan.iid:
            return True
        _ = self.sampler
        try:
            jax.eval_shape(lambda: self.plan.nest(self.data, self.draw(key, 0))[1])
        except ValueError:
            return False
        return True

    def draw(self, key: Array, number: Array | int) -> Resample:
        """Resample `number` of the stream that `key` names."""
        own = derive(key, Domain.RESAMPLE, number)
        draw = self._checked(self.sampler(own))
        if self.statistic._is_random():
            draw = copy.copy(draw) if isinstance(draw, NewData) else _KeyedDraws(draw)
            vars(draw)["_key"] = own
        return draw

    def _statistic_on(self, draw: Resample) -> Statistic:
        key = getattr(draw, "_key", None)
        return self.statistic if key is None else self.statistic._rekeyed(key)

    def _checked(self, draw: Draw | Resample) -> Resample:
        if isinstance(draw, NewData):
            return draw
        draws = draw if isinstance(draw, tuple) else (draw,)
        if len(draws) != len(self.observed) or not all(isinstance(d, Selection | Weights) for d in draws):
            raise TypeError(
                f"plan {type(self.plan).__name__} must yield plans.Rows, plans.Weights or plans.NewData, "
                f"not {type(draw).__name__}."
            )
        return draws

    def value(self, draw: Resample) -> Array:
        """The statistic of one resample."""
        statistic = self._statistic_on(draw)
        if isinstance(draw, NewData):
            known = self.bound._refit(draw)
            value = flatten(known[0]) if known else Problem(draw.data, statistic, self.plan).estimate
        elif statistic is not self.statistic:
            value = flatten(statistic.bind(self.data, self.observed, self.plan.separate)(draw))
        else:
            value = flatten(self.bound(draw))
        if value.shape != self.estimate.shape:
            raise ValueError(
                f"statistic has {self.estimate.size} components on the data and {value.size} on a resample. "
                "Its shape must not depend on the resample."
            )
        return self.plan._voided(value.astype(self.estimate.dtype))

    def on_pattern(self, pattern: Pattern) -> Array:
        """Like `value` for the `pattern` of an iid draw: the fastest route when many data sets share it."""
        if isinstance(pattern, _KeyedDraws):
            return self.value(pattern)
        return flatten(self.bound.on_pattern(pattern)).astype(self.estimate.dtype)

    def child(self, draw: Resample) -> "Problem":
        """The problem in which a resample plays the part of the data."""
        plan, data = self.plan.nest(self.data, draw)
        return Problem(data, self._statistic_on(draw), plan)

    def realize(self, draw: Resample) -> Arrays:
        """A resample as a data set, or as weights where the plan yields those."""
        if isinstance(draw, NewData):
            return draw.data
        parts = tuple(
            part.take(sample) if isinstance(part, Selection) else part.weights
            for part, sample in zip(draw, self.plan.samples(self.data), strict=True)
        )
        return self.plan._joined(parts)


def _sorted(column: Array) -> Array:
    if column.dtype in (jnp.float32, jnp.float64):
        return selection.sort(column.ravel()).reshape(column.shape)
    return jnp.sort(column, axis=0)
