"""Proof of concept and the minimum effective dose, under uncertainty about the dose-response model."""

from collections.abc import Hashable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import Record, is_traced
from jaxboot._base.status import Status, flag
from jaxboot._base.table import Table, Tabular, cell
from jaxboot._base.types import AnyArray, Key, Level, Numeric
from jaxboot._compile.staging import staged
from jaxboot._engine.resampling import require_memory
from jaxboot._hypotheses.step_down import step_down, upper_tail
from jaxboot._inference.arguments import as_level
from jaxboot._inference.limits import make_interval
from jaxboot._inference.results import Flagged, Interval
from jaxboot._numerics.empirical import Empirical
from jaxboot._problems.arguments import one_number
from jaxboot._problems.dose.models import DoseModel, Models, as_models, count_terms
from jaxboot._problems.dose.strata import Groups, as_strata, count_doses, members_of
from jaxboot._problems.dose.trials import curve_doses, fit_trials
from jaxboot.methods._method import Limit, quantile_limit, tails
from jaxboot.random import binomial, multivariate_hypergeometric
from jaxboot.random._cipher import as_key


class DoseResponse(Flagged, Tabular, Record):
    """The result of `dose_response`. These fields have an entry for each of the names in `models`:

    - `statistics`, `p_values`, `adjusted_p_values`: NaN for a model whose fit did not converge;
    - `meds` and `weights`: the minimum effective dose, NaN if there is none, and its share in the average;
    - `betas`: the fitted β, NaN for a model without one;
    - `rates` and `curves`: the fitted response rates at the ordered `doses` and at `curve_doses`;
    - `n_not_converged` and `n_at_boundary`: counts of fits, over the data, the permutations and the resamples.

    `proof_of_concept` is true if the largest statistic exceeds `critical_value`, and `p_value` is that test's.
    `med` is the `Interval` of the averaged dose. `proof_share` is the share of the resamples that show proof of
    concept, and `med.n_failed` counts those that gave no dose.

    With strata, the groups are ordered by stratum and then by dose, and `strata` holds the label of each.
    `curves` and the effective doses are then those of the rate over all the trial's patients.

    >>> result = jb.dose_response([0, 1, 2], 40, [10, 10, 10], effect=0.1, models=1, n_resamples=99, key=0)
    >>> result.proof_of_concept, float(result.p_value)
    (False, 1.0)
    """

    models: tuple[str, ...]
    statistics: AnyArray
    p_values: AnyArray
    adjusted_p_values: AnyArray
    p_value: AnyArray | float
    critical_value: AnyArray | float
    proof_of_concept: AnyArray | bool
    weights: AnyArray
    meds: AnyArray
    med: Interval
    proof_share: AnyArray | float
    betas: AnyArray
    rates: AnyArray
    curves: AnyArray
    curve_doses: AnyArray
    n_not_converged: AnyArray
    n_at_boundary: AnyArray
    status: AnyArray | int
    doses: AnyArray
    patients: AnyArray
    responders: AnyArray
    effect: AnyArray | float
    alpha: AnyArray | float
    resamples_needed: AnyArray | int
    key: Key | None = None
    strata: tuple[Hashable, ...] | None = None

    def _table(self) -> Table:
        columns: dict[str, Sequence[str] | np.ndarray] = {
            "model": self.models,
            "statistic": [f"{t:.2f}" for t in np.asarray(self.statistics)],
            "p_value": [f"{p:.4f}" if p >= 5e-5 else cell(p, 2) for p in np.asarray(self.p_values)],
            "adjusted_p": [f"{p:.4f}" if p >= 5e-5 else cell(p, 2) for p in np.asarray(self.adjusted_p_values)],
            "med": ["none" if np.isnan(dose) else cell(dose, 3) for dose in np.asarray(self.meds)],
            "weight": [f"{w:.2f}" for w in np.asarray(self.weights)],
        }
        for name in ("n_not_converged", "n_at_boundary"):
            if np.any(getattr(self, name)):
                columns[name] = np.asarray(getattr(self, name))
        verdict = "Proof of concept" if self.proof_of_concept else "No proof of concept"
        title = f"{verdict} at alpha {self.alpha:.6g} (critical value {self.critical_value:.2f})"
        med = self.med
        if not np.isnan(med.estimate):
            limits = zip(*map(np.atleast_1d, (med.level, med.low, med.high)), strict=True)
            title += f"\nMinimum effective dose {med.estimate:.3g}, " + ", ".join(
                f"{100 * level:.6g}% interval ({low:.3g}, {high:.3g})" for level, low, high in limits
            )
            title += f"; {100 * self.proof_share:.1f}% of the resamples show proof of concept"
        return Table(columns, title, self.notes)


