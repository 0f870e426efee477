"""`dose_response` for NumPy users."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot import plot
from jaxboot._base import checks
from jaxboot._base.types import Level, Seed
from jaxboot._compile.staging import staged
from jaxboot._host.face import as_key, deliver, numpy_face
from jaxboot._host.inputs.arrays import as_finite
from jaxboot._problems.dose import response as core
from jaxboot._problems.dose.models import CANDIDATES, DoseModel, Models, as_models, count_terms, log_beta_range, terms
from jaxboot._problems.dose.strata import as_strata

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DoseResponse(core.DoseResponse):
    __doc__ = core.DoseResponse.__doc__

    def plot(self, *, models: str | Sequence[str] | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the data and the fitted curves. See `jaxboot.plot.dose_response` for the options."""
        return plot.dose_response(self, models=models, ax=ax)


def dose_response(
    doses: ArrayLike,
    patients: ArrayLike,
    responders: ArrayLike,
    *,
    effect: float,
    models: Models = None,
    alpha: float = 0.05,
    signed: bool = False,
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    n_permutations: int | None = None,
    key: Seed = None,
    strata: ArrayLike | None = None,
) -> DoseResponse:
    """Test whether a response rate depends on the dose, and estimate the least effective dose (Klingenberg 2009).

    A model's statistic T is its drop in deviance from a constant rate, less 2 for each extra parameter.
    Permuting the patients gives the step-down max-T p-values. The minimum effective doses of the significant
    models are averaged with weights ∝ exp(T/2), and resampling within groups gives that average's interval.

    Args:
        doses: The dose of each group, in any order. The lowest is placebo.
        patients: The size of each group, or one size for all.
        responders: How many in each group responded.
        effect: The least rise in the rate over placebo's that matters. A negative one asks for a fall.
        models: A list of `DoseModel` objects, and of the numbers (1 to 10) or names of the built-in ones, which
            are the default: logistic, loglog, log_dose, exponential, double_exponential, quadratic, fractional,
            umbrella, square_root and emax. A dict of them gives their labels.
        alpha: The family-wise error rate of the test.
        signed: Whether to count only a change in the direction of `effect` as proof of concept.
        level: The confidence level of the dose's interval, or a list of levels.
        side: "two-sided", "lower" or "upper", for that interval.
        n_resamples: The number of bootstrap resamples.
        n_permutations: The number of permutations, if it is to differ from `n_resamples`.
        key: An int, a JAX key or a NumPy `Generator`. With None the result records the fresh key that it got.
        strata: A label for each entry of `doses`, such as its centre. Each stratum gets its own intercept, and
            patients are permuted and resampled within strata. `effect` then refers to the rate over all patients.

    >>> result = jb.dose_response([0, 1, 2], 40, [8, 15, 30], effect=0.2, models=1, n_resamples=99, key=0)
    >>> result.proof_of_concept, round(float(result.med.estimate), 1)
    (True, 0.8)
    """
    with numpy_face("dose_response", doses, patients):
        groups = _checked_groups(doses, patients, responders, strata)
        rise, key, models = _checked_effect(effect), as_key(key), as_models(models)
        for model in models:
            _check_terms(model, groups[0])
        result = core.dose_response(
            *groups,
            effect=rise,
            models=models,
            alpha=alpha,
            signed=signed,
            level=level,
            side=side,
            n_resamples=n_resamples,
            n_permutations=n_permutations,
            key=key,
            strata=strata,
        )
        return deliver(DoseResponse(**result._replace(med=result.med._replace(key=key))._fields()), key)


def _checked_groups(
    doses: ArrayLike, patients: ArrayLike, responders: ArrayLike, strata: object
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    doses, n, y = as_finite(doses, "doses"), as_finite(patients, "patients"), as_finite(responders, "responders")
    if (doses < 0).any():
        raise ValueError(f"doses must not be negative, but holds {doses.min():g}. Pass doses, not their logarithms.")
    if len(set(zip(as_strata(strata, doses.size)[0], doses.flat, strict=True))) < doses.size:
        raise ValueError(
            f"doses holds the same dose twice{'' if strata is None else ' in one stratum'}. Add up the patients and "
            "the responders of each dose, or tell the groups apart with strata."
        )
    for name, counts, least in (("patients", n, 1), ("responders", y, 0)):
        bad = counts[(counts < least) | (counts % 1 != 0)]
        if bad.size:
            raise ValueError(f"{name} must be counts: whole numbers of at least {least}, not {bad[0]:g}.")
    if n.sum() > checks.MAX_COUNT:
        raise ValueError(f"patients add up to {n.sum():,.0f}. The limit is {checks.MAX_COUNT:,}.")
    if n.shape in ((), y.shape):
        n = np.broadcast_to(n, y.shape)
        if (y > n).any():
            raise ValueError(
                f"responders cannot exceed patients, but a group has {y[y > n][0]:g} of {n[y > n][0]:g}. "
                "The order of the arguments is doses, patients, responders."
            )
    return doses, n, y


def _check_terms(model: DoseModel, doses: np.ndarray) -> None:
    if model in CANDIDATES or doses.ndim != 1 or len(np.unique(doses)) < 2:
        return
    count_terms(model)
    doses = np.unique(doses)
    ends, values = map(np.asarray, staged(_central_terms, model, doses))
    if not (np.isfinite(ends).all() and ends[0] <= ends[1]):
        raise ValueError(f"models: beta of {model.name!r} must give a range with 0 < low < high, not {np.exp(ends)}.")
    bad = doses[~np.isfinite(values).all(axis=0)]
    if bad.size:
        raise ValueError(
            f"models: the predictor of {model.name!r} is not finite at dose {bad[0]:g}. It gets one dose at a time. "
            "For a logarithm use log(d + 1), and for d/max(d) pass relative=True."
        )


def _central_terms(model: DoseModel, doses: Array) -> tuple[Array, Array]:
    ends = log_beta_range(model, doses)
    return ends, terms(model, doses[-1], doses, ends.mean())


def _checked_effect(effect: ArrayLike) -> np.ndarray:
    effect = as_finite(effect, "effect")
    if effect.ndim == 0 and not 0 < abs(effect) < 1:
        hint = f" Did you mean {effect / 100:g}?" if 1 < abs(effect) < 100 else ""
        raise ValueError(f"effect is a difference of rates, between −1 and 1 and not 0, but is {effect:g}.{hint}")
    return effect
