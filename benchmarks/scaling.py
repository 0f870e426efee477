"""How a study scales: with its data sets, over CPU devices, and what a unit of work costs."""

import json
import os
import sys
from unittest import mock

import jax

import jaxboot as jb
from benchmarks.footprint import fresh
from benchmarks.race import peak_gb, timed

SIZES = (10**4, 10**5, 10**6, 10**7)
# Statistic, method, rows, resamples, inner resamples, and data sets enough for a second or two.
STUDIES = {
    "cheap": ("mean", "percentile", 8, 99, 1, 500_000),
    "mean, BCa": ("mean", "bca", 32, 999, 1, 20_000),
    "mean, BCa, 256 rows": ("mean", "bca", 256, 999, 1, 4_000),
    "median, percentile": ("median", "percentile", 32, 999, 1, 20_000),
    "a plain function, BCa": (lambda x: x.std() / x.mean(), "bca", 32, 999, 1, 10_000),
    "mean, double": ("mean", "double", 32, 999, 999, 500),
}


def _measure(name: str, count: int, repeats: int) -> dict[str, float]:
    statistic, method, rows, resamples, *_ = STUDIES[name]

    def study(n_datasets: int) -> jb.Study:
        return jb.coverage(
            lambda key: jb.random.exponential(key, (rows,)),
            statistic,
            truth=0.6931471805599453 if statistic == "median" else 1.0,
            methods=method,
            n_resamples=resamples,
            n_datasets=n_datasets,
            key=0,
            progress=False,
        )

    study(min(count, 10**4))  # compiles the program that any larger study uses
    runs = [timed(lambda: study(count)) for _ in range(repeats)]
    return {
        "seconds": min(seconds for seconds, _ in runs),
        "gb": peak_gb(),
        "coverage": runs[0][1].table["coverage"][0],
        "devices": jax.device_count(),
    }


def _run(name: str, count: int, devices: int, repeats: int = 3) -> dict[str, float]:
    with mock.patch.dict(os.environ, JAX_NUM_CPU_DEVICES=str(devices)):
        return fresh("benchmarks.scaling", json.dumps([name, count, repeats]))


def report() -> None:
    print("Growth of a study of the mean of 8 rows, with 99 resamples")
    for count in SIZES:
        found = _run("cheap", count, 1, repeats=3 if count < 10**7 else 1)
        each = 1e6 * found["seconds"] / count
        print(f"  {count:>10,} data sets: {found['seconds']:7.2f} s, {each:.2f} us each; peak {found['gb']:.2f} GB")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    print(f"Data sets x resamples x rows a second: one device with XLA's threads | {cores} devices, one to a core")
    for name, (_, _, rows, resamples, inner, count) in STUDIES.items():
        one, many = (_run(name, count, devices) for devices in (1, cores))
        rates = [count * resamples * inner * rows / found["seconds"] for found in (one, many)]
        same = "same counts" if one["coverage"] == many["coverage"] else "COUNTS DIFFER"
        print(f"  {name:<22} {rates[0]:.2e} | {rates[1]:.2e}  {rates[1] / rates[0]:.2f} times, {same}")


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
