"""The intervals for litters, counts and symmetric data, for NumPy users."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxboot._host.face import numpy_twin
from jaxboot._host.problems.twins import twin
from jaxboot._inference.results import Interval
from jaxboot._problems import typical_values
from jaxboot._problems.counts import binomial, lattice, litters
from jaxboot.plans._litter import require_counts

_OFF_LATTICE = 0.01  # of a span: room for values that were rounded when they were written down


def _check_litters(given: dict[str, Any]) -> None:
    for name in ("affected", "sizes"):
        if given[name].shape[1:] == (1,):
            given[name] = given[name][:, 0]
    if given["affected"].shape == given["sizes"].shape:
        require_counts(affected=given["affected"], sizes=given["sizes"])


def _check_binomial(given: dict[str, Any]) -> None:
    try:
        successes, trials = np.broadcast_arrays(given["successes"], given["trials"])
    except ValueError:
        return  # the core function reports shapes
    require_counts(10**15, successes=successes, trials=trials)


def _check_rates(given: dict[str, Any]) -> None:
    outside = given["p"][(given["p"] < 0) | (given["p"] > 1)]
    if outside.size:
        raise ValueError(f"p must lie between 0 and 1, not {outside[0]:g}. Pass proportions, not percentages.")


def _require_positive(given: dict[str, Any], name: str) -> None:
    if given[name] is not None and (given[name] <= 0).any():
        raise ValueError(f"{name} must be positive, not {given[name]}. Leave it out for the default.")


def _check_lattice(given: dict[str, Any]) -> None:
    _require_positive(given, "span")
    x, span = given["x"].ravel(), given["span"]
    if span is not None and span.ndim == 0:
        steps = (x - x[:1]) / span
        off = np.abs(steps - np.round(steps)) > _OFF_LATTICE
        if off.any():
            raise ValueError(
                f"span={span:g} does not fit x: {x[0]:g} and {x[off][0]:g} are not a whole number of spans apart. "
                "Leave span out to have it found from the data."
            )


def _check_kernels(given: dict[str, Any]) -> None:
    _require_positive(given, "scale")
    residuals = np.geomspace(0.01, 100, 41)
    residuals = np.concatenate([-residuals[::-1], residuals])
    asked = given["estimator"]
    for kernel in [entry for entry in (asked if isinstance(asked, list | tuple) else [asked]) if callable(entry)]:
        values = np.asarray(typical_values.elementwise(kernel, residuals))
        if not (np.allclose(values, -values[::-1]) and (np.diff(values) >= -1e-12).all() and values[-1] > 0):
            raise ValueError(
                "estimator must be a kernel that is odd and rises without ever falling, such as jnp.tanh. "
                "For a statistic, pass its name: 'mean', 'median' or 'huber'."
            )


litter_interval = twin(litters.litter_interval, ("affected", "sizes"), _check_litters)
binomial_interval = twin(binomial.binomial_interval, ("successes", "trials"), _check_binomial)
binomial_coverage = twin(binomial.binomial_coverage, ("p",), _check_rates)
lattice_mean_interval: Callable[..., Interval] = numpy_twin(
    lattice.lattice_mean_interval, ("x", "span"), _check_lattice
)
typical_value_interval = twin(typical_values.typical_value_interval, ("x", "scale"), _check_kernels)
