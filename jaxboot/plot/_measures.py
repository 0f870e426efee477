"""A study's measures against one of its variables, with their Monte Carlo errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxboot._base.table import cell
from jaxboot.plot._axes import GUIDE, colour, dashes, legend, literal, wilson_bars
from jaxboot.plot._rows import Rows, panels

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

SHARES = ("coverage", "rejection_rate", "miss_low", "miss_high", "failed", "unbounded", "flagged")
OF_ESTIMATES = ("bias", "empirical_se", "rmse")
MEASURES = (*SHARES[:2], *OF_ESTIMATES, *SHARES[2:], "mean_width")

_LABELS = {"rmse": "RMSE", "empirical_se": "empirical SE", "tails": "share of misses"}
_MARKERS = "os^Dv<>ph"
_SPACING, _MOST_SPREAD = 5, 45  # points between the bars at one place, and across them all


def draw(rows: Rows, x: str, y: str, facets: Sequence[str], ax: "Axes | None") -> "Axes":
    """Draw the measure `y`, or both "tails", and return the first axes."""
    method = rows.own("method")
    names = sorted((name for name in rows.varying() if name != x and name not in facets), key=lambda n: n != method)
    labels = np.array(rows.labels(names))
    series = list(dict.fromkeys(labels))
    leads, rests = (_numbers(rows.labels(part)) for part in (names[:1], names[1:]))
    found = panels(rows, facets, ax, share_y=y in (*SHARES, "tails"))
    for panel, members in found:
        places, numeric = _places(rows.take(members), x, panel)
        for number, label in enumerate(series):
            own = np.flatnonzero(labels[members] == label)
            if not own.size:
                continue
            own = own[np.argsort(places[own], kind="stable")]
            line, lead, rest = rows.take(members[own]), leads[members[own[0]]], rests[members[own[0]]]
            aside = number - (len(series) - 1) / 2
            for sign, name in [(1, "miss_high"), (-1, "miss_low")] if y == "tails" else [(1, y)]:
                bars = panel.errorbar(
                    places[own] + (0 if numeric else 0.6 * aside / len(series)),
                    sign * line.columns[line.own(name)],
                    _error_bars(line, name)[::sign],
                    color=colour(lead),
                    marker=_MARKERS[(lead + rest) % len(_MARKERS)],
                    linestyle=dashes(rest) if numeric else "none",
                    linewidth=1.2,
                    markersize=4,
                    label=literal(label) if sign == 1 else "",
                )
                if numeric:
                    _nudge(bars.get_children(), aside * min(_SPACING, _MOST_SPREAD / len(series)), panel)
        _guides(rows.take(members), x, y, panel)
        panel.set(xlabel=literal(x), ylabel=_LABELS.get(y, y.replace("_", " ")))
    legend(*(panel for panel, _ in found))
    return found[0][0]


def _numbers(labels: list[str]) -> list[int]:
    distinct = list(dict.fromkeys(labels))
    return [distinct.index(label) for label in labels]


def _nudge(artists: Sequence["Artist"], points: float, ax: "Axes") -> None:
    """Move artists sideways on the page, so that the bars of one place stand apart and their data stay true."""
    from matplotlib.transforms import ScaledTranslation

    for artist in artists:
        artist.set_transform(ax.transData + ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans))


def _places(rows: Rows, x: str, ax: "Axes") -> tuple[np.ndarray, bool]:
    """Each row's place along the bottom, which is set up here, and whether that is a scale of numbers."""
    values, texts = rows.columns[x], rows.texts(x)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        labels = list(dict.fromkeys(texts))
        crowded = max(map(len, labels)) * len(labels) > 10 * ax.bbox.width / ax.figure.dpi
        ax.set_xticks(
            range(len(labels)), map(literal, labels), rotation=30 * crowded, ha="right" if crowded else "center"
        )
        ax.set_xlim(-0.5, len(labels) - 0.5)
        return np.array(_numbers(texts)), False
    distinct = np.unique(values)
    if len(distinct) > 2 and distinct[0] > 0:
        steps, ratios = np.diff(distinct), np.diff(np.log(distinct))
        if distinct[-1] >= 4 * distinct[0] and ratios.max() / ratios.min() < steps.max() / steps.min():
            ax.set_xscale("log")
    if len(distinct) <= 10:
        ax.set_xticks(distinct, [cell(value) for value in distinct])
        ax.set_xticks([], minor=True)
    ax.margins(x=0.06 + 0.3 * ax.figure.dpi / ax.bbox.width)
    return values, True


def _error_bars(rows: Rows, y: str) -> np.ndarray:
    """How far the 95% limits lie below and above each figure."""
    values, count = rows.columns[rows.own(y)], rows.columns["n_datasets"]
    if y in SHARES:
        # Data sets that share their resamples are worth fewer independent ones, which the standard error tells.
        tested = y == "rejection_rate" or rows.figure("coverage") is None
        rate, error = map(rows.figure, ("rejection_rate", "rejection_se") if tested else ("coverage", "coverage_se"))
        if rate is not None and error is not None:
            count = np.fmin(count, rate * (1 - rate) / np.where(error > 0, error, np.nan) ** 2)
        return wilson_bars(values, count)
    error = rows.figure(f"{y}_se")
    if error is None:  # a study of release 0.1.0
        bounded = count * (1 - rows.columns["failed"] - rows.columns["unbounded"])
        error = rows.columns["width_sd"] / np.sqrt(np.maximum(bounded, 1))
    return np.tile(1.96 * error, (2, 1))


def _guides(rows: Rows, x: str, y: str, ax: "Axes") -> None:
    """The lines at which a method that keeps its promise would lie."""
    if y in ("bias", "tails"):
        ax.axhline(0, color="0.35", linewidth=0.8)
    name = rows.level()
    if y not in ("coverage", "rejection_rate", "tails"):
        return
    levels = rows.columns[name]
    nominal = levels if y == "coverage" or name.startswith("alpha") else 1 - levels
    if y == "tails":
        one_sided = rows.columns[rows.own("unbounded")] + rows.columns[rows.own("failed")] > 1 - 1e-6
        nominal = np.where(one_sided, nominal, nominal / 2)
        ax.yaxis.set_major_formatter(lambda value, _: f"{abs(round(value, 10)):g}")
        ax.margins(y=0.15)
        for height, edge, side in ((0.99, "top", "above"), (0.01, "bottom", "below")):
            ax.text(0.02, height, f"truth {side} the interval", transform=ax.transAxes, va=edge, fontsize="small")
    order = np.argsort(levels)
    for sign in (1, -1) if y == "tails" else (1,):
        label = "nominal" if sign == 1 else ""
        if x == name and len(np.unique(levels)) > 1:
            ax.plot(levels[order], sign * nominal[order], **GUIDE, label=label)
        else:
            for number, value in enumerate(np.unique(nominal[np.isfinite(nominal)])):
                ax.axhline(sign * value, **GUIDE, label="" if number else label)
