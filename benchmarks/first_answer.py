"""Whole processes, from start to printed result, with an empty program store and with a filled one.

`python -m benchmarks.first_answer FOLDER` also runs the demo and a study from another checkout of jaxboot.
"""

import compileall
import os
import pathlib
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.race import timed, verdict

ROOT = pathlib.Path(__file__).parent.parent
_DATA = "import numpy as np; x = np.random.default_rng(0).lognormal(size=20)\n"
INTERVAL = _DATA + "import jaxboot as jb; print(*jb.interval(x, 'mean', key=0))"
SCIPY = _DATA + "from scipy import stats; print(*stats.bootstrap((x,), np.mean, rng=0).confidence_interval)"
_STUDY = """
import time, jax.numpy as jnp, jaxboot as jb
def skewed(key, n=20):
    return jnp.exp(jb.random.normal(key, (n,)))
"""
STUDY = f"""{_STUDY}
for _ in range(2):
    start = time.perf_counter()
    methods = ["percentile", "bca", "studentized"]
    jb.coverage(skewed, "mean", truth=jnp.exp(0.5), methods=methods, n_datasets=10_000, shared=True, key=0)
    print(time.perf_counter() - start)
"""
SIZES = f"{_STUDY}jb.coverage(skewed, 'mean', truth=1.65, grid={{'n': [*range(10, 101, 10)]}}, n_datasets=2000, key=0)"
DEMO = "from jaxboot.__main__ import main; main(['demo'])"


def process(code: str, store: str, root: pathlib.Path = ROOT) -> tuple[float, str]:
    """Its seconds, and what it printed."""
    variables = os.environ | {"JAXBOOT_CACHE": store, "PYTHONPATH": str(root)}
    command = [sys.executable, "-c", code]
    return timed(
        lambda: subprocess.run(command, env=variables, cwd=root, capture_output=True, check=True, text=True).stdout
    )


def twice(code: str) -> tuple[tuple[float, str], tuple[float, str]]:
    """With an empty store, and again."""
    with tempfile.TemporaryDirectory() as store:
        return process(code, store), process(code, store)


def _show(name: str, seconds: float, against: str, theirs: float, target: float | None) -> None:
    print(f"{name:44} {seconds:6.2f} s | {against:18} {theirs:6.2f} s{verdict(theirs / seconds, target)}", flush=True)


def report(other: pathlib.Path | None = None) -> None:
    for root in filter(None, (ROOT, other)):
        compileall.compile_dir(root / "jaxboot", quiet=1)
    rounds = [(*twice(INTERVAL), process(SCIPY, "off")) for _ in range(5)]
    empty, filled, scipy = np.min([[seconds for seconds, _ in own] for own in rounds], axis=0)
    limits = [np.array(printed.split(), float) for _, printed in rounds[0]]
    assert (limits[0] == limits[1]).all() and np.allclose(limits[0], limits[2], rtol=0.05)
    _show("one interval, empty store", empty, "SciPy", scipy, 1 / 2)
    _show("one interval, run again", filled, "SciPy", scipy, 1 / 1.2)
    for name, (_, printed), target in zip(("empty store", "run again"), twice(STUDY), (None, 1 / 1.4), strict=True):
        first, second = map(float, printed.split())
        _show(f"a shared study, {name}", first, "its second call", second, target)
    for name, code, targets in (("the demo", DEMO, (2, 5)), ("a study of ten sizes", SIZES, (2, None))):
        ours = twice(code)
        assert ours[0][1] == ours[1][1]
        against, theirs = ("the other checkout", process(code, "off", other)[0]) if other else ("itself", ours[0][0])
        for state, (seconds, _), target in zip(("empty store", "run again"), ours, targets, strict=True):
            _show(f"{name}, {state}", seconds, against, theirs, target if other else None)


if __name__ == "__main__":
    report(*map(pathlib.Path, sys.argv[1:]))