def dose_response(
    doses: ArrayLike,
    patients: ArrayLike,
    responders: ArrayLike,
    *,
    effect: Numeric,
    models: Models = None,
    alpha: Numeric = 0.05,
    signed: bool = False,
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    n_permutations: int | None = None,
    key: Key,
    strata: ArrayLike | None = None,
) -> DoseResponse:
    """Test whether a response rate depends on the dose, and estimate the least effective dose (Klingenberg 2009).

    The arguments are those of `jaxboot.dose_response`. The counts, doses, `effect`, `alpha` and `level` may be
    traced, and `strata` may not.

    >>> def analyse(responders, key):
    ...     return jb.core.dose_response([0, 1, 2], 50, responders, effect=0.2, models=[1, 3], key=key)
    >>> trials, keys = jnp.array([[5, 20, 40]] * 4), jb.random.split(jax.random.key(0), 4)
    >>> jax.eval_shape(jax.vmap(analyse), trials, keys).statistics.shape
    (4, 2)
    """
    given = {"doses": doses, "patients": patients, "responders": responders}
    groups = {name: _as_floats(name, value) for name, value in given.items()}
    shapes = [value.shape for value in groups.values()]
    if len(shapes[0]) != 1 or shapes[0][0] < 2:
        raise ValueError(f"doses must list placebo and at least one other dose, but has shape {shapes[0]}.")
    if shapes[1] not in ((), shapes[0]) or shapes[2] != shapes[0]:
        raise ValueError(f"doses, patients and responders need one entry for each group, but have shapes {shapes}.")
    effect, alpha = one_number("effect", _as_floats("effect", effect)), one_number("alpha", as_level(alpha, "alpha"))
    codes, labels = as_strata(strata, shapes[0][0])
    members, (n_doses, n_parameters) = members_of(codes), count_doses(groups["doses"], codes)
    candidates = as_models(models)
    for model in candidates:
        _check_size(model, n_parameters, len(members) > 1)
    n_resamples = checks.whole("n_resamples", n_resamples, 2)
    n_permutations = n_resamples if n_permutations is None else checks.whole("n_permutations", n_permutations, 2)
    require_memory(n_resamples + n_permutations, 8 * (len(candidates) + members.size), "n_resamples + n_permutations")
    settings = checks.boolean("signed", signed), checks.side(side), n_resamples, n_permutations
    trial = *groups.values(), members, n_doses
    result = staged(_analyse, candidates, *trial, effect, alpha, as_level(level), as_key(key), *settings)
    return result if labels is None else result._replace(strata=labels)


def _as_floats(argument: str, value: ArrayLike) -> AnyArray:
    try:
        return jnp.asarray(value, float) if is_traced(value) else np.asarray(value, float)
    except (TypeError, ValueError):
        raise TypeError(f"{argument} must hold numbers, not {value!r}.") from None


def _check_size(model: DoseModel, most: int, stratified: bool) -> None:
    if most < 2:
        raise ValueError("strata: no stratum has two different doses, so dose and stratum cannot be told apart.")
    parameters = 1 + count_terms(model) + (model.beta is not None)
    if not 2 <= parameters <= most:
        groups = "the doses that can be compared within strata" if stratified else f"{most} dose groups"
        raise ValueError(
            f"models: {model.name!r} has {parameters} parameter(s), and {groups} allow from 2 to {most}. "
            "Choose others, such as models=['logistic', 'log_dose']."
        )


def _averaged(statistics: Array, meds: Array, significant: Array) -> tuple[Array, Array]:
    """The mean of the significant models' doses with weights ∝ exp(T/2), over the first axis, and the weights."""
    used = significant & ~jnp.isnan(meds)
    weights = jnp.where(used, jnp.exp((statistics - jnp.where(used, statistics, -jnp.inf).max(axis=0)) / 2), 0)
    weights = weights / jnp.maximum(weights.sum(axis=0), 1)
    return jnp.where(used.any(axis=0), jnp.where(used, weights * meds, 0).sum(axis=0), jnp.nan), weights


def _critical_value(null: Array, alpha: Array) -> Array:
    """What the largest statistic must exceed for its Monte Carlo p-value to be at most alpha."""
    maxima = Empirical(jnp.where(jnp.isnan(null), -jnp.inf, null).max(axis=0)[:, None]).finite()
    rank = jnp.floor(alpha * (maxima.count + 1) * (1 + 2 * jnp.finfo(null.dtype).eps))
    return jnp.where(rank < 1, jnp.inf, maxima.at(maxima.count + 1 - rank))[0]


