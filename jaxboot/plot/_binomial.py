"""The exact coverage of the intervals for a proportion."""

from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxboot._base import backend, checks
from jaxboot._problems.counts import binomial
from jaxboot._problems.signatures import MethodNames
from jaxboot.plot._axes import GUIDE, axes, colour, dashes, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def binomial_coverage(
    trials: int,
    *,
    p: ArrayLike | None = None,
    method: MethodNames = "smoothed",
    level: float = 0.95,
    ax: "Axes | None" = None,
    **options: str,
) -> "Axes":
    """Draw the exact coverage of `binomial_interval` against the true rate, a sawtooth, and return the axes.

    `p` gives the rates, which by default span 0 to 1. `method` may be a list. `side` and `boundary` are as for
    `jaxboot.binomial_coverage`.

    >>> jb.plot.binomial_coverage(20, method="wilson").get_xlabel()
    'p'
    """
    trials = checks.whole("trials", trials, most=2**53)
    p = np.linspace(0, 1, 2001)[1:-1] if p is None else np.unique(checks.probability("p", np.ravel(p), closed=True))
    if np.ndim(level):
        raise ValueError("level must be one number. For several, draw each on the same ax.")
    methods = method if isinstance(method, list | tuple | dict) else [method]
    with jax.enable_x64(backend.current().float64):
        curves = binomial.binomial_coverage(p, trials, method=methods, level=level, **options)
    ax = axes(ax)
    for number, (name, curve) in enumerate(curves.items()):
        ax.plot(p, curve, color=colour(number), linestyle=dashes(number), linewidth=1, label=literal(name))
    ax.axhline(level, **GUIDE, label="nominal")
    ax.set(xlabel="p", ylabel="coverage", title=f"{trials:,} trials")
    legend(ax)
    return ax
