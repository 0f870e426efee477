"""The protocol of a resampling plan."""

from collections.abc import Callable
from typing import ClassVar, TypeAlias, TypeVar

import numpy as np
from jax import Array

from jaxboot._base.record import Record
from jaxboot._base.types import Arrays
from jaxboot._resamples import Draw, Draws, LeadingRows, NewData, Selection, Units, n_rows

T = TypeVar("T")

Sampler = Callable[[Array], Draw | Draws | NewData]
Each = Callable[..., Array]  # stacks a function of a draw over all the resamples

FEWEST = 8  # independent units, below which no resampling method came near its level
FEWEST_ROWS = 5  # below which the whole range of a sample misses its median one time in eight, or more


class Plan(Record):
    """How a data set is resampled. A subclass declares its options as fields and defines `sampler`.

    Define `units` as well to allow BCa and the other methods that need a jackknife.

    >>> class SignFlips(jb.plans.Plan):
    ...     def sampler(self, x):
    ...         return lambda key: jb.plans.NewData(x * jax.random.rademacher(key, x.shape))
    >>> jb.bootstrap([1.0, -2.0, 4.0], "mean", plan=SignFlips(), n_resamples=99, key=0).replicates.shape
    (99,)
    """

    separate: ClassVar[bool] = False  # each entry of a tuple is resampled apart, with a draw of its own
    has_rows: ClassVar[bool] = True  # the data's arrays are columns; if not, they may have any shapes
    iid: ClassVar[bool] = False  # a draw is n independent uniform rows, which allows some shortcuts
    _fixed_size: ClassVar[bool] = True  # every resample has as many units as the data
    _by_row: ClassVar[tuple[str, ...]] = ()  # the fields that have an entry for each row
    _indexes: ClassVar[tuple[object, ...]] = ()  # the pandas indexes that those came with

    def _keep_indexes(self) -> None:
        """Before the fields become arrays. The NumPy functions compare these indexes with the data's."""
        found = (getattr(getattr(self, name), "index", None) for name in self._by_row)
        if indexes := tuple(index for index in found if hasattr(index, "equals")):
            self._set(_indexes=indexes)

    def __getstate__(self) -> dict[str, object]:
        """A pickle must open without pandas."""
        return {name: value for name, value in vars(self).items() if name != "_indexes"}

    def sampler(self, data: Arrays) -> Sampler:
        """Do what is needed once for this data set, and return a function from a key to one resample.

        That is `Rows`, `Weights` or `NewData`; a `separate` plan gives a tuple of `Rows` or `Weights`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sampler(self, data).")

    def units(self, data: Arrays) -> tuple[Units, ...]:
        """What the jackknife leaves out of each sample. A plan that has no jackknife raises the reason."""
        raise ValueError(
            f"plan {type(self).__name__} has no jackknife, which this method needs. "
            "Use a method such as 'percentile' or 'bc', or define the plan's units(self, data)."
        )

    def samples(self, data: Arrays) -> tuple[Arrays, ...]:
        """The parts of the data that have a draw each."""
        return tuple(data) if self.separate else (data,)

    def _joined(self, parts: tuple[T, ...]) -> tuple[T, ...] | T:
        """The inverse of `samples`: a part for each sample, in the form that the data has."""
        return parts if self.separate else parts[0]

    def observed(self, data: Arrays) -> Draws:
        """The draws that give the data set itself."""
        if not self.has_rows:
            return (LeadingRows(0),)
        return tuple(LeadingRows(n_rows(sample)) for sample in self.samples(data))

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        """For Student's quantiles: the number of independent observations, less one for each sample."""
        if not self.has_rows:
            raise ValueError(f"plan {type(self).__name__} has no sample size. Pass methods.T(df=...).")
        return sum(draw.size() - 1 for draw in self.observed(data))

    def rescaling(self, data: Arrays) -> Array | float | None:
        """The factor that brings a replicate's distance from the estimate to the full sample's scale, or None."""
        return None

    def _finite_population(self, data: Arrays) -> float:
        """How far a resample strays from the estimate, as a multiple of its own standard error."""
        return 1.0

    def acceleration(self, data: Arrays, replicates: Array, each: Each) -> Array | None:
        """BCa's acceleration, for a plan that does not take it from a jackknife.

        `replicates` has shape (resamples, components), and `each(f)` stacks `f(draw)` over the same resamples.
        If `f` returns another draw, `each(f, evaluate=True)` stacks the statistic of that.
        """
        return None

    def _noisy_acceleration(self, data: Arrays, replicates: Array, each: Each) -> tuple[Array | None, Array | None]:
        """`acceleration`, and each resample's influence on it if it has Monte Carlo noise."""
        return self.acceleration(data, replicates, each), None

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array | int:
        """Status bits, for all components or for each, where the design cannot support an interval.

        `evaluate` gives the flattened statistic of a resample.
        """
        return 0

    def _voided(self, value: Array) -> Array:
        """A flattened value of the statistic, or NaN if a mask has left too few rows."""
        return value

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple["Plan", Arrays]:
        """The plan and the data with which a resample is itself resampled."""
        if isinstance(draw, NewData):
            return self, draw.data
        rows = [part for part in draw if isinstance(part, Selection)]
        if len(rows) < len(draw):
            raise ValueError(
                f"plan {type(self).__name__} yields weights and cannot be nested, which this method needs. "
                "Use a method such as 'percentile'."
            )
        taken = tuple(part.take(sample) for part, sample in zip(rows, self.samples(data), strict=True))
        return self, self._joined(taken)

    def subset(self, rows: np.ndarray) -> "Plan":
        """The plan for some of the rows, given by a NumPy index. A plan with a label for each row needs it."""
        return self


PlanLike: TypeAlias = str | type[Plan] | Plan
