"""The checked arguments of a study, which both faces share."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import TypeAlias

import jax
import numpy as np
import numpy.typing as npt

from jaxboot._base import backend, checks
from jaxboot._base.public import is_own
from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray, Level, T, Tree, Value
from jaxboot._compile.fingerprint import fingerprint
from jaxboot._inference.arguments import as_level
from jaxboot._studies.grid import Cell, Grid, accepted, as_cells, listed_names
from jaxboot._studies.outcomes import Criteria, Row
from jaxboot._studies.procedures import IntervalProcedure, OnHost, Procedure, Simulator, call_in_order
from jaxboot._studies.tiles import Experiment

# A value in the statistic's structure, a dict of them by the results' names, or a function of the cell for either.
ByCell: TypeAlias = Tree[npt.ArrayLike] | Callable[..., Tree[npt.ArrayLike]]

# Where a grid takes the name of any other column, that column gets a prime.
_RESERVED = ("key", "method", "component", "n_datasets", "mean_width", "width_sd", "failed", "flagged")
_RESERVED_FOR_TESTS = (*_RESERVED, "alpha", "rejection_rate", "rejection_se")
_RESERVED_FOR_INTERVALS = (*_RESERVED, "level", "coverage", "coverage_se", "miss_low", "miss_high", "unbounded")


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything about a study but its key."""

    simulate: Simulator
    procedure: Procedure
    cells: list[Cell]
    n_datasets: int
    batch_size: int | None
    shared: bool
    truth: ByCell | None
    null: ByCell | None
    alpha: AnyArray
    family: ByCell
    tests_only: bool

    @classmethod
    def checked(
        cls,
        simulate: Simulator,
        procedure: Procedure,
        grid: Grid,
        n_datasets: int,
        batch_size: int | None,
        shared: bool,
        *,
        truth: ByCell | None = None,
        null: ByCell | None = None,
        alpha: Level = 0.05,
        family: ByCell = True,
        tests_only: bool = False,
    ) -> "Settings":
        if not callable(simulate):
            raise TypeError(f"simulate must be a function simulate(key, **cell), not {simulate!r}.")
        _check_procedure("test" if tests_only else "procedure", procedure)
        settings = cls(
            simulate,
            procedure,
            as_cells(grid, _RESERVED_FOR_TESTS if tests_only else _RESERVED_FOR_INTERVALS),
            checks.whole("n_datasets", n_datasets, 1, 2**62),
            checks.optional_size("batch_size", batch_size),
            checks.boolean("shared", shared),
            truth,
            null,
            as_level(alpha, "alpha"),
            family,
            tests_only,
        )
        settings._check_grid_names()
        return settings

    def _procedure_names(self) -> set[str]:
        if isinstance(self.procedure, IntervalProcedure):
            return self.procedure.grid_names()
        return listed_names(self.procedure, 2 if isinstance(self.procedure, OnHost) else 1)

    def _check_grid_names(self) -> None:
        taken = set(self.simulator_values(self.cells[0])) | self._procedure_names()
        taken.update(*map(listed_names, jax.tree.leaves((self.truth, self.null, self.family))))
        if unused := [name for name in self.cells[0] if name not in taken]:
            twice = unused[0] == "n_resamples" and isinstance(self.procedure, IntervalProcedure)
            raise TypeError(
                "n_resamples is both an argument and a name of grid. Keep one of them."
                if twice
                else f"grid has the name {unused[0]!r}, which no function of the study takes. "
                "Add it to the arguments of simulate, after the key or rng that comes first, or remove it."
            )

    @functools.cached_property
    def _simulates_n_resamples(self) -> bool:
        """Whether the grid's `n_resamples` shapes the data, and so is the simulator's own."""
        values = self.simulator_values(self.cells[0])
        if "n_resamples" not in values or isinstance(self.simulate, OnHost):
            return False
        if type(count := values["n_resamples"]) is not int:
            return True
        simulators = (functools.partial(self.simulate, **values | {"n_resamples": n}) for n in (count, count + 1))
        one, other = (jax.make_jaxpr(simulate)(jax.random.key(0)) for simulate in simulators)
        return fingerprint(one.jaxpr) != fingerprint(other.jaxpr)

    def simulator_values(self, cell: Cell) -> Cell:
        """The values of a cell that the simulator takes."""
        return accepted(self.simulate, cell, 1)

    def procedure_values(self, cell: Cell) -> Cell:
        """The values of a cell that the procedure takes."""
        names = set() if isinstance(self.procedure, IntervalProcedure) else self._procedure_names()
        return {name: value for name, value in cell.items() if name in names}

    def experiment(self, cell: Cell) -> Experiment:
        """One cell, with all its rows and with tiles that suit `n_datasets`."""
        truth, null, family = (_in_cell(name, getattr(self, name), cell) for name in ("truth", "null", "family"))
        procedure = self.procedure
        if isinstance(procedure, IntervalProcedure):
            own = {name: v for name, v in cell.items() if name != "n_resamples" or not self._simulates_n_resamples}
            procedure = procedure.in_cell(own)
        elif not is_own(procedure):
            procedure = functools.partial(call_in_order, procedure)
        simulates, applies = (not isinstance(function, OnHost) for function in (self.simulate, self.procedure))
        return Experiment(
            self.simulate if simulates else None,
            self.simulator_values(cell) if simulates else {},
            procedure if applies else None,
            self.procedure_values(cell) if applies else {},
            Criteria(truth, null, self.alpha, family, self.tests_only),
            self.shared,
            None,
            room_for(self.n_datasets),
            self.batch_size,
        )


