"""Bootstrap intervals, tests and coverage studies: NumPy in, NumPy out. `jaxboot.core` is the pure JAX face."""

import sys as _sys

from jaxboot import _moved as _moved
from jaxboot import compat, core, datasets, methods, plans, plot, random, stats
from jaxboot._base.public import publish as _publish
from jaxboot._base.status import BootstrapWarning, Status
from jaxboot._base.version import VERSION as __version__
from jaxboot._host.accumulator import Accumulator, accumulator, from_replicates
from jaxboot._host.groups.result import GroupedIntervals
from jaxboot._host.hypotheses import anova_test, bootstrap_test, permutation_test, variance_ratio_test
from jaxboot._host.inference import Bootstrap, Jackknife, bootstrap, interval, jackknife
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
from jaxboot._host.python.fallback import PerformanceWarning
from jaxboot._hypotheses.wild_cluster import WildClusterTest
from jaxboot._inference.results import Interval, TestResult
from jaxboot._problems.dose.models import DoseModel
from jaxboot._problems.prediction_error import PredictionError
from jaxboot._runner.check.entry import check
from jaxboot._runner.check.result import Check
from jaxboot._runner.checkpoint.folder import CheckpointError
from jaxboot._runner.entry import coverage, evaluate, power
from jaxboot._runner.host_functions import on_host
from jaxboot._runner.result import Study, load_study
from jaxboot.random._cipher import STREAM_VERSION

__all__ = [
    "STREAM_VERSION",
    "Accumulator",
    "Bootstrap",
    "BootstrapWarning",
    "Check",
    "CheckpointError",
    "DoseModel",
    "DoseResponse",
    "GroupedIntervals",
    "Interval",
    "Jackknife",
    "PerformanceWarning",
    "PredictionError",
    "Status",
    "Study",
    "TestResult",
    "WildClusterTest",
    "__version__",
    "accumulator",
    "anova_test",
    "binomial_coverage",
    "binomial_interval",
    "bootstrap",
    "bootstrap_test",
    "check",
    "common_mean_interval",
    "compat",
    "core",
    "correlation_interval",
    "coverage",
    "datasets",
    "dose_response",
    "evaluate",
    "from_replicates",
    "interval",
    "jackknife",
    "largest_eigenvalue_interval",
    "lattice_mean_interval",
    "litter_interval",
    "load_study",
    "methods",
    "on_host",
    "permutation_test",
    "plans",
    "plot",
    "poisson_mean_interval",
    "power",
    "prediction_error",
    "random",
    "ratio_of_means_interval",
    "stats",
    "typical_value_interval",
    "variance_ratio_test",
    "wild_cluster_test",
]

_publish(_sys.modules[__name__], core, compat, datasets, methods, plans, plot, random, stats)
