"""Bootstrap intervals, tests and coverage studies: NumPy in, NumPy out. `jaxboot.core` is the pure JAX face."""

import importlib as _importlib
import sys as _sys
import typing as _typing

from jaxboot import _moved as _moved
from jaxboot import datasets, methods, plans, random, stats
from jaxboot._base.public import publish as _publish
from jaxboot._base.status import BootstrapWarning, Status
from jaxboot._base.version import VERSION as __version__
from jaxboot._host.accumulator import Accumulator, accumulator, from_replicates
from jaxboot._host.groups.result import GroupedIntervals
from jaxboot._host.hypotheses import anova_test, bootstrap_test, permutation_test, variance_ratio_test
from jaxboot._host.inference import Bootstrap, Jackknife, bootstrap, interval, jackknife
from jaxboot._host.python.fallback import PerformanceWarning
from jaxboot._inference.results import Interval, TestResult
from jaxboot.random._cipher import STREAM_VERSION

if _typing.TYPE_CHECKING:
    from jaxboot import compat, core, plot
    from jaxboot._deferred import *
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'jaxboot' has no attribute {name!r}", name=name, obj=_sys.modules[__name__])
        if name in ("compat", "core", "plot"):
            return _importlib.import_module(f"jaxboot.{name}")
        deferred = _importlib.import_module("jaxboot._deferred")
        globals().update({entry: getattr(deferred, entry) for entry in deferred.__all__})
        _publish(__name__)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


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

_publish(__name__, *(module.__name__ for module in (datasets, methods, plans, random, stats)))
