"""The picture of a dose-response analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxboot._problems.dose.response import DoseResponse
from jaxboot.plot._axes import GUIDE, axes, colour, dashes, legend, literal, wilson_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEADING = 3


def dose_response(
    result: DoseResponse, *, models: str | Sequence[str] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the observed rates with Wilson's 95% limits and the fitted curves, and return the axes.

    The averaged minimum effective dose (MED) and its interval stand below the curves. With strata, the rates are
    adjusted to the mix of strata among all the patients, as the curves are.

    Args:
        models: The names of the models to draw, from `result.models`. By default the three with the most weight
            are named, and the rest are faint.
        ax: The axes to draw on. The default is a new figure.

    >>> result = jb.dose_response([0, 1, 2], 40, [8, 15, 30], effect=0.2, models=1, n_resamples=99, key=0)
    >>> jb.plot.dose_response(result).get_ylabel()
    'response rate'
    """
    if not isinstance(result, DoseResponse):
        raise TypeError(f"result must come from jaxboot.dose_response, but is a {type(result).__name__}.")
    ranked = np.lexsort([-np.asarray(result.statistics), -np.asarray(result.weights)])
    if models is None:
        named, faint = list(ranked[:_LEADING]), list(ranked[_LEADING:])
    else:
        named, faint = [_number(name, result) for name in ([models] if np.ndim(models) == 0 else models)], []
    ax, curves = axes(ax), np.asarray(result.curves)
    curves = np.where((curves >= 0) & (curves <= 1), curves, np.nan)
    for place, m in enumerate(m for m in named if not np.isnan(curves[m]).all()):
        remark = f"weight {result.weights[m]:.2f}" if result.adjusted_p_values[m] <= result.alpha else "not significant"
        label = literal(f"{result.models[m]} ({remark})")
        ax.plot(result.curve_doses, curves[m], color=colour(place), linestyle=dashes(place), linewidth=1.8, label=label)
    for place, m in enumerate(faint):
        ax.plot(
            result.curve_doses, curves[m], color="0.87", linewidth=0.7, zorder=1, label="" if place else "other models"
        )
    doses, rates, n = _observed(result, ranked[0])
    label = "observed" if len(doses) == len(result.doses) else "observed, adjusted for strata"
    ax.errorbar(doses, rates, wilson_bars(rates, n), fmt="o", color="black", linewidth=1, capsize=3, label=label)
    if np.isfinite(result.med.estimate):
        _effective_dose(result, ax)
    ax.set(xlabel="dose", ylabel="response rate")
    ax.set_title(f"{'Proof' if result.proof_of_concept else 'No proof'} of concept (p = {result.p_value:.2g})")
    legend(ax)
    return ax


def _number(name: object, result: DoseResponse) -> int:
    if name not in result.models:
        raise ValueError(f"models holds {name!r}, which is none of {', '.join(map(repr, result.models))}.")
    return result.models.index(name)


def _observed(result: DoseResponse, best: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each dose, its rate, and the number of patients that would give a rate so precise.

    A dose's rate is the mean over the strata, weighted by their sizes. Where some lack the dose, it is the best
    model's curve plus that mean of the residuals.
    """
    given, n, y = map(np.asarray, (result.doses, result.patients, result.responders))
    if result.strata is None or len(set(result.strata)) == 1:
        return given, y / n, n
    doses, places = np.unique(given, return_inverse=True)
    sizes = np.array([n[[other == label for other in result.strata]].sum() for label in result.strata])
    present = np.bincount(places, sizes)
    shares = sizes / present[places]
    fitted = np.bincount(places, shares * np.asarray(result.rates[best]))
    shift = np.where(present < n.sum(), np.interp(doses, result.curve_doses, result.curves[best]) - fitted, 0)
    return doses, np.clip(np.bincount(places, shares * y / n) + shift, 0, 1), 1 / np.bincount(places, shares**2 / n)


def _effective_dose(result: DoseResponse, ax: "Axes") -> None:
    med, (bottom, top) = result.med, ax.get_ylim()
    target = np.nansum(np.asarray(result.weights) * np.asarray(result.curves)[:, 0]) + result.effect
    ax.axhline(float(target), **GUIDE, label="placebo + effect")
    height = bottom - 0.03 * (top - bottom)
    ax.plot(
        med.estimate, height, "D", color="black", markerfacecolor="white", zorder=3, label=f"MED {med.estimate:.3g}"
    )
    limits = sorted(zip(*map(np.atleast_1d, (med.level, med.low, med.high)), strict=True), reverse=True)
    for place, (level, low, high) in enumerate(limits):
        span, label = (
            np.clip([low, high], result.curve_doses[0], result.curve_doses[-1]),
            f"{100 * level:.6g}% interval",
        )
        ax.plot(span, [height] * 2, color="0.45", linewidth=2.5 * (1 + place), solid_capstyle="butt", label=label)
