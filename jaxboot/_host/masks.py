"""`where=` for NumPy users: the other rows are dropped before anything reads them."""

from typing import Any, cast

import numpy as np

from jaxboot._base.types import Data, T
from jaxboot._compile.settings import under_trace
from jaxboot._host.groups.labels import By
from jaxboot._host.inputs.arrays import columns_of, is_collection, is_frame
from jaxboot._inference.arguments import as_plan, as_statistic
from jaxboot._inference.masks import Where, as_mask, as_masks
from jaxboot.plans import Counts
from jaxboot.plans._plan import PlanLike
from jaxboot.stats._statistic import StatisticLike


def _parts(data: object) -> list[object] | None:
    """The entries of a tuple of arrays, or the columns of a mapping."""
    if isinstance(data, tuple):
        return list(data) if any(map(is_collection, data)) else None
    return None if is_frame(data) or (columns := columns_of(data)) is None else list(columns.values())


def length(data: object, argument: str = "data") -> int:
    """The number of rows of a user's data."""
    if parts := _parts(data):
        return length(parts[0], argument)
    if not is_collection(data):
        raise ValueError(f"{argument} must have a row for each observation, but is a {type(data).__name__}.")
    return len(data)


def kept(data: T, mask: np.ndarray) -> T:
    """The rows that a mask keeps, in the containers and the types that they came in."""
    return cast(T, _kept(data, mask))


def _kept(data: Any, mask: np.ndarray) -> object:
    if (parts := _parts(data)) is not None:
        rows = [kept(part, mask) for part in parts]
        if isinstance(data, tuple):
            return getattr(data, "_make", tuple)(rows)
        return dict(zip(columns_of(data) or (), rows, strict=True))
    as_mask(mask, length(data))
    if type(data).__module__.startswith("polars"):
        return data.filter(mask)
    if isinstance(data, list | tuple | range):
        return [row for row, keep in zip(data, mask, strict=True) if keep]
    return data[mask] if hasattr(data, "iloc") or hasattr(data, "categories") else np.asanyarray(data)[mask]


def _kept_labels(by: By, masks: list[np.ndarray]) -> By:
    if isinstance(by, str) or not is_collection(by):
        return by
    if isinstance(by, tuple) and len(by) == len(masks) > 1:
        return tuple(_kept_labels(own, [mask]) for own, mask in zip(by, masks, strict=True))
    if isinstance(by, list | tuple) and (len(by) != len(masks[0]) or any(map(is_collection, by))):
        return type(by)(_kept_labels(entry, masks) for entry in by)
    return cast(By, kept(by, masks[0]))


def real_rows(
    data: Data, statistic: StatisticLike, plan: PlanLike | None, where: Where, by: By | None = None
) -> tuple[Data, PlanLike | None, By | None]:
    """The data, the plan and the groups without the rows that `where` leaves out."""
    if where is None or under_trace():  # which the NumPy face goes on to refuse
        return data, plan, by
    usual = as_statistic(statistic, np.zeros(2)).default_plan
    chosen = as_plan(plan or usual or "iid")
    if not chosen.has_rows:
        raise ValueError(f"where needs data with rows, and plan {type(chosen).__name__} has none. Drop them yourself.")
    undecided = isinstance(chosen, Counts) and chosen.counts is None and chosen.independent is None
    samples = _parts(data) if chosen.separate or (undecided and usual == "independent") else None
    masks = [np.asarray(mask) for mask in as_masks(where, [length(part) for part in samples or [data]])]
    by = by if by is None else _kept_labels(by, masks)
    if samples:
        parts = cast(Data, tuple(map(kept, samples, masks)))
        return parts, chosen.subset(tuple(masks)) if isinstance(chosen, Counts) else plan, by
    return kept(data, masks[0]), plan if plan is None else chosen.subset(masks[0]), by
