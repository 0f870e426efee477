"""What a study applies to each data set: the procedure of `coverage`, or a user's own."""

import collections
import dataclasses
import functools
import sys
from collections.abc import Callable, Mapping
from typing import TypeAlias

import jax
import numpy as np

from jaxboot._base import checks
from jaxboot._base.record import Record
from jaxboot._base.types import AnyArray, Arrays, Key, Level
from jaxboot._inference.arguments import ManyMethods, as_level, as_methods, as_plan
from jaxboot._inference.interval import interval
from jaxboot._studies.grid import Cell, accepted, listed_names
from jaxboot._studies.outcomes import ByStatistic
from jaxboot.methods._method import Method, MethodLike
from jaxboot.plans._plan import Plan, PlanLike
from jaxboot.stats._statistic import StatisticLike

# Both take values of the cell by name. What they return is checked when it is used.
Simulator: TypeAlias = Callable[..., object]
Procedure: TypeAlias = Callable[..., object]

Statistics: TypeAlias = StatisticLike | Mapping[str, StatisticLike]
Methods: TypeAlias = MethodLike | ManyMethods
PlanByCell: TypeAlias = PlanLike | Callable[..., PlanLike | None] | None

N_RESAMPLES = 999


class OnHost:
    """A simulator or a procedure that runs in plain Python, on one data set at a time."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *args: object, **cell: object) -> object:
        return self.function(*args, **cell)

    def __reduce__(self) -> str | tuple[type, tuple[object]]:
        # As a decorator it takes over the name by which its function would be pickled.
        name = getattr(self, "__qualname__", "")
        return name if getattr(sys.modules.get(self.__module__), name, None) is self else (OnHost, (self.function,))

    def __repr__(self) -> str:
        return f"on_host({self.function!r})"


@dataclasses.dataclass(frozen=True)
class Verbatim:
    """Keeps a library function such as `np.std` recognisable inside a compiled study."""

    value: StatisticLike

    @classmethod
    def around(cls, statistic: StatisticLike) -> "StatisticLike | Verbatim":
        name = getattr(statistic, "__name__", "")
        known = any(getattr(module, name, None) is statistic for module in (np, jax.numpy))
        return cls(statistic) if known or isinstance(statistic, type) else statistic


class IntervalProcedure(Record):
    """`core.interval` with its options fixed. A lone statistic's name is empty."""

    statistics: tuple[tuple[str, StatisticLike | Verbatim], ...]
    methods: tuple[tuple[str, Method], ...]
    level: AnyArray
    side: str
    plan: Plan | None
    n_resamples: int
    plan_of: Callable[..., PlanLike | None] | None = None  # a function of the cell, in place of `plan`

    @classmethod
    def checked(
        cls, statistic: Statistics, methods: Methods, level: Level, side: str, plan: PlanByCell, n_resamples: int
    ) -> "IntervalProcedure":
        named = [*statistic.items()] if isinstance(statistic, Mapping) else [("", statistic)]
        if isinstance(statistic, Mapping) and not (named and all(isinstance(name, str) and name for name in statistic)):
            raise ValueError(f"statistic must give each entry a name, as in {{'mean': 'mean'}}, not {statistic!r}.")
        if any(isinstance(entry, OnHost) for _, entry in named):
            raise TypeError(
                "statistic cannot be marked with on_host, which is for simulators and procedures. "
                "Give evaluate an on_host procedure that calls jaxboot.interval."
            )
        plan_of = None
        if callable(plan) and not isinstance(plan, Plan | type):
            plan, plan_of = None, plan
        return cls(
            tuple((name, Verbatim.around(entry)) for name, entry in named),
            tuple(as_methods(methods, "methods").items()),
            as_level(level),
            checks.side(side),
            None if plan is None else as_plan(plan),
            checks.whole("n_resamples", n_resamples, 2),
            plan_of,
        )

    def grid_names(self) -> set[str]:
        """The names that it takes from a cell. Once `n_resamples` is an argument, that name is the simulator's."""
        names = listed_names(self.plan_of)
        return names | {"n_resamples"} if self.n_resamples == N_RESAMPLES else names

    def in_cell(self, cell: Cell) -> "IntervalProcedure":
        """The procedure with the plan and the number of resamples of one cell."""
        plan = self.plan if self.plan_of is None else self.plan_of(**accepted(self.plan_of, cell))
        count = self.n_resamples
        if count == N_RESAMPLES:
            count = checks.whole("n_resamples", cell.get("n_resamples", count), 2)
        return self._replace(plan=None if plan is None else as_plan(plan), n_resamples=count, plan_of=None)

    def __call__(self, data: Arrays, *, key: Key) -> object:
        found = {
            name: interval(
                data,
                statistic.value if isinstance(statistic, Verbatim) else statistic,
                method=dict(self.methods),
                level=self.level,
                side=self.side,
                plan=self.plan,
                n_resamples=self.n_resamples,
                key=key,
            )
            for name, statistic in self.statistics
        }
        return found[""] if "" in found else ByStatistic(found)


def call_in_order(procedure: Procedure, /, *args: object, **kwargs: object) -> object:
    """A procedure's result, with its dicts in a form whose keys JAX does not sort."""
    return _with_dicts(procedure(*args, **kwargs), dict, collections.OrderedDict)


def with_plain_dicts(result: object) -> object:
    """A result as the procedure gave it to `call_in_order`."""
    return _with_dicts(result, collections.OrderedDict, dict)


def _with_dicts(result: object, old: type[dict], new: type[dict]) -> object:
    if not isinstance(result, dict) or type(result) not in (old, new, collections.defaultdict):
        return result
    return new((name, _with_dicts(entry, old, new)) for name, entry in result.items())
