"""A user's data, statistic and plan, checked and made ready for `core`."""

from typing import Any

import jax
import numpy as np

from jaxboot._base import checks
from jaxboot._host.inputs.arrays import as_columns
from jaxboot._inference.arguments import as_plan, prepare
from jaxboot.plans import Plan
from jaxboot.stats import Statistic


def checked(data: Any, statistic: Any, plan: Any, nan_policy: str) -> tuple[Any, Statistic, Plan]:
    """Float64 data, with its statistic and its plan. Rows that are to be omitted are still there."""
    omit = checks.omits(nan_policy)
    plan = None if plan is None else as_plan(plan)
    data = as_columns(data, has_rows=plan is None or plan.has_rows)
    if isinstance(data, dict) and len(data) == 1 and getattr(statistic, "__module__", None) in ("numpy", "jax.numpy"):
        (data,) = data.values()  # np.mean and its like, which take no dict
    data, statistic, plan = prepare(data, statistic, plan)
    if plan.has_rows:
        has_missing(data, "data", omit)
    else:
        has_missing(data, "data", False, "This plan cannot omit them: drop them")
    return data, statistic, plan


def has_missing(data: Any, argument: str, omit: bool, cure: str = "Pass nan_policy='omit' to drop their rows") -> bool:
    """Whether there are missing values to omit. An infinity is an error, and so are they without `omit`."""
    leaves = jax.tree.leaves(data)
    if all(np.isfinite(leaf).all() for leaf in leaves):
        return False
    if any(np.isinf(leaf).any() for leaf in leaves):
        raise ValueError(f"{argument} holds an infinity. Drop or correct those rows.")
    if not omit:
        count = sum(int(np.isnan(leaf).sum()) for leaf in leaves)
        raise ValueError(f"{argument} has {count:,} missing value(s) (NaN). {cure}.")
    return True


def clean(data: Any, statistic: Any, plan: Any, nan_policy: str) -> tuple[Any, Statistic, Plan]:
    """Finite float64 data, with its statistic and its plan."""
    data, statistic, plan = checked(data, statistic, plan, nan_policy)
    if not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(data)):
        statistic._check(data)
        return data, statistic, plan
    samples = []
    for sample in plan.samples(data):
        rows = complete_rows(sample)
        samples.append(jax.tree.map(lambda column, rows=rows: column[rows], sample))
    return (
        prepare(tuple(samples), statistic, plan) if plan.separate else prepare(samples[0], statistic, plan.subset(rows))
    )


def complete_rows(sample: Any) -> np.ndarray:
    """Which rows have no missing value in any column."""
    return ~np.any([np.isnan(leaf).reshape(len(leaf), -1).any(axis=1) for leaf in jax.tree.leaves(sample)], axis=0)
