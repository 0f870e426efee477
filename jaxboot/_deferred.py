"""The names of `jaxboot` that are imported at their first use, so that a script with one interval starts sooner."""

from jaxboot._host.problems.counts import (
    binomial_coverage,
    binomial_interval,
    lattice_mean_interval,
    litter_interval,
    typical_value_interval,
)
from jaxboot._host.problems.dose import DoseResponse, dose_response
from jaxboot._host.problems.parametric import (
    common_mean_interval,
    correlation_interval,
    largest_eigenvalue_interval,
    poisson_mean_interval,
    ratio_of_means_interval,
)
from jaxboot._host.problems.prediction import prediction_error
from jaxboot._host.problems.wild_cluster import wild_cluster_test
from jaxboot._hypotheses.wild_cluster import WildClusterTest
from jaxboot._problems.dose.models import DoseModel
from jaxboot._problems.prediction_error import PredictionError
from jaxboot._runner.check.entry import check
from jaxboot._runner.check.result import Check
from jaxboot._runner.checkpoint.folder import CheckpointError
from jaxboot._runner.entry import coverage, evaluate, power
from jaxboot._runner.host_functions import on_host
from jaxboot._runner.result import Study, load_study

__all__ = [
    "Check",
    "CheckpointError",
    "DoseModel",
    "DoseResponse",
    "PredictionError",
    "Study",
    "WildClusterTest",
    "binomial_coverage",
    "binomial_interval",
    "check",
    "common_mean_interval",
    "correlation_interval",
    "coverage",
    "dose_response",
    "evaluate",
    "largest_eigenvalue_interval",
    "lattice_mean_interval",
    "litter_interval",
    "load_study",
    "on_host",
    "poisson_mean_interval",
    "power",
    "prediction_error",
    "ratio_of_means_interval",
    "typical_value_interval",
    "wild_cluster_test",
]
