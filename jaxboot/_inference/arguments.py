"""What users pass as data, statistic, plan and method, turned into the objects that the engine takes."""

import inspect
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import plans, stats
from jaxboot._base import checks
from jaxboot._base.record import is_array, is_traced
from jaxboot._base.types import AnyArray, Arrays, Data, Level
from jaxboot.methods._method import Method, MethodLike, as_method, labelled
from jaxboot.plans._plan import Plan, PlanLike
from jaxboot.stats._moments import Std, Variance
from jaxboot.stats._ranks import trimmed_mean
from jaxboot.stats._statistic import Function, Statistic, StatisticLike

T = TypeVar("T")

ManyMethods: TypeAlias = Sequence[MethodLike] | Mapping[str, MethodLike]
Methods: TypeAlias = tuple[tuple[str, Method], ...]  # not a dict, which JAX would sort

# Library functions keep their own meaning: they reduce all axes at once, and divide by n.
_EQUIVALENTS: dict[str, Statistic] = {
    "mean": stats.mean,
    "average": stats.mean,
    "median": stats.median,
    "var": Variance(ddof=0),
    "std": Std(ddof=0),
}


def as_data(data: object) -> Arrays:
    """A pytree of arrays. A list, or a tuple of numbers, is one array."""
    if is_array(data):
        return data
    if isinstance(data, dict):
        return {name: as_data(column) for name, column in data.items()}
    if type(data) is tuple and not all(isinstance(entry, numbers.Number) for entry in data):
        return tuple(map(as_data, data))
    if type(data) in (list, tuple) or jax.tree_util.all_leaves([data]):
        array = jnp.asarray(data) if is_traced(data) else np.asarray(data)
        if not is_array(array):
            raise TypeError(f"data must hold numbers, not {array.dtype} values.")
        return array
    return jax.tree.map(as_data, data)


def as_statistic(statistic: StatisticLike, data: Arrays | None = None) -> Statistic:
    """A statistic from its name, a function or itself."""
    if isinstance(statistic, type) and issubclass(statistic, Statistic):
        return statistic()
    if isinstance(statistic, Statistic):
        return statistic
    if statistic is stats.trimmed_mean:
        return trimmed_mean()
    if statistic is stats.quantile or (isinstance(statistic, str) and statistic.lower() == "quantile"):
        raise ValueError("statistic 'quantile' needs its probability. Pass stats.quantile(0.9), for example.")
    if not callable(statistic):
        named = [name for name in stats.__all__ if name.islower() and name not in ("quantile", "difference")]
        if not isinstance(statistic, str):
            raise TypeError(f"statistic must be a function or a name such as 'mean', not {statistic!r}.")
        return as_statistic(getattr(stats, checks.choice("statistic", statistic, named)))
    if type(data) is tuple and len(data) > 1 and _second_argument(statistic) == "axis":
        name = getattr(statistic, "__name__", "statistic")
        raise TypeError(
            f"{name} takes one sample, and would read the second of these {len(data)} as its axis. To compare means "
            f"pass 'mean_difference', or else a function such as lambda x, y: {name}(x) - {name}(y)."
        )
    for name, equivalent in _EQUIVALENTS.items():
        if statistic is getattr(np, name) or statistic is getattr(jnp, name):
            column = is_array(data) and data.shape[1:] in ((), (1,))
            return equivalent if column else Function(getattr(jnp, name))
    return Function(statistic)


def _second_argument(function: object) -> str | None:
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    return code.co_varnames[1] if code and code.co_argcount > 1 else None


def as_plan(plan: PlanLike) -> Plan:
    """A plan from its name, its class or itself."""
    if isinstance(plan, Plan):
        return plan
    if not (isinstance(plan, type) and issubclass(plan, Plan)):
        classes = (getattr(plans, name) for name in plans.__all__)
        named = {c.__name__.lower(): c for c in classes if isinstance(c, type) and Plan in c.__mro__[1:]}
        plan = named[checks.choice("plan", plan, named)]
    try:
        return plan()
    except TypeError as error:
        raise ValueError(f"plan {plan.__name__} has no defaults. Pass plans.{plan.__name__}(...).") from error


