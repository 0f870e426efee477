"""The jackknife."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.components import Structure, flatten, host_flatten
from jaxboot._base.record import Record
from jaxboot._base.status import Status, flag
from jaxboot._base.table import Table, Tabular
from jaxboot._base.types import Data, Level, Value
from jaxboot._compile.staging import staged
from jaxboot._engine.degrees_of_freedom import jackknife_df
from jaxboot._engine.influence import Influence
from jaxboot._inference.arguments import as_level
from jaxboot._inference.limits import make_interval
from jaxboot._inference.masks import Where, as_masks, places
from jaxboot._inference.results import Flagged, Interval, labelled_rows
from jaxboot._inference.task import Task
from jaxboot._numerics.student import t_quantile
from jaxboot._resamples import Rows, n_rows
from jaxboot.methods._jackknife import flat_status
from jaxboot.methods._method import Limit, tails
from jaxboot.plans._plan import PlanLike
from jaxboot.stats._statistic import StatisticLike


class Jackknife(Flagged, Tabular, Record):
    """The statistic with each unit left out in turn, and what follows from it.

    `values`, `pseudovalues` and `influence` have a first axis of units: rows, or clusters under a cluster
    plan, and one sample after another where there are several. With n units in its sample, a unit's
    pseudovalue is n·t − (n − 1)·value, and its influence is (n − 1)(mean of the values − value). For several
    samples or strata, `degrees_of_freedom` is Welch's, in the statistic's structure.

    >>> result = jb.jackknife([1, 2, 6], "mean")
    >>> result.values.tolist(), result.pseudovalues.round(9).tolist()
    ([4.0, 3.5, 1.5], [1.0, 2.0, 6.0])
    """

    estimate: Value
    values: Value
    pseudovalues: Value
    influence: Value
    bias: Value
    bias_corrected: Value
    standard_error: Value
    acceleration: Value
    status: Value
    degrees_of_freedom: Value
    _omitted: int = 0

    def interval(self, level: Level = 0.95, *, side: str = "two-sided") -> Interval:
        """The bias-corrected estimate ± Student's quantile times the standard error."""
        figures = self.estimate, self.bias_corrected, self.standard_error, self.status
        return staged(_interval, figures, self.degrees_of_freedom, as_level(level), checks.side(side))

    def _table(self) -> Table:
        names = ("estimate", "bias", "bias_corrected", "standard_error", "acceleration")
        columns = labelled_rows(self.estimate, {name: host_flatten(getattr(self, name)) for name in names})
        return Table(columns, f"Jackknife of {len(host_flatten(self.values, 1)):,} units", self.notes)


def jackknife(data: Data, statistic: StatisticLike, *, plan: PlanLike | None = None, where: Where = None) -> Jackknife:
    """The jackknife of a statistic, as a pure function. The arguments are those of `jaxboot.jackknife`.

    With `where`, every row keeps its place in `values`. A masked one has the estimate there, and no influence.

    >>> round(float(jax.jit(lambda x: jb.core.jackknife(x, "mean").standard_error)(jnp.array([1.0, 3.0]))), 3)
    1.0
    """
    task = Task.of(data, statistic, plan, where)
    if where is None:
        return staged(leave_one_out, task)
    return staged(_in_place, task, as_masks(where, [n_rows(sample) for sample in task.plan.samples(task.data)]))


def _in_place(task: Task, masks: tuple[Array, ...]) -> Jackknife:
    found, starts = leave_one_out(task), np.cumsum([0, *map(len, masks)]).tolist()
    rows = jnp.concatenate([start + places(mask) for start, mask in zip(starts, masks, strict=False)])
    names = "values", "pseudovalues", "influence"
    return found._replace(**{name: Rows(rows).take(getattr(found, name)) for name in names})


def leave_one_out(task: Task) -> Jackknife:
    problem = task.problem()
    influence, t = Influence(problem), problem.estimate
    samples, deleted = influence.samples, influence.deleted
    bias, error = influence.bias(), influence.standard_error()
    invalid = ~problem.valid | ~jnp.isfinite(error)
    df, design = jackknife_df(influence), problem.flags & ~np.int32(Status.SMALL_STRATA)  # it allows for those
    figures = {
        "estimate": t,
        "values": t + jnp.concatenate(deleted),
        "pseudovalues": t - jnp.concatenate([(s.size - 1) * d for s, d in zip(samples, deleted, strict=True)]),
        "influence": jnp.concatenate([s.size * v for s, v in zip(samples, influence.shares(), strict=True)]),
        "bias": bias,
        "bias_corrected": t - bias,
        "standard_error": jnp.where(invalid, jnp.nan, error),
        "acceleration": influence.acceleration()[0],
        "status": flat_status(influence, error) | flag(Status.INVALID, invalid) | design,
    }
    restored = {name: problem.structure.restore(value) for name, value in figures.items()}
    return Jackknife(**restored, degrees_of_freedom=problem.structure.restore(df) if df.ndim else df)


def _interval(figures: tuple[Value, ...], df: Value, level: Array, side: str) -> Interval:
    estimate, centre, error, status = map(flatten, figures)
    bounds = tails(lambda p: Limit(centre + t_quantile(p, flatten(df).astype(p.dtype)) * error, status=status), side)
    return make_interval(bounds, estimate, level, side, "jackknife", Structure.of(figures[0]))
