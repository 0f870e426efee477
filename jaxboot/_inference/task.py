"""What one call asks for."""

from typing import Self, TypedDict

import jax
import jax.numpy as jnp

from jaxboot._base import backend, checks
from jaxboot._base.record import Record
from jaxboot._base.types import AnyArray, Arrays, Data, Key
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._inference.arguments import prepare
from jaxboot._inference.masks import Where, with_mask
from jaxboot.plans._plan import Plan, PlanLike
from jaxboot.random._cipher import Domain, as_key, derive
from jaxboot.stats._statistic import Statistic, StatisticLike


class Options(TypedDict, total=False):
    """The keywords of every function that resamples, for its overloads."""

    plan: PlanLike | None
    n_resamples: int
    batch_size: int | None


class Task(Record):
    """The data, the statistic and the plan, and the resamples that are wanted of them. A jackknife wants none."""

    data: Arrays
    statistic: Statistic
    plan: Plan
    key: Key | None = None
    n_resamples: int = 0
    batch_size: int | None = None
    replicates: AnyArray | None = None  # flattened, if they are drawn already

    @classmethod
    def of(cls, data: Data, statistic: StatisticLike, plan: PlanLike | None, where: Where = None) -> Self:
        prepared = prepare(data, statistic, plan)
        return cls(*(prepared if where is None else with_mask(*prepared, where)))

    def drawing(self, n_resamples: int, key: Key, batch_size: int | None) -> Self:
        """The same task with its resamples."""
        count, batch_size = loop_sizes(n_resamples, batch_size)
        return self._replace(key=as_key(key), n_resamples=count, batch_size=batch_size)

    def problem(self) -> Problem:
        """The engine's view, inside a compiled function."""
        statistic = self.statistic
        if self.key is not None and statistic._is_random():
            statistic = statistic._rekeyed(derive(self.key, Domain.INNER, 1))  # nested resamples have number 0
        return Problem(self.data, statistic, self.plan)

    def resampling(self, summarized: bool = False) -> Resampling:
        """The engine's view of the resamples. If they are only `summarized`, no one can ask which rows they held."""
        key = jax.random.key(0, impl="threefry2x32") if self.key is None else self.key  # replicates from elsewhere
        problem = self.problem()
        if summarized and self.replicates is None and backend.current().shared_keys:
            problem = problem.ascending()
        drawn = None if self.replicates is None else jnp.asarray(self.replicates)
        return Resampling(problem, key, self.n_resamples, self.batch_size, drawn)


def loop_sizes(n_resamples: object, batch_size: object) -> tuple[int, int | None]:
    """Both as whole numbers."""
    return checks.whole("n_resamples", n_resamples, 2), checks.optional_size("batch_size", batch_size)
