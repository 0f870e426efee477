"""What is counted for each data set, and the running totals of a study."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.components import Structure, flatten
from jaxboot._base.record import Record
from jaxboot._base.status import Status
from jaxboot._inference.results import Interval, spread_over


class Scores(NamedTuple):
    """One data set's outcome, with an entry for each row of the table."""

    labels: tuple[tuple[str, str], ...]  # method and component
    levels: Array
    events: Array  # booleans, with a row for each of the scorer's events
    widths: Array  # NaN where there is none


class Tally(Record):
    """Totals over some data sets. Counts are exact, and widths are kept as a mean and a sum of squares."""

    labels: tuple[tuple[str, str], ...]
    levels: Any
    n_datasets: Any
    counts: Any
    n_widths: Any
    mean_width: Any
    width_squares: Any

    def merge(self, other: "Tally") -> "Tally":
        """The totals over both sets of data sets (Chan, Golub and LeVeque 1983), in JAX or in NumPy."""
        n_widths = self.n_widths + other.n_widths
        share = other.n_widths / (n_widths + (n_widths == 0))
        step = other.mean_width - self.mean_width
        return Tally(
            self.labels,
            self.levels,
            self.n_datasets + other.n_datasets,
            self.counts + other.counts,
            n_widths,
            self.mean_width + step * share,
            self.width_squares + other.width_squares + step * step * share * self.n_widths,
        )


class Scorer(Record):
    """Judges a procedure's result. The first event is the one that the study is about."""

    events: ClassVar[tuple[str, ...]]
    level_name: ClassVar[str]
    error_name: ClassVar[str]
    has_widths: ClassVar[bool] = False

    def score(self, result: Any, truth: Any) -> Scores:
        raise NotImplementedError

    @classmethod
    def columns(cls, tally: Tally, xp: Any) -> dict[str, Any]:
        """The figures of the table, computed with NumPy or with `jax.numpy`."""
        shares = dict(zip(cls.events, xp.asarray(tally.counts, float) / tally.n_datasets, strict=True))
        main = shares[cls.events[0]]
        columns = {
            cls.level_name: tally.levels,
            "n_datasets": xp.full(main.shape, tally.n_datasets),
            cls.events[0]: main,
            cls.error_name: xp.sqrt(main * (1 - main) / tally.n_datasets),
        }
        for name, share in shares.items():
            if name == "failed" and cls.has_widths:
                variance = tally.width_squares / xp.maximum(tally.n_widths - 1, 1)
                columns["mean_width"] = xp.where(tally.n_widths > 0, tally.mean_width, xp.nan)
                columns["width_sd"] = xp.where(tally.n_widths > 1, xp.sqrt(variance), xp.nan)
            columns[name] = share
        return columns


def by_label(result: Any, kind: type) -> dict[str, Any]:
    """A procedure's one result, or its dict of them, as a dict."""
    results = {result.method: result} if isinstance(result, kind) else result  # type: ignore[attr-defined]
    if not (isinstance(results, dict) and results and all(isinstance(r, kind) for r in results.values())):
        raise TypeError(
            f"The procedure must return a jaxboot.{kind.__name__} or a dict of them, not {type(result).__name__}."
        )
    return {str(label): entry for label, entry in results.items()}


def joined(parts: list[Scores]) -> Scores:
    """The rows of several methods, one after another."""
    labels, *arrays = zip(*parts, strict=True)
    return Scores(sum(labels, ()), *(jnp.concatenate(pieces, axis=-1) for pieces in arrays))


class Coverage(Scorer):
    """Whether intervals hold the truth."""

    events: ClassVar[tuple[str, ...]] = (
        "coverage",
        "miss_low",
        "miss_high",
        "failed",
        "unbounded",
        "flagged",
    )
    level_name: ClassVar[str] = "level"
    error_name: ClassVar[str] = "coverage_se"
    has_widths: ClassVar[bool] = True

    def score(self, result: Any, truth: Any) -> Scores:
        return joined([_cover(label, ci, truth) for label, ci in by_label(result, Interval).items()])


def _cover(label: str, ci: Interval, truth: Any) -> Scores:
    levels = jnp.asarray(ci.level, float)
    low, high = (flatten(limit, levels.ndim).reshape(levels.size, -1) for limit in ci)
    structure = Structure.of(ci.low).without_leading(levels.ndim)
    truth = spread_over(truth, structure, "truth").astype(low.dtype)
    status = flatten(ci.status, min(levels.ndim, int(flatten(ci.status).size > 1))).astype(np.int32)
    status = jnp.broadcast_to(status, low.shape)
    failed = jnp.isnan(low) | jnp.isnan(high) | (low > high) | (status & Status.INVALID != 0)
    # A discrete statistic puts limits exactly on the truth, and rounding must not decide those.
    slack = 2 * jnp.finfo(low.dtype).eps * jnp.abs(truth)
    below, above = (truth + slack < low) & ~failed, (truth - slack > high) & ~failed
    unbounded = (jnp.isinf(low) | jnp.isinf(high)) & ~failed
    events = [
        (low <= truth + slack) & (truth - slack <= high) & ~failed,
        below,
        above,
        failed,
        unbounded,
        status != 0,
    ]
    return Scores(
        tuple((label, name) for name in structure.names()) * levels.size,
        jnp.repeat(levels.ravel(), low.shape[1]),
        jnp.stack(events).reshape(len(events), -1),
        jnp.where(failed | unbounded, jnp.nan, high - low).ravel(),
    )
