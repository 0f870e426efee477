"""The flags that mark a doubtful result, and their wording."""

import enum

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


class BootstrapWarning(UserWarning):
    """A result is doubtful. The message gives the reason and a remedy, as the result's `notes` do.

    >>> import warnings
    >>> warnings.simplefilter("error", jb.BootstrapWarning)   # stop at the first doubtful result
    """


class Status(enum.IntFlag):
    """The bits of a result's `status`, which is 0 when all is well.

    >>> ci = jb.core.interval(jnp.ones(10), "mean", method="percentile", key=jax.random.key(0))
    >>> bool(ci.status & jb.Status.DEGENERATE)
    True
    """

    INVALID = 1 << 0
    DEGENERATE = 1 << 1
    FAILED_REPLICATES = 1 << 2
    TOO_FEW_RESAMPLES = 1 << 3
    FLAT_JACKKNIFE = 1 << 4
    ESTIMATE_AT_EDGE = 1 << 5
    EXTREME_ACCELERATION = 1 << 6
    ZERO_STANDARD_ERROR = 1 << 7
    CALIBRATION_AT_EDGE = 1 << 8
    BOUNDARY = 1 << 9
    UNBOUNDED = 1 << 10
    EMPTY = 1 << 11
    NOT_CONVERGED = 1 << 12
    SMALL_SAMPLE = 1 << 13
    FIT_AT_BOUNDARY = 1 << 14
    NO_EFFECTIVE_DOSE = 1 << 15
    SINGULAR = 1 << 16
    FULL_LEVERAGE = 1 << 17
    INFINITE_REPLICATES = 1 << 18
    LOW_PRECISION = 1 << 19
    SMALL_STRATA = 1 << 20
    SEPARATE_CLUMPS = 1 << 21
    SHRINKING_TOTAL = 1 << 22


_NOTES = {
    Status.INVALID: "There is no result: an input is out of range, or the statistic is not finite on the data "
    "or is NaN on most resamples. Check the data and the statistic.",
    Status.DEGENERATE: "The statistic does not vary, so the interval has no width and says nothing of the "
    "uncertainty. Check for constant data, or collect more. Data far from zero may vary by less than a float "
    "can hold: subtract a constant first.",
    Status.FAILED_REPLICATES: "The statistic was NaN on some resamples, which were left out (see "
    "n_failed). If they are many, try method='auto', or a statistic that is defined on every resample.",
    Status.TOO_FEW_RESAMPLES: "The result rests on the most extreme replicate. Raise n_resamples{needed}.",
    Status.FLAT_JACKKNIFE: "The jackknife values are all equal or not all finite, so they give no "
    "acceleration or standard error, and 0 was used. Prefer method='percentile' for this statistic.",
    Status.ESTIMATE_AT_EDGE: "No replicate lies on one side of the estimate, as happens for a minimum or "
    "maximum. The ordinary bootstrap is unreliable there: try plans.Subsample or plans.Parametric.",
    Status.EXTREME_ACCELERATION: "The skewness correction is too large for this level, so a limit was "
    "taken at the end of its range. Lower the level, or try method='studentized'.",
    Status.ZERO_STANDARD_ERROR: "Resamples with a standard error of zero were left out, which can make one side "
    "far too short. If the data have many ties, prefer method='bca', or binomial_interval for a proportion.",
    Status.CALIBRATION_AT_EDGE: "Calibration asked for a level beyond what the inner resamples reach, so the "
    "interval may be too short. Raise n_inner; if that does not help, the sample is too small for this level.",
    Status.BOUNDARY: "The estimate lies on the boundary of its range, where the bootstrap has nothing to "
    "resample. Rely on an exact bound.",
    Status.UNBOUNDED: "The confidence set is not a bounded interval, because the data cannot rule out "
    "arbitrarily large values. Collect more data, or lower the level.",
    Status.EMPTY: "The confidence set is empty: no value fits all the data at this level. Check the model.",
    Status.NOT_CONVERGED: "Some fits did not converge and took no part. Try a simpler model.",
    Status.SMALL_SAMPLE: "The sample is too small for a limit that keeps this level. Under a cluster plan its size "
    "is the number of clusters, and for a series its length beside its memory. Collect more data, or lower the level.",
    Status.FIT_AT_BOUNDARY: "In some group no patient or every patient responded, or a fitted rate reaches 0 or 1. "
    "The test remains valid, but the effective doses rest on standard errors that are unreliable there.",
    Status.NO_EFFECTIVE_DOSE: "No significant model reaches the effect at a dose in the range studied, so there is "
    "no minimum effective dose. It would take a smaller effect, higher doses or more patients.",
    Status.SINGULAR: "The covariance is singular, so the fitted model has no spread in some direction and the limits "
    "may be far off. Drop columns that others determine, or collect more rows than columns.",
    Status.FULL_LEVERAGE: "The estimate rests on one row or cluster, whose leverage is 1. Its error is never "
    "resampled, so the interval is too short. Drop the column that singles it out, or collect more like it.",
    Status.INFINITE_REPLICATES: "The statistic is infinite on some resamples, so it has no finite standard error, "
    "which this method needs. Use method='percentile', which only orders the replicates.",
    Status.LOW_PRECISION: "The estimate is so large beside its uncertainty that rounding may have moved the result. "
    "Subtract a constant from the data, or work in float64.",
    Status.SMALL_STRATA: "Resampling a stratum of m rows gives only (m - 1)/m of its variance, and these strata are "
    "small, so the interval is too short. Use method='auto' or 'studentized', or for a smooth statistic 'jackknife', "
    "or merge similar strata.",
    Status.SEPARATE_CLUMPS: "The replicates fall in separate clumps, as when an angle wraps around or a sign or a "
    "label flips, and limits that span the gap mislead. Make the statistic continuous near the estimate: move the "
    "angle's cut to the far side of the circle, or fix the sign or the order. Check for a lone outlier too.",
    Status.SHRINKING_TOTAL: "The statistic is a total, which the jackknife shrinks by leaving a row out and then takes "
    "for biased. Write it as stats.Weighted(lambda x, w: w @ x), or use method='bca'.",
}


def flag(bit: Status, where: ArrayLike) -> Array:
    """`bit` where the condition holds and 0 elsewhere, as int32."""
    return jnp.where(where, np.int32(bit), np.int32(0))


def describe(status: ArrayLike, needed: int = 0) -> tuple[str, ...]:
    """A sentence for each bit that is set anywhere in a concrete array of statuses."""
    bits = int(np.bitwise_or.reduce(np.ravel(status).astype(np.int64), initial=0))
    least = f" to at least {needed:,}" if needed else ""
    return tuple(note.format(needed=least) for bit, note in _NOTES.items() if bits & bit)
