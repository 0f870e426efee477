"""Checks that the device in use gives the right numbers, and a measure of its speed."""

import platform
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxboot import datasets, random
from jaxboot._base import backend
from jaxboot._base.version import VERSION
from jaxboot._compile.staging import staged
from jaxboot._host.face import as_key, numpy_face
from jaxboot._host.inference import bootstrap, interval
from jaxboot._runner.entry import coverage
from jaxboot.random._cipher import STREAM_VERSION, threefry

# The cipher's answer is the one published with Random123. The rest is stream version 1 under key 7.
GOLDEN: dict[str, list[Any]] = {
    "cipher": [0xC4923A9C, 0x483DF7A0],
    "indices": [0, 415, 482776624],
    "uniform": [0.7545602945574326, 0.0961380668990798],
    "normal": [-0.034334557050959, -1.697519581064623],
    "resample": [9, 15, 7, 1, 8, 15],
}
# R's boot on Manly's data with 200,000 resamples, to three decimals.
REFERENCE = {
    "mean": {
        "basic": (0.553, 1.452),
        "percentile": (0.637, 1.536),
        "bca": (0.690, 1.652),
        "studentized": (0.652, 1.897),
    },
    "median": {"percentile": (0.445, 1.205)},
}
SECONDS = 0.5  # the least that is timed
_ROWS, _RESAMPLES = 32, 999


class Check(NamedTuple):
    name: str
    passed: bool
    detail: str


def _draws(key: Array, words: Array) -> dict[str, Any]:
    return {
        "cipher": threefry(*words),
        "indices": [random.indices(key, n, 11)[-1] for n in (10, 1000, 2**31 - 1)],
        "uniform": random.uniform(key, 2),
        "normal": random.normal(key, 2),
    }


def streams() -> Iterator[Check]:
    """Whether a key draws here what it draws everywhere."""
    with numpy_face("doctor"):
        found = staged(_draws, as_key(7), np.array([0x13198A2E, 0x03707344, 0x243F6A88, 0x85A308D3], np.uint32))
    found["resample"] = bootstrap(np.arange(20), "mean", key=7).resample(3)[:6].astype(int)
    for name, golden in GOLDEN.items():
        values = np.array(found[name])
        tolerance = 256 * np.finfo(values.dtype).eps if values.dtype.kind == "f" else 0
        passed = bool(np.allclose(values, golden, rtol=0, atol=tolerance))
        yield Check(f"stream: {name}", passed, "" if passed else f"{values.tolist()}, expected {golden}")


def references() -> Iterator[Check]:
    """Whether limits lie within 4 standard errors of those that another program found."""
    for statistic, expected in REFERENCE.items():
        found = interval(datasets.manly(), statistic, method=list(expected), n_resamples=200_000, key=0)
        for method, limits in expected.items():
            ci = found[method]
            room = 4 * np.sqrt(2) * np.array(ci.mc_error) + 5e-4
            passed = bool((np.abs(np.array([ci.low, ci.high]) - limits) <= room).all())
            detail = f"{ci.low:.3f} to {ci.high:.3f}, expected {limits[0]:.3f} to {limits[1]:.3f}"
            yield Check(f"{statistic}: {method}", passed, detail)


def _normal_sample(key: Array) -> Array:
    return random.normal(key, (_ROWS,))


def study() -> Iterator[Check]:
    """Whether Student's interval has its exact coverage in a study on every device, and how fast that runs."""
    count, seconds = 2**14, 0.0
    for trial in range(8):  # the first compiles, and the others grow until one is long enough to time
        start = time.perf_counter()
        table = coverage(
            _normal_sample,
            "mean",
            truth=0,
            methods=["jackknife", "percentile"],  # the jackknife interval of a mean is Student's
            n_resamples=_RESAMPLES,
            n_datasets=count,
            key=0,
            progress=False,
            devices="local",
        ).table
        seconds = time.perf_counter() - start
        if trial and seconds > SECONDS:
            break
        count *= 4 if trial else 1
    count, found = table["n_datasets"][0], table["coverage"][0]
    passed = abs(found - 0.95) <= 4 * np.sqrt(0.95 * 0.05 / count)
    yield Check("study: coverage", bool(passed), f"{found:.4f} in {count:,} data sets, expected 0.95")
    yield Check(
        "study: throughput", True, f"{count * _RESAMPLES * _ROWS / seconds:.2g} data sets x resamples x rows a second"
    )


GROUPS: tuple[Callable[[], Iterator[Check]], ...] = (streams, references, study)


def doctor() -> int:
    """Print the device and each check as it ends. The exit status is 1 if any failed."""
    devices, layout = jax.local_devices(), backend.current()
    print(f"jaxboot {VERSION} (stream {STREAM_VERSION}), JAX {jax.__version__}, Python {platform.python_version()}")
    print(
        f"{len(devices)} x {devices[0].device_kind}, {backend.memory_bytes() / 2**30:.0f} GiB, "
        f"{'float64' if layout.float64 else 'float32'}, tiles of {layout.tile_elements:,} numbers\n",
        flush=True,
    )
    failures = 0
    for group in GROUPS:
        for check in _guarded(group):
            failures += not check.passed
            print(f"{'ok' if check.passed else 'FAILED':8}{check.name:22}{check.detail}".rstrip(), flush=True)
    print(f"\n{failures} failed. Do not rely on this device's results." if failures else "\nAll is well.")
    return int(failures > 0)


def _guarded(group: Callable[[], Iterator[Check]]) -> Iterator[Check]:
    try:
        yield from group()
    except Exception as error:  # a backend that lacks an operation is a finding, and the other groups may work
        yield Check(group.__name__, False, f"{type(error).__name__}: {error}")
