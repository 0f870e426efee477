"""Run the comparison's studies, and gather their tables."""

import concurrent.futures
import multiprocessing
import os
import pathlib
import time
from typing import Any

import numpy as np
import pandas as pd

import jaxboot as jb
from benchmarks.comparison import populations

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
GENERAL = ["normal", "t", "basic", "percentile", "bc", "bca", "studentized", "symmetric", "shortest", "double"]
SMOOTH = [*GENERAL, "abc", "jackknife", "hinkley_wei", "auto"]

# name: (statistic, methods, truth from a population's law). The three quantiles share their sorted resamples.
# The slowest come first, so that the cores finish together.
STUDIES: dict[str, tuple[Any, list[str], Any]] = {
    "sd": (np.std, SMOOTH, lambda law: law.std()),
    "mean": ("mean", SMOOTH, lambda law: law.mean()),
    "quantiles": (
        jb.stats.quantile(list(QUANTILES.values())),
        [*GENERAL, "auto"],
        lambda law: law.ppf(list(QUANTILES.values())),
    ),
    "correlation": ("correlation", SMOOTH, lambda law: law),
}
DESIGNS = {
    "grid": (populations.GRID, populations.GRID_PAIRS, [4, 8, 16, 32, 64, 128, 256]),
    "held-out": (populations.HELD_OUT, populations.HELD_OUT_PAIRS, [12, 50]),
}
KEPT = ["n_datasets", "coverage", "miss_low", "miss_high", "mean_width", "failed", "unbounded", "flagged"]


def run_all(n_datasets: dict[str, int], dtype: str, folder: pathlib.Path) -> pd.DataFrame:
    """Every study, with a process for each core: one compiles while another computes."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [None]
    context = multiprocessing.get_context("spawn")
    free = context.SimpleQueue()
    for core in cores:
        free.put(core)
    with concurrent.futures.ProcessPoolExecutor(len(cores), context, _pin, (free,)) as pool:
        parts = [pool.submit(run, d, name, n_datasets[d], dtype, folder / dtype) for d in DESIGNS for name in STUDIES]
        return pd.concat([part.result() for part in parts])


def _pin(free: Any) -> None:
    if (core := free.get()) is not None:
        os.sched_setaffinity(0, {core})


def run(design: str, name: str, n_datasets: int, dtype: str, folder: pathlib.Path) -> pd.DataFrame:
    """One statistic under every population and sample size of a design. It resumes from `folder`."""
    singles, pairs, sizes = DESIGNS[design]
    chosen = pairs if name == "correlation" else singles
    statistic, methods, truth = STUDIES[name]
    laws, start = [entry.law for entry in chosen.values()], time.perf_counter()
    study = jb.coverage(
        populations.simulator(chosen, dtype),
        statistic,
        truth=lambda n, population: truth(laws[int(population)]),
        methods=methods,
        grid={"n": sizes, "population": np.arange(len(chosen), dtype=float)},
        n_datasets=n_datasets,
        shared=True,
        key=0,
        progress=False,
        checkpoint=folder / f"{design}-{name}",
    )
    print(f"{design}, {name}: {time.perf_counter() - start:.0f} s", flush=True)
    table = study.to_frame()
    table["design"] = design
    table["population"] = np.array(list(chosen))[table["population"].astype(int)]
    names = {f"[{i}]": label for i, label in enumerate(QUANTILES)}
    table["statistic"] = table["component"].map(names) if name == "quantiles" else name
    return table[["design", "statistic", "population", "n", "method", *KEPT]]