def prepare(data: Data, statistic: StatisticLike, plan: PlanLike | None) -> tuple[Arrays, Statistic, Plan]:
    """The three as the engine takes them, or an error that says why they do not fit together."""
    plan = None if plan is None else as_plan(plan)
    if plan is not None and not plan.has_rows:  # the plan's functions get the data in the form that it came in
        data = tuple(map(as_data, data)) if type(data) is tuple else as_data(data)
        return data, as_statistic(statistic, data), plan
    data = as_data(data)
    several = type(data) is tuple and len(data) > 1
    statistic = as_statistic(statistic, data)
    if statistic.default_plan and isinstance(data, dict) and len(data) == 2:
        if is_traced(data) and statistic != stats.correlation:
            raise ValueError(
                "data is a dict inside a JAX transformation or a study, which sorts its keys, and this statistic "
                "depends on the order of its two columns. Pass a tuple (x, y)."
            )
        data = tuple(data.values())
    data = statistic.arrange(data)
    if plan is None and statistic.default_plan:
        plan = as_plan(statistic.default_plan)
    if several and (plan is None or isinstance(plan, plans.Iid)):
        raise ValueError(
            "data is a tuple of arrays, so plan must say how they are related: plan='paired' if their rows "
            "belong together, or plan='independent' if they are separate samples."
        )
    plan = plan._suited(data, statistic.default_plan) if isinstance(plan, plans.Counts) else plan or plans.Iid()
    if plan.separate and type(data) is not tuple:
        raise ValueError(f"plan {type(plan).__name__} needs data as a tuple with an entry for each sample.")
    for sample in plan.samples(data):
        check_rows(sample)
    return data, statistic, plan


def check_rows(sample: Arrays) -> None:
    """Refuse a sample whose columns differ in length, or that is too short to resample."""
    shapes = [leaf.shape for leaf in jax.tree.leaves(sample)]
    if () in shapes:
        raise ValueError("data must have a row for each observation, but holds a lone number. Pass an array.")
    lengths = [shape[0] for shape in shapes]
    if len(set(lengths)) > 1:
        raise ValueError(
            f"data has paired columns of unequal lengths {lengths}. "
            "If they are separate samples, pass a tuple with plan='independent'."
        )
    if not lengths or lengths[0] < 2:
        raise ValueError(f"data needs at least 2 rows to resample, but has {lengths[0] if lengths else 0}.")
    if not any(math.prod(shape) for shape in shapes):
        raise ValueError(f"data has no columns: its shape is {shapes[0]}.")
    if lengths[0] > checks.MAX_COUNT:
        raise ValueError(f"data has {lengths[0]:,} rows. The limit is {checks.MAX_COUNT:,}.")


def require_single(name: str, scalar: AnyArray) -> None:
    """Refuse a stack of objects, as `vmap` returns it, by a leaf that is a scalar in each."""
    if scalar.ndim:
        raise ValueError(
            f"This {name} is a stack of shape {scalar.shape}, and its methods take one at a time. "
            "Call them under vmap, as in jax.vmap(lambda one: one.interval())(stack)."
        )


def is_many(method: object) -> bool:
    """Whether `method` asks for a dict of results."""
    return isinstance(method, list | tuple | dict)


def as_asked(found: dict[str, T], method: object) -> T | dict[str, T]:
    """The dict of results for several methods, or the one result for a single method."""
    return found if is_many(method) else next(iter(found.values()))


def as_methods(method: MethodLike | ManyMethods, argument: str = "method") -> dict[str, Method]:
    """Each method under its label, from one method, a list, or a dict that gives the labels."""
    if is_many(method) and not method:
        raise ValueError(f"{argument} is empty. Name at least one, such as 'bca'.")
    if isinstance(method, dict):
        return {str(label): as_method(entry, argument) for label, entry in method.items()}
    return labelled(
        [as_method(entry, argument) for entry in (method if isinstance(method, list | tuple) else [method])]
    )


def as_level(level: Level, argument: str = "level") -> AnyArray:
    """One level or a vector of them, as an array."""
    checked = checks.probability(argument, level)
    return jnp.asarray(checked) if is_traced(checked) else checked
