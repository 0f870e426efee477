"""The pure JAX face: functions of an explicit key that work under `jit`, `vmap`, `scan` and `shard_map`."""

from jaxboot._base.status import Status
from jaxboot._inference.bootstrap import Bootstrap, bootstrap
from jaxboot._inference.interval import interval
from jaxboot._inference.jackknife import Jackknife, jackknife
from jaxboot._inference.results import Interval, TestResult
from jaxboot._studies.evaluate import coverage, evaluate
from jaxboot._studies.study import Study

__all__ = [
    "Bootstrap",
    "Interval",
    "Jackknife",
    "Status",
    "Study",
    "TestResult",
    "bootstrap",
    "coverage",
    "evaluate",
    "interval",
    "jackknife",
]