def _check_procedure(name: str, procedure: Procedure) -> None:
    if not callable(procedure):
        raise TypeError(f"{name} must be a function {name}(data, key=key), not {procedure!r}.")
    function = procedure.function if isinstance(procedure, OnHost) else procedure
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # a built-in
        return
    try:
        signature.bind_partial(None, key=None) if function is procedure else signature.bind_partial(None, None)
    except TypeError:
        form = "data, key=key" if function is procedure else "data, rng"
        raise TypeError(
            f"{name} is called as {name}({form}), even if it draws nothing, but it takes {signature}."
        ) from None


def _applied(given: ByCell | None, cell: Cell) -> Value:
    if type(given) is dict:
        return {name: _applied(entry, cell) for name, entry in given.items()}
    return given(**accepted(given, cell)) if callable(given) else given


def _in_cell(argument: str, given: ByCell | None, cell: Cell) -> Value:
    """A truth or the like in one cell, with arrays for its numbers."""
    value = _applied(given, cell)
    if given is None or is_traced(value):
        return value
    try:
        value = jax.tree.map(lambda v: np.asarray(v, float), np.asarray(value) if type(value) is list else value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{argument} must be a number, or a function of the cell that returns one: {error}") from None
    if value is None or not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(value)):
        raise ValueError(f"{argument} must be finite, but is {value} for the cell {cell}.")
    return value


def room_for(count: int) -> int:
    """The most that a tile should hold when `count` data sets are wanted.

    A CPU's tiles are small anyway, so there a few sizes keep the programs few.
    """
    if backend.current().streaming:
        return next((size for size in (2**7, 2**10, 2**13) if size >= count), 2**26)
    return min(1 << (count - 1).bit_length(), 2**24)


def sharing(shared: bool) -> contextlib.AbstractContextManager[None]:
    """The scope in which a study's programs are traced and run."""
    return backend.forced(backend.current()._replace(shared_keys=True)) if shared else contextlib.nullcontext()


def compiled(experiment: Experiment, build: Callable[[Experiment], T], rows: tuple[Row, ...] | None = None) -> T:
    """`build(experiment)` with the cell's floats as arrays, so that cells share a program, if its functions allow."""
    try:
        return _with_traced_floats(experiment._replace(rows=rows), build)
    except (jax.errors.JAXTypeError, AttributeError) as error:
        if "Tracer" in f"{type(error).__name__} {error}":
            error.add_note(
                "A study compiles its simulator and its procedure, so they must be JAX functions. To keep NumPy or "
                "SciPy, write them as f(rng) and f(data, rng), and pass jaxboot.on_host(f)."
            )
        raise


def _with_traced_floats(experiment: Experiment, build: Callable[[Experiment], T]) -> T:
    values = experiment.simulator_values, experiment.procedure_values
    traced = jax.tree.map(lambda value: np.float64(value) if isinstance(value, float) else value, values)
    with sharing(experiment.shared):
        try:
            return build(experiment._replace(simulator_values=traced[0], procedure_values=traced[1]))
        except TypeError:  # as JAX's tracing errors are: a function may branch on a float or hand it to NumPy
            if not any(isinstance(leaf, float | np.ndarray) for leaf in jax.tree.leaves(values)):
                raise
        simulate, procedure = (
            functools.partial(function, **own) if function is not None and own else function
            for function, own in zip((experiment.simulate, experiment.procedure), values, strict=True)
        )
        return build(
            experiment._replace(simulate=simulate, simulator_values={}, procedure=procedure, procedure_values={})
        )
