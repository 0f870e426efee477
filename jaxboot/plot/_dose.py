"""The picture of a dose-response analysis."""

from typing import Any

import numpy as np

from jaxboot._problems.dose.response import DoseResponse
from jaxboot.plot._axes import GUIDE, axes, legend, literal, wilson_bars


def dose_response(result: DoseResponse, *, models: Any = None, ax: Any = None) -> Any:
    """Draw the observed rates with Wilson's 95% limits and the fitted curves, and return the axes.

    A curve is thicker the more weight it has, and dashed if its model is not significant. The averaged minimum
    effective dose is a vertical line within the band of its interval.

    Args:
        models: The names of the models to draw, from `result.models`. The default is all.
        ax: The axes to draw on. The default is a new figure.

    >>> result = jb.dose_response([0, 1, 2], 40, [8, 15, 30], effect=0.2, models=1, n_resamples=99, key=0)
    >>> jb.plot.dose_response(result).get_ylabel()
    'response rate'
    """
    if not isinstance(result, DoseResponse):
        raise TypeError(f"result must come from jaxboot.dose_response, but is a {type(result).__name__}.")
    names = result.models if models is None else [models] if np.ndim(models) == 0 else list(models)
    for name in names:
        if name not in result.models:
            raise ValueError(f"models holds {name!r}, which is none of {', '.join(map(repr, result.models))}.")
    ax = axes(ax)
    doses, n = np.asarray(result.doses), np.asarray(result.patients)
    for name in names:
        m = result.models.index(name)
        weight, curve = float(result.weights[m]), np.asarray(result.curves[m])
        if not np.isnan(curve).all():
            ax.plot(
                result.curve_doses,
                np.where((curve >= 0) & (curve <= 1), curve, np.nan),
                "-" if result.adjusted_p_values[m] <= result.alpha else "--",
                color=f"C{m}",
                linewidth=0.9 + 3 * weight,
                label=literal(f"{name} ({weight:.2f})" if weight >= 0.005 else name),
            )
    observed = np.asarray(result.responders) / n
    ax.errorbar(doses, observed, wilson_bars(observed, n), fmt="o", color="black", capsize=3, label="observed")
    med = result.med
    if np.isfinite(med.estimate):
        target = np.nansum(np.asarray(result.weights) * np.asarray(result.rates)[:, 0]) + result.effect
        ax.axhline(target, **GUIDE, label="placebo + effect")
        ax.axvline(med.estimate, color="0.35", linewidth=1, label=f"MED {med.estimate:.3g}")
        for level, low, high in zip(*map(np.atleast_1d, (med.level, med.low, med.high)), strict=True):
            span = np.clip([low, high], doses[0], doses[-1])
            ax.axvspan(*span, color="black", alpha=0.07, linewidth=0, label=f"{100 * level:.6g}% interval")
    ax.set(xlabel="dose", ylabel="response rate")
    ax.set_title(f"{'Proof' if result.proof_of_concept else 'No proof'} of concept (p = {result.p_value:.2g})")
    legend(ax)
    return ax
