"""What the plots share. Matplotlib is imported only when axes are needed."""

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np

from jaxboot._base import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Component: TypeAlias = int | str | tuple[int, ...] | None


class _Line(TypedDict):
    color: str
    linewidth: float
    linestyle: str


GUIDE: _Line = {"color": "0.35", "linewidth": 1, "linestyle": ":"}  # for nominal levels and other reference lines
DASHES = ("-", "--", "-.", ":")
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness. Their yellow is too faint.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def colour(number: int) -> str:
    """The colour of the series with this number."""
    return _COLOURS[number % len(_COLOURS)]


def dashes(number: int) -> str:
    """The line style of the series with this number."""
    return DASHES[number % len(DASHES)]


def figure(size: tuple[float, float] | None = None) -> "Figure":
    """A new figure, of this size in inches."""
    try:
        pyplot = importlib.import_module("matplotlib.pyplot")
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install jaxboot with its plot extra, jaxboot[plot], or run: pip install matplotlib"
        ) from error
    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: "Axes | None") -> "Axes":
    """The user's axes, or those of a new figure."""
    if ax is None:
        ax = figure().add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "axhline"):
        raise TypeError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}. Try ax=figure.gca().")
    return ax


def literal(label: object) -> str:
    """A user's label as it is spelled. Matplotlib reads $ as mathematics, and hides a leading underscore's entry."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def legend(ax: "Axes", *others: "Axes") -> None:
    """One legend, at the side where it hides nothing. A short one stays inside if the figure may have no room."""
    entries = {
        label: mark for one in (ax, *others) for mark, label in zip(*one.get_legend_handles_labels(), strict=True)
    }
    marks, labels, columns = list(entries.values()), list(entries), -(-len(entries) // 24)
    room = len(ax.figure.axes) == 1 and ax.figure.figure.get_layout_engine() is not None
    if entries and others:
        ax.figure.legend(marks, labels, fontsize="small", frameon=False, loc="outside right center", ncols=columns)
    elif len(entries) > 6 or (entries and room):
        ax.legend(
            marks, labels, fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns
        )
    elif entries:
        ax.legend(marks, labels, fontsize="small", framealpha=0.9)


def component_number(component: Component, names: Sequence[str]) -> int:
    """Which of a statistic's components is meant, by its place or by the name under which it prints."""
    shown = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
    if component is None:
        if len(names) > 1:
            raise ValueError(f"The statistic has {len(names)} components. Pass component= a number or one of {shown}.")
        return 0
    if isinstance(component, tuple):
        component = str([int(index) for index in component])
    if isinstance(component, str):
        if component not in names:
            raise ValueError(f"component={component!r} is unknown. Pass a number or one of {shown}.")
        return list(names).index(component)
    number = checks.whole("component", component, -len(names))
    if number >= len(names):
        raise ValueError(f"component={number} is out of range: the statistic has {len(names)}, counted from 0.")
    return number % len(names)


def wilson_bars(share: np.ndarray, count: np.ndarray) -> np.ndarray:
    """How far Wilson's 95% limits lie below and above each share. Unlike ±2 standard errors, they suit 0 and 1."""
    pull = 1.96**2 / count
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.maximum([share - centre + half, centre + half - share], 0)