def _analyse(
    models: tuple[DoseModel, ...],
    doses: Array,
    n: Array,
    y: Array,
    members: Array,
    n_doses: int,
    effect: Array,
    alpha: Array,
    level: Array,
    key: Array,
    signed: bool,
    side: str,
    n_resamples: int,
    n_permutations: int,
) -> DoseResponse:
    groups, count = Groups.of(doses, n, y, members), len(doses)
    valid = groups.are_valid() & jnp.isfinite(doses).all() & (alpha > 0) & (alpha < 1)
    doses, n, y = groups.distinct_doses(n_doses), groups.n, groups.y
    valid &= (effect != 0) & (jnp.abs(effect) < 1) & (jnp.diff(groups.doses) > 0).any()

    sizes = n.astype(int)
    resamples = binomial(key, sizes, y / jnp.maximum(n, 1), (n_resamples, *n.shape))
    permutations = multivariate_hypergeometric(key, sizes, y.astype(int).sum(axis=1), (n_permutations, len(n)))
    trials = jnp.concatenate([y[None], resamples.astype(y.dtype), permutations.astype(y.dtype)])
    fits = fit_trials(models, groups.doses, n, trials, effect, signed, 1 + n_resamples, doses)
    valid &= fits.converged[:, 0].any()
    statistics, meds = (jnp.where(valid, values, jnp.nan) for values in (fits.statistics, fits.meds))
    observed = statistics[:, 0]
    # A model that has no fit to the data leaves the family altogether.
    resampled, null = jnp.split(jnp.where(jnp.isnan(observed)[:, None], jnp.nan, statistics[:, 1:]), [n_resamples], 1)

    tolerance = 1e-5 + 16 * jnp.finfo(y.dtype).eps * n.sum()  # the accuracy of a deviance
    adjusted = step_down(observed, null.T, tolerance)
    significant = adjusted <= alpha
    critical = _critical_value(null, alpha)
    estimate, weights = _averaged(observed, meds[:, 0], significant)
    shown = resampled - tolerance > critical
    draws = Empirical(_averaged(resampled, meds[:, 1 : 1 + n_resamples], shown)[0][:, None])

    outside = ((fits.curves < 0) | (fits.curves > 1)).any(axis=(1, 2)) & (weights > 0)
    uniform = groups.real & ((y == 0) | (y == n))
    status = flag(Status.NOT_CONVERGED, ~fits.converged.all())
    status |= flag(Status.FIT_AT_BOUNDARY, (fits.at_boundary[:, 0] | outside).any() | uniform.any())
    status |= flag(Status.TOO_FEW_RESAMPLES, jnp.isinf(critical))
    status = jnp.where(valid, status, np.int32(Status.INVALID))
    needed = jnp.where(valid & jnp.isinf(critical), jnp.ceil(1 / alpha - 1), 0).astype(np.int32)

    def percentile(p: Array) -> Limit:
        limit = quantile_limit(draws, p)
        # Only the resamples that give a dose count toward the number needed.
        more = jnp.minimum(jnp.ceil(limit.needed / jnp.maximum(draws.count, 1) * n_resamples), 2**30)
        least, greatest = draws.extremes()
        limit = limit.flagged(Status.DEGENERATE, (least == greatest) & (draws.number > 0))
        return limit._replace(needed=more, dropped=n_resamples - draws.number)

    med = _scalar(make_interval(tails(percentile, side), estimate[None], level, side, "percentile"), estimate)
    med = med._replace(status=status | med.status)
    # The test stands even if no resample gives a dose, which leaves only the interval without a result.
    status |= jnp.bitwise_or.reduce(jnp.ravel(med.status)) & ~np.int32(Status.INVALID)
    none = flag(Status.NO_EFFECTIVE_DOSE, valid & jnp.isnan(estimate))
    return DoseResponse(
        models=tuple(model.name for model in models),
        statistics=observed,
        p_values=upper_tail(observed, null.T, tolerance),
        adjusted_p_values=adjusted,
        p_value=jnp.nanmin(adjusted),
        critical_value=jnp.where(valid, critical, jnp.nan),
        proof_of_concept=significant.any(),
        weights=weights,
        meds=meds[:, 0],
        med=med._replace(status=med.status | none),
        proof_share=jnp.where(valid, shown.any(axis=0).mean(dtype=y.dtype), jnp.nan),
        betas=jnp.where(valid, fits.betas, jnp.nan),
        rates=jnp.where(valid, groups.listed(fits.rates, count), jnp.nan),
        curves=jnp.where(valid, (fits.curves * (n.sum(axis=1) / n.sum())[None, :, None]).sum(axis=1), jnp.nan),
        curve_doses=curve_doses(doses),
        n_not_converged=(~fits.converged).sum(axis=1, dtype=np.int32),
        n_at_boundary=fits.at_boundary.sum(axis=1, dtype=np.int32),
        status=status | none * significant.any(),
        doses=groups.listed(groups.doses, count),
        patients=groups.listed(n, count),
        responders=groups.listed(y, count),
        effect=effect,
        alpha=alpha,
        resamples_needed=jnp.maximum(needed, med.resamples_needed.max()),
    )


def _scalar(interval: Interval, estimate: Array) -> Interval:
    """The interval of one component without that axis. Where there is no estimate, there are no limits either."""

    def kept(values: AnyArray, otherwise: float) -> Array:
        return jnp.where(jnp.isnan(estimate), otherwise, values[..., 0])

    return interval._replace(
        low=kept(interval.low, jnp.nan),
        high=kept(interval.high, jnp.nan),
        estimate=estimate,
        status=kept(interval.status, 0),
        mc_error=tuple(kept(error, jnp.nan) for error in interval.mc_error),
        n_failed=interval.n_failed[..., 0],
        resamples_needed=kept(interval.resamples_needed, 0),
    )
