"""The measures of a study and their Monte Carlo errors (Morris, White and Crowther 2019), in JAX or in NumPy."""

import collections
from types import ModuleType
from typing import TypeAlias

import numpy as np

from jaxboot._base.backend import BLOCK
from jaxboot._base.types import AnyArray
from jaxboot._studies.outcomes import EVENTS
from jaxboot._studies.totals import PAIR_VARIABLES, ROW_VARIABLES, Sums, Totals

Figures: TypeAlias = dict[str, AnyArray]

RATES = {"coverage": "coverage_se", "rejection_rate": "rejection_se"}
OF_INTERVALS = ("coverage", "coverage_se", "miss_low", "miss_high", "mean_width", "mean_width_se", "width_sd")
OF_ESTIMATES = ("bias", "bias_se", "empirical_se", "empirical_se_se", "rmse", "rmse_se")
TROUBLES = ("failed", "unbounded", "flagged")
MEASURES = (*OF_INTERVALS, "rejection_rate", "rejection_se", *OF_ESTIMATES, *TROUBLES)


class _Errors:
    """The standard errors of means, which allow for the blocks if there are any."""

    def __init__(self, sums: Sums, variables: tuple[str, ...], xp: ModuleType) -> None:
        self.variables, self.xp = (*variables, "variance"), xp
        # The mean of a short last block would add more noise than knowledge.
        self.blocks = sums.blocks and sums.blocks.closed(sums.counts[0] % BLOCK >= BLOCK // 2, xp)

    def inflation(self, variable: str, variance: AnyArray) -> AnyArray:
        if self.blocks is None:
            return self.xp.ones_like(variance)
        return self.blocks.inflation(self.variables.index(variable), variance, self.xp)

    def of_mean(self, variable: str, variance: AnyArray, count: AnyArray) -> AnyArray:
        return self.xp.sqrt(variance * self.inflation(variable, variance) / self.xp.maximum(count, 1))


def _mean_and_variance(moments: AnyArray, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
    count, mean, squares = moments[:3]
    return xp.where(count > 0, mean, xp.nan), xp.where(count > 1, squares / xp.maximum(count - 1, 1), xp.nan)


def of_rows(totals: Totals, xp: ModuleType) -> Figures:
    """The measures that apply to any of the rows, with NaN in the other rows."""
    count, errors = xp.asarray(totals.count("n_datasets"), float), _Errors(totals.by_row, ROW_VARIABLES, xp)
    found = {name: xp.asarray(totals.count(name), float) / count for name in EVENTS}
    for rate, name in RATES.items():
        found[name] = errors.of_mean(rate, found[rate] * (1 - found[rate]), count)
    widths = totals.by_row.moments[:, 1]
    found["mean_width"], variance = _mean_and_variance(widths, xp)
    found |= {"mean_width_se": errors.of_mean("width", variance, widths[0]), "width_sd": xp.sqrt(variance)}
    found |= _of_estimates(totals.by_row.moments[:, 0], errors, xp)

    kinds = np.array([row.kind for row in totals.rows])
    applies = dict.fromkeys(("failed", "flagged"), np.ones(len(kinds), bool))
    applies |= dict.fromkeys((*OF_INTERVALS, "unbounded"), kinds == "interval")
    applies |= dict.fromkeys(OF_ESTIMATES, (kinds != "test") & totals.has_estimates)
    rejects = (kinds == "test") | (kinds == "interval") & totals.has_null
    applies |= dict.fromkeys(("rejection_rate", "rejection_se"), rejects)
    return {name: xp.where(rows, found[name], xp.nan) for name, rows in applies.items() if rows.any()}


def _of_estimates(moments: AnyArray, errors: _Errors, xp: ModuleType) -> Figures:
    bias, variance = _mean_and_variance(moments, xp)
    count = xp.maximum(moments[0], 1)
    second, third, fourth = (sums / count for sums in moments[2:])
    fourth = xp.where((second > 0) & (fourth < xp.finfo(fourth.dtype).tiny), xp.nan, fourth)  # lost to underflow
    rmse, deviation = xp.sqrt(bias**2 + second), xp.sqrt(variance)
    of_squares = xp.maximum(fourth - second**2, 0)
    of_squared_errors = xp.maximum(of_squares + 4 * bias * (third + bias * second), 0)
    of_squared_errors = xp.where(count > 1, of_squared_errors * count / xp.maximum(count - 1, 1), xp.nan)
    # The part of the variance that lies between the blocks is known only as well as their number allows.
    between = second * (errors.inflation("error", variance) - 1) / (BLOCK - 1)
    variance_se = xp.sqrt(errors.of_mean("variance", of_squares, count) ** 2 + 2 * between**2 * BLOCK / count)
    return {
        "bias": bias,
        "bias_se": errors.of_mean("error", variance, count),
        "empirical_se": deviation,
        "empirical_se_se": deviation * variance_se / (2 * xp.where(second > 0, second, 1)),
        "rmse": rmse,
        "rmse_se": errors.of_mean("squared_error", of_squared_errors, count) / (2 * xp.where(rmse > 0, rmse, 1)),
    }


def of_pairs(sums: Sums, xp: ModuleType) -> dict[str, tuple[AnyArray, AnyArray]]:
    """The mean difference in each of PAIR_VARIABLES, and its standard error."""
    errors, found = _Errors(sums, PAIR_VARIABLES, xp), collections.OrderedDict()
    for place, name in enumerate(PAIR_VARIABLES):
        mean, variance = _mean_and_variance(sums.moments[:, place], xp)
        found[name] = mean, errors.of_mean(name, variance, sums.moments[0, place])
    return found


@np.errstate(over="ignore", invalid="ignore")
def largest_error(totals: Totals) -> float:
    """What `target_se` watches: the errors of coverage and of tests' rejections, or failing those, of the bias.

    Two more hits and two more misses keep a run of luck from looking certain.
    """
    count, errors, found = totals.count("n_datasets"), _Errors(totals.by_row, ROW_VARIABLES, np), []
    for kind, rate in (("interval", "coverage"), ("test", "rejection_rate")):
        share, cautious = totals.count(rate) / count, (totals.count(rate) + 2) / (count + 4)
        variance = cautious * (1 - cautious) * errors.inflation(rate, share * (1 - share)) / count
        found += [error for error, row in zip(np.sqrt(variance), totals.rows, strict=True) if row.kind == kind]
    return float(np.nan_to_num(np.max(found or of_rows(totals, np)["bias_se"]), nan=1.0))


def largest_inflation(totals: Totals) -> float:
    """The greatest factor by which sharing is seen to multiply the variance of a coverage or a rejection rate."""
    errors = _Errors(totals.by_row, ROW_VARIABLES, np)
    shares = {rate: totals.count(rate) / totals.count("n_datasets") for rate in ("coverage", "rejection_rate")}
    return float(np.nan_to_num([errors.inflation(rate, p * (1 - p)) for rate, p in shares.items()], nan=1.0).max())
