"""Bootstrap intervals, tests and coverage studies: NumPy in, NumPy out. `jaxboot.core` is the pure JAX face."""

from jaxboot import core, datasets, methods, plans, random, stats
from jaxboot._base.status import BootstrapWarning, Status
from jaxboot._base.version import VERSION as __version__
from jaxboot._host.inference import Bootstrap, Jackknife, bootstrap, interval, jackknife
from jaxboot._host.studies import coverage, evaluate
from jaxboot._host.study import Study
from jaxboot._inference.results import Interval, TestResult
from jaxboot.random._cipher import STREAM_VERSION

__all__ = [
    "STREAM_VERSION",
    "Bootstrap",
    "BootstrapWarning",
    "Interval",
    "Jackknife",
    "Status",
    "Study",
    "TestResult",
    "__version__",
    "bootstrap",
    "core",
    "coverage",
    "datasets",
    "evaluate",
    "interval",
    "jackknife",
    "methods",
    "plans",
    "random",
    "stats",
]
