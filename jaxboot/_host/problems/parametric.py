"""The parametric problems for NumPy users."""

from typing import Any

import numpy as np

from jaxboot._base.types import AnyArray
from jaxboot._host.problems.twins import twin
from jaxboot._problems.arguments import method_names, one_number
from jaxboot._problems.parametric import common_mean, correlation, largest_eigenvalue, poisson_mean, ratio_of_means
from jaxboot._problems.parametric.summaries import per_sample

_MOST_COUNT = 10**15  # float64 holds every count that a Poisson draw around this can give
_SUMMARIES = ("means", "variances", "sizes")


def _require(argument: str, values: AnyArray, valid: AnyArray, wanted: str, cure: str = "") -> None:
    if not np.all(valid):
        raise ValueError(f"{argument} must be {wanted}, not {values[~np.asarray(valid)][0]:.15g}. {cure}".strip())


def _require_whole(argument: str, values: AnyArray, least: int, cure: str = "") -> None:
    _require(argument, values, (values >= least) & (values % 1 == 0), f"whole and at least {least}", cure)


def _check_poisson(given: dict[str, Any]) -> None:
    total, n = one_number("total", given["total"]), one_number("n", given["n"])
    _require_whole("total", total, 0, "Pass the sum of the counts.")
    _require("total", total, total <= _MOST_COUNT, f"at most {_MOST_COUNT:.0e}")
    _require("n", n, n > 0, "positive", "Pass the number of counts, or the exposure.")


def _check_correlation(given: dict[str, Any]) -> None:
    r, n = one_number("r", given["r"]), one_number("n", given["n"])
    _require("r", r, np.abs(r) <= 1, "between −1 and 1")
    _require_whole("n", n, 3, "Pass the number of pairs.")
    if "fisher" in method_names(given["method"], correlation.Correlation.methods).values():
        _require("n", n, n >= 4, "at least 4 for method 'fisher'", "Use 'exact'.")


def _check_eigenvalue(given: dict[str, Any]) -> None:
    matrix = given["covariance"]
    _require_whole("n", one_number("n", given["n"]), 2, "Pass the number of observations.")
    if matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0:  # `core` refuses any other shape
        variances = np.diagonal(matrix)
        deviation = np.sqrt(np.where(variances == 0, 1, np.abs(variances)))
        scaled = matrix / deviation[:, None] / deviation
        if np.abs(scaled - scaled.T).max() > largest_eigenvalue.SLACK:
            raise ValueError("covariance must be symmetric. Pass np.cov(x.T), not the data or a Cholesky factor.")
        if np.linalg.eigvalsh(scaled)[0] < -largest_eigenvalue.SLACK:
            raise ValueError(
                "covariance must be positive semi-definite, but has a negative eigenvalue. "
                "Compute all its entries from the same rows, as np.cov(x.T) does."
            )


def _check_ratio(given: dict[str, Any]) -> None:
    means, variances, sizes = per_sample(*(given[name] for name in _SUMMARIES))
    _require("variances", variances, variances >= 0, "at least 0")
    _require_whole("sizes", given["sizes"], 2)
    if given["df"] is not None:
        _require("df", given["df"], given["df"] >= 1, "at least 1")
    if len(sizes) == 2 and means[1] + one_number("shift", given["shift"]) == 0:
        raise ValueError("The denominator, shift + means[1], is 0, so there is no ratio. Swap the two samples.")


def _check_common_mean(given: dict[str, Any]) -> None:
    _, variances, sizes = per_sample(*(given[name] for name in _SUMMARIES))
    _require("variances", variances, variances > 0, "positive", "A sample without spread would get all the weight.")
    _require_whole("sizes", sizes, 2)
    for name in method_names(given["method"], common_mean.CommonMean.methods).values():
        least = common_mean.LEAST_SIZE[name]
        _require("sizes", sizes, sizes >= least, f"at least {least} for method {name!r}", "Use 'percentile'.")


poisson_mean_interval = twin(poisson_mean.poisson_mean_interval, ("total", "n"), _check_poisson)
correlation_interval = twin(correlation.correlation_interval, ("r", "n"), _check_correlation)
largest_eigenvalue_interval = twin(
    largest_eigenvalue.largest_eigenvalue_interval, ("covariance", "n"), _check_eigenvalue
)
ratio_of_means_interval = twin(ratio_of_means.ratio_of_means_interval, (*_SUMMARIES, "shift", "df"), _check_ratio)
common_mean_interval = twin(common_mean.common_mean_interval, _SUMMARIES, _check_common_mean)
