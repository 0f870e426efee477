"""The pure JAX face: functions of an explicit key that work under `jit`, `vmap`, `scan` and `shard_map`."""

from jaxboot._base.public import publish as _publish
from jaxboot._base.status import Status
from jaxboot._hypotheses.anova import anova_test
from jaxboot._hypotheses.inversion import bootstrap_test, variance_ratio_test
from jaxboot._hypotheses.permutation import permutation_test
from jaxboot._hypotheses.wild_cluster import WildClusterTest, wild_cluster_test
from jaxboot._inference.accumulator import Accumulator, accumulator
from jaxboot._inference.bootstrap import Bootstrap, bootstrap
from jaxboot._inference.given import from_replicates
from jaxboot._inference.interval import interval
from jaxboot._inference.jackknife import Jackknife, jackknife
from jaxboot._inference.results import Interval, TestResult
from jaxboot._problems.counts.binomial import binomial_coverage, binomial_interval
from jaxboot._problems.counts.lattice import lattice_mean_interval
from jaxboot._problems.counts.litters import litter_interval
from jaxboot._problems.dose.models import DoseModel
from jaxboot._problems.dose.response import DoseResponse, dose_response
from jaxboot._problems.parametric.common_mean import common_mean_interval
from jaxboot._problems.parametric.correlation import correlation_interval
from jaxboot._problems.parametric.largest_eigenvalue import largest_eigenvalue_interval
from jaxboot._problems.parametric.poisson_mean import poisson_mean_interval
from jaxboot._problems.parametric.ratio_of_means import ratio_of_means_interval
from jaxboot._problems.prediction_error import PredictionError, prediction_error
from jaxboot._problems.typical_values import typical_value_interval
from jaxboot._studies.entry import coverage, evaluate, power
from jaxboot._studies.result import Study

__all__ = [
    "Accumulator",
    "Bootstrap",
    "DoseModel",
    "DoseResponse",
    "Interval",
    "Jackknife",
    "PredictionError",
    "Status",
    "Study",
    "TestResult",
    "WildClusterTest",
    "accumulator",
    "anova_test",
    "binomial_coverage",
    "binomial_interval",
    "bootstrap",
    "bootstrap_test",
    "common_mean_interval",
    "correlation_interval",
    "coverage",
    "dose_response",
    "evaluate",
    "from_replicates",
    "interval",
    "jackknife",
    "largest_eigenvalue_interval",
    "lattice_mean_interval",
    "litter_interval",
    "permutation_test",
    "poisson_mean_interval",
    "power",
    "prediction_error",
    "ratio_of_means_interval",
    "typical_value_interval",
    "variance_ratio_test",
    "wild_cluster_test",
]

_publish(__name__)
