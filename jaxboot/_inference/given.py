"""Replicates whose rows are not at hand. A statistic and a plan stand in for the real ones, and say what they lack."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.components import Structure, flatten
from jaxboot._base.status import Status, flag
from jaxboot._base.types import AnyArray, Arrays, Data, Key, Value
from jaxboot._compile.staging import staged
from jaxboot._inference.arguments import as_data
from jaxboot._inference.bootstrap import Bootstrap, figures
from jaxboot._inference.task import Task
from jaxboot._numerics.layout import take
from jaxboot._resamples import Draws, LeadingRows, NewData, Units, n_rows
from jaxboot.plans._plan import FEWEST, FEWEST_ROWS, Plan, Sampler
from jaxboot.stats._statistic import Bound, Edit, Editor, Statistic, Structured

_OFFERED = "The methods that work are 'percentile', 'basic', 'bc', 'normal', 't', 'shortest' and 'simultaneous'"
_ELSEWHERE = (
    f"This needs the data, and from_replicates has only their replicates. {_OFFERED}, and with jackknife= also "
    "'bca' and 'jackknife'."
)


class Known(Statistic):
    """A statistic whose value is given, and perhaps its flattened values with each row left out."""

    estimate: Value
    jackknife: AnyArray | None = None
    accepts_weights: ClassVar[bool] = False

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundKnown(self, data, observed, separate)


class KnownSmooth(Known, Structured):
    """The same for a named statistic, whose replicates need no search for jumps."""


class _BoundKnown(Bound):
    statistic: Known

    def __call__(self, draws: Draws) -> Value:
        return self.statistic.estimate

    def require_weights(self, reason: str) -> None:
        raise ValueError(_ELSEWHERE)

    def editor(self, units: Sequence[Units]) -> Editor:
        estimate = flatten(self.statistic.estimate)

        def change(edits: Sequence[Edit]) -> Array:
            (_, row, step), *others = edits
            if others or step != -1 or self.statistic.jackknife is None:
                raise ValueError(_ELSEWHERE)
            return take(jnp.asarray(self.statistic.jackknife, estimate.dtype), row) - estimate

        return change


class Drawn(Plan):
    """The plan of resamples that are drawn already. The data is a blank with a row for each jackknife value."""

    def _refuse(self) -> NoReturn:
        raise ValueError(_ELSEWHERE)

    def sampler(self, data: Arrays) -> Sampler:
        self._refuse()

    def units(self, data: Arrays) -> tuple[Units, ...]:
        if not n_rows(data):
            self._refuse()
        return (Units(n_rows(data)),)

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        if not n_rows(data):
            raise ValueError("Replicates alone do not tell the sample size. Pass methods.T(df=...).")
        return n_rows(data) - 1


class DrawnInPassing(Drawn):
    """The same for an accumulator, which has seen `rows` rows in about `clusters` independent units."""

    rows: AnyArray
    clusters: AnyArray

    def _refuse(self) -> NoReturn:
        raise ValueError(
            "This needs a second pass over the rows, for a jackknife or for further resamples, and an accumulator "
            f"keeps only their sums. {_OFFERED}."
        )

    def observed(self, data: Arrays) -> Draws:
        return (LeadingRows(0, jnp.asarray(self.rows)),)

    def degrees_of_freedom(self, data: Arrays) -> Array:
        return jnp.maximum(self.clusters - 1, 1)

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array:
        # Their number is an estimate, good to a few percent.
        few_clusters = (self.clusters < self.rows) & (self.clusters < FEWEST - 0.5)
        return flag(Status.SMALL_SAMPLE, few_clusters | (self.rows < FEWEST_ROWS))


def given_task(statistic: Known, plan: Drawn, replicates: AnyArray, key: Key | None) -> Task:
    """The task of which these are the flattened replicates."""
    blank = np.zeros(0 if statistic.jackknife is None else len(statistic.jackknife), np.float32)
    return Task(blank, statistic, plan, key, len(replicates), None, replicates)


def read_replicates(estimate: Data, replicates: Data, jackknife: Data | None) -> Task:
    """The arguments of `from_replicates`, checked against each other."""
    value = as_data(estimate)
    if type(estimate) is tuple:  # numbers are one array, unless each has replicates of its own
        value = tuple(map(as_data, estimate)) if type(replicates) is tuple else as_data(list(estimate))
    structure = Structure.of(value)

    def stacked(values: Data, argument: str) -> Array:
        arrays = as_data(values)
        found = Structure.of(arrays)
        lengths = {shape[:1] for shape in found.shapes}
        if found.without_leading(1) != structure or len(lengths) > 1 or min(lengths) < (2,):
            raise ValueError(
                f"{argument} must hold at least 2 values like estimate along a first axis, but has shape "
                f"{jax.tree.map(np.shape, arrays)} where estimate has {jax.tree.map(np.shape, value)}."
            )
        return flatten(arrays, 1)

    left_out = None if jackknife is None else stacked(jackknife, "jackknife")
    return given_task(Known(value, left_out), Drawn(), stacked(replicates, "replicates"), None)


def from_replicates(estimate: Data, replicates: Data, *, jackknife: Data | None = None) -> Bootstrap:
    """A `Bootstrap` from replicates made elsewhere, as a pure function. See `jaxboot.from_replicates`.

    >>> fit = jb.core.from_replicates(50.0, jnp.arange(1.0, 100))
    >>> [round(float(limit)) for limit in fit.interval("percentile", level=0.9)]
    [5, 95]
    """
    task = read_replicates(estimate, replicates, jackknife)
    return Bootstrap._of(staged(figures, task, task.n_resamples), task)
