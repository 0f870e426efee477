"""The zip plot (Morris, White and Crowther 2019): a study's single intervals, with the worst at the top."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxboot._base.types import AnyArray
from jaxboot.plot._axes import GUIDE, colour, legend
from jaxboot.plot._rows import MOST_PANELS, Rows, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = ("statistic", "method", "component", "level")


def draw(rows: Rows, records: Callable[..., Mapping[str, AnyArray]], count: int, ax: "Axes | None") -> "Axes":
    """Draw a panel for each row from the study's `records`, and return the first axes."""
    labels = {name: rows.own(name) for name in _LABELS if rows.own(name) in rows.keys}
    grid = [name for name in rows.keys if name not in labels.values()]
    names = sorted(rows.varying(), key=lambda name: name == labels["method"])
    cells, by_cell = rows.labels(grid), {}
    for row, text in enumerate(cells[:MOST_PANELS] if ax is None else cells[:1]):
        if text not in by_cell:
            found = records(count, **{name: rows.columns[name].tolist()[row] for name in grid})
            by_cell[text] = Rows({name: np.asarray(values) for name, values in found.items()}, list(labels))
    drawn = panels(rows, names, ax, share_y=True)
    # Panels that differ only in the method or the level have one scale.
    scales = rows.labels([name for name in names if name not in (labels["method"], labels["level"])])
    shown = []
    for _, (row, *_) in drawn:
        own = by_cell[cells[row]]
        for name, column in labels.items():
            own = own.where(name, rows.columns[column].tolist()[row]) if name in own.columns else own
        shown.append((scales[row], own.columns))
    for (panel, (row, *_)), (scale, intervals) in zip(drawn, shown, strict=True):
        _intervals(intervals, _span([other for its, other in shown if its == scale]), panel)
        panel.axhline(100 * rows.columns[labels["level"]][row], **GUIDE, label="nominal level")
    legend(*(panel for panel, _ in drawn))
    return drawn[0][0]


def _span(tables: list[dict[str, np.ndarray]]) -> tuple[float, float]:
    """A range that holds the truth and nearly all the limits. A few wild ones would squeeze the rest."""
    ends = np.concatenate([table[name] for table in tables for name in ("low", "high", "estimate")])
    ends, truth = ends[np.isfinite(ends)], tables[0]["truth"][0]
    low, high = np.quantile(ends, [0.002, 0.99]) if ends.size else (truth, truth)
    low, high = min(low, truth), max(high, truth)
    margin = 0.05 * (high - low) or 0.5
    return low - margin, high + margin


def _intervals(table: dict[str, np.ndarray], span: tuple[float, float], ax: "Axes") -> None:
    low, high, truth, covered = (table[name] for name in ("low", "high", "truth", "covered"))
    with np.errstate(invalid="ignore", divide="ignore"):
        estimate = np.where(np.isnan(table["estimate"]), (low + high) / 2, table["estimate"])
        # An interval with an open end counts as twice its closed side.
        width = np.where(np.isinf(high - low), 2 * np.minimum(estimate - low, high - estimate), high - low)
        distance = np.abs(estimate - truth) / width
    failed = np.isnan(low) | np.isnan(high)
    distance = np.where(np.isnan(distance), np.where(covered, 0, np.inf), distance)
    height = 100 * (np.argsort(np.lexsort([distance, failed])) + 0.5) / len(low)
    thickness = np.clip(72 * ax.bbox.height / ax.figure.dpi / len(low), 0.4, 2)
    for chosen, shade, label in ((covered, colour(5), "covers"), (~covered & ~failed, colour(1), "misses")):
        left, right = np.clip([low[chosen], high[chosen]], *span)
        ax.hlines(height[chosen], left, right, shade, linewidth=thickness, label=label)
    ax.axvline(truth[0], color="black", linewidth=1, label="truth")
    ax.set(xlim=span, ylim=(0, 100), xlabel="interval", ylabel="centile of |error| / width")
    summary = f"{covered.mean():.1%} of {len(low):,} cover" + f", {failed.sum():,} failed" * bool(failed.any())
    ax.set_title("\n".join(filter(None, [ax.get_title(), summary])), fontsize="medium")
