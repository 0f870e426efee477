"""The picture of a check."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np

from jaxboot.plot._axes import GUIDE, Component, axes, colour, component_number, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOLERANCE = 0.03  # how far below its level a method may cover and still pass
_MARKERS = "osD^v"


class Check(Protocol):
    """The result of `jaxboot.check`."""

    @property
    def table(self) -> Mapping[str, np.ndarray]: ...

    @property
    def _constant(self) -> tuple[str, ...]: ...


def check(check: Check, *, component: Component = None, ax: "Axes | None" = None) -> "Axes":
    """Draw each method's coverage in each population of a check, and return the axes.

    The band holds the 3 points below the level. If the check has several sample sizes, each method gets a line
    of its lowest coverage against n, shaded up to its highest.

    Args:
        component: For a vector statistic, the place or the name of the one to draw. The default is the lowest
            coverage among them.
        ax: The axes to draw on. The default is a new figure.

    >>> jb.plot.check(jb.check(jb.datasets.manly(), "mean", key=0)).get_xlabel()
    'coverage'
    """
    if not hasattr(check, "_constant"):
        raise TypeError(f"check must be the result of jaxboot.check, not a {type(check).__name__}.")
    table = check.table
    components = table.get("component", np.full(len(table["n"]), ""))
    keep = ~np.isin(components, check._constant)
    if component is not None:
        names = list(dict.fromkeys(components.tolist()))
        keep = components == names[component_number(component, names)]
    sizes, populations, methods = ([*dict.fromkeys(table[name].tolist())] for name in ("n", "population", "method"))
    coverage = table["coverage"][keep].reshape(len(sizes), len(populations), len(methods), -1).min(axis=-1)
    level, ax = float(table["level"][0]), axes(ax)
    if len(sizes) == 1:
        _by_population(ax, coverage[0], populations, methods, level)
    else:
        _by_size(ax, coverage, sizes, methods, level)
    legend(ax)
    return ax


def _by_population(ax: "Axes", coverage: np.ndarray, populations: list[str], methods: list[str], level: float) -> None:
    places = np.arange(len(methods))
    ax.axvspan(level - TOLERANCE, level, color="0.92", label="within 3 points")
    ax.axvline(level, **GUIDE)
    for number, (name, own) in enumerate(zip(populations, coverage, strict=True)):
        shift = 0.12 * (number - (len(populations) - 1) / 2)
        ax.plot(own, places + shift, _MARKERS[number], color=colour(number), label=name)
    ax.set_yticks(places, map(literal, methods))
    ax.set(xlabel="coverage", ylim=(len(methods) - 0.5, -0.5))


def _by_size(ax: "Axes", coverage: np.ndarray, sizes: list[int], methods: list[str], level: float) -> None:
    ax.axhspan(level - TOLERANCE, level, color="0.92", label="within 3 points")
    ax.axhline(level, **GUIDE)
    for number, method in enumerate(methods):
        low, high = coverage[:, :, number].min(axis=1), coverage[:, :, number].max(axis=1)
        ax.plot(sizes, low, marker=_MARKERS[number % len(_MARKERS)], color=colour(number), label=literal(method))
        ax.fill_between(sizes, low, high, color=colour(number), alpha=0.1, linewidth=0)
    ax.set(xscale="log", xlabel="n", ylabel="lowest coverage")
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.set_xticks([], minor=True)
