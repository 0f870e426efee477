"""Bootstrap intervals, tests and coverage studies: NumPy in, NumPy out. `jaxboot.core` is the pure JAX face."""

from jaxboot import core, datasets, methods, plans, random, stats
from jaxboot._base.status import BootstrapWarning, Status
from jaxboot._base.version import VERSION as __version__
from jaxboot._host.dose import DoseResponse, dose_response
from jaxboot._host.inference import Bootstrap, Jackknife, bootstrap, interval, jackknife
from jaxboot._host.prediction import prediction_error
from jaxboot._host.studies import coverage, evaluate
from jaxboot._host.study import Study
from jaxboot._inference.results import Interval, TestResult
from jaxboot._problems.dose_models import DoseModel
from jaxboot._problems.prediction_error import PredictionError
from jaxboot.random._cipher import STREAM_VERSION

__all__ = [
    "STREAM_VERSION",
    "Bootstrap",
    "BootstrapWarning",
    "DoseModel",
    "DoseResponse",
    "Interval",
    "Jackknife",
    "PredictionError",
    "Status",
    "Study",
    "TestResult",
    "__version__",
    "bootstrap",
    "core",
    "coverage",
    "datasets",
    "dose_response",
    "evaluate",
    "interval",
    "jackknife",
    "methods",
    "plans",
    "prediction_error",
    "random",
    "stats",
]
