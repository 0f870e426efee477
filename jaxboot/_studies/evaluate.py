"""Coverage studies as pure functions, and the settings that both faces share."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.record import Record, is_traced
from jaxboot._compile.staging import staged
from jaxboot._inference.arguments import as_level, as_methods, as_plan
from jaxboot._inference.interval import interval
from jaxboot._studies.grid import Cell, as_cells, with_traced_floats
from jaxboot._studies.result import Cells, Study
from jaxboot._studies.scoring import Coverage, Scorer
from jaxboot._studies.tiles import Design, run_all
from jaxboot.random._cipher import as_key

T = TypeVar("T")

_COLUMNS = ("key", "method", "component", "n_datasets", "mean_width", "width_sd")


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything about a study but its key."""

    simulate: Callable[..., Any]
    procedure: Callable[..., Any]
    scorer: Scorer
    truth: Any
    cells: list[Cell]
    n_datasets: int
    batch_size: int | None

    @classmethod
    def checked(
        cls,
        simulate: Any,
        procedure: Any,
        scorer: Scorer,
        truth: Any,
        grid: Any,
        n_datasets: Any,
        batch_size: Any,
    ) -> "Settings":
        if not callable(simulate):
            raise TypeError(f"simulate must be a function simulate(key, **cell), not {simulate!r}.")
        if not callable(procedure):
            raise TypeError(f"The procedure must be a function f(data, key=key), not {procedure!r}.")
        cells = as_cells(grid, (*_COLUMNS, *scorer.events, scorer.level_name, scorer.error_name))
        count = checks.whole("n_datasets", n_datasets, 1, 2**62)
        return cls(simulate, procedure, scorer, truth, cells, count, checks.optional_size("batch_size", batch_size))

    def truth_of(self, cell: Cell) -> Any:
        """The cell's true value, with arrays for its numbers."""
        truth = self.truth(**cell) if callable(self.truth) else self.truth
        if is_traced(truth):
            return truth
        try:
            truth = jax.tree.map(lambda v: np.asarray(v, float), np.asarray(truth) if type(truth) is list else truth)
        except (TypeError, ValueError) as error:
            raise TypeError(f"truth must be a number, or a function of the cell that returns one: {error}") from None
        if truth is None or not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(truth)):
            raise ValueError(f"truth must be finite, but is {truth} for the cell {cell}.")
        return truth

    def apply(self, cell: Cell, build: Callable[[Design], T]) -> T:
        """`build(design)` for one cell."""
        # A small study needs no full tile. Few classes of size keep the programs few.
        most = next(size for size in (2**7, 2**10, 2**13, 2**26) if size >= min(self.n_datasets, 2**26))
        design = functools.partial(
            Design, procedure=self.procedure, scorer=self.scorer, truth=self.truth_of(cell), most=most
        )
        return with_traced_floats(
            self.simulate,
            cell,
            lambda simulate, cell: build(design(simulate, cell=cell, batch_size=self.batch_size)),
        )


class IntervalProcedure(Record):
    """`core.interval` with its options fixed."""

    statistic: Any
    methods: tuple[tuple[str, Any], ...]
    level: Any
    side: str
    plan: Any
    n_resamples: int

    @classmethod
    def checked(
        cls, statistic: Any, methods: Any, level: Any, side: str, plan: Any, n_resamples: int
    ) -> "IntervalProcedure":
        return cls(
            Unchanging.around(statistic),
            tuple(as_methods(methods, "methods").items()),
            as_level(level),
            checks.side(side),
            None if plan is None else as_plan(plan),
            checks.whole("n_resamples", n_resamples, 2),
        )

    def __call__(self, data: Any, *, key: Array) -> Any:
        statistic = self.statistic.value if isinstance(self.statistic, Unchanging) else self.statistic
        options = {"level": self.level, "side": self.side, "plan": self.plan, "n_resamples": self.n_resamples}
        return interval(data, statistic, method=dict(self.methods), key=key, **options)


@dataclasses.dataclass(frozen=True)
class Unchanging:
    """Keeps a library function such as `np.std` recognisable inside a compiled study."""

    value: Any

    @classmethod
    def around(cls, statistic: Any) -> Any:
        name = getattr(statistic, "__name__", "")
        known = any(getattr(module, name, None) is statistic for module in (np, jax.numpy))
        return cls(statistic) if known or isinstance(statistic, type) else statistic


def run_on_device(settings: Settings, key: Array) -> Study:
    """Every cell of a study, with no work for the host."""
    key, count = as_key(key), np.uint32(checks.whole("n_datasets", settings.n_datasets))
    tallies = [settings.apply(cell, lambda design: staged(run_all, design, key, count)) for cell in settings.cells]
    return Study(key, Cells(settings.cells), tallies, type(settings.scorer))


def evaluate(
    simulate: Callable[..., Any],
    procedure: Callable[..., Any],
    *,
    truth: Any,
    grid: Any = None,
    n_datasets: int = 1000,
    key: Array,
    batch_size: int | None = None,
) -> Study:
    """The coverage of any interval procedure, as a pure function of the key. See `jaxboot.evaluate`.

    It counts in int32, so it takes up to 2³¹ − 1 data sets a cell.

    >>> procedure = lambda x, key: jb.core.jackknife(x, "mean").interval()
    >>> simulate = lambda key: jax.random.normal(key, (5,))
    >>> study = jb.core.evaluate(simulate, procedure, truth=0.0, n_datasets=8000, key=jax.random.key(0))
    >>> bool(abs(study.table["coverage"][0] - 0.95) < 0.01)
    True
    """
    return run_on_device(Settings.checked(simulate, procedure, Coverage(), truth, grid, n_datasets, batch_size), key)


def coverage(
    simulate: Callable[..., Any],
    statistic: Any,
    *,
    truth: Any,
    methods: Any = ("bca",),
    level: Any = 0.95,
    side: str = "two-sided",
    plan: Any = None,
    n_resamples: int = 999,
    grid: Any = None,
    n_datasets: int = 1000,
    key: Array,
    batch_size: int | None = None,
) -> Study:
    """`evaluate` around `interval`, as a pure function of the key. See `jaxboot.coverage`.

    >>> simulate = lambda key: jax.random.exponential(key, (20,))
    >>> run = jax.jit(lambda key: jb.core.coverage(simulate, "mean", truth=1.0, n_datasets=100, key=key))
    >>> run(jax.random.key(0)).table["method"].tolist()
    ['bca']
    """
    procedure = IntervalProcedure.checked(statistic, methods, level, side, plan, n_resamples)
    return evaluate(simulate, procedure, truth=truth, grid=grid, n_datasets=n_datasets, key=key, batch_size=batch_size)
