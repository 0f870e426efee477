"""Many rows, ties, blocks and clusters, beside the specialist in each. The report has ten times the rows."""

import importlib.util
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import jaxboot as jb
from benchmarks.race import Race, peak_gb, same_limits, timed

COUNT = 9999
TAILS = 0.025, 0.975


class Job(NamedTuple):
    """An interval of ours, for data of any size."""

    name: str
    n: int
    make: Callable[[np.random.Generator, int], tuple[np.ndarray, ...]]
    interval: Callable[..., jb.Interval]

    def data(self, times: int = 1) -> tuple[np.ndarray, ...]:
        return self.make(np.random.default_rng(0), times * self.n)


def _percentile(data: object, statistic: str, plan: object) -> jb.Interval:
    return jb.interval(data, statistic, plan=plan, method="percentile", n_resamples=COUNT, key=0)


def _regression(rng: np.random.Generator, n: int) -> tuple[np.ndarray, ...]:
    labels = rng.integers(30, size=n)
    columns = rng.normal(size=(n, 5)) + rng.normal(size=(30, 5))[labels]
    return columns[:, :4], columns.sum(axis=1), labels


MEDIAN = Job("median", 10**5, lambda rng, n: (rng.lognormal(size=n),), lambda x: _percentile(x, "median", "counts"))
SPARSE = Job(
    "mean, 98% zeros, BCa",
    10**5,
    lambda rng, n: (rng.lognormal(size=n) * (rng.random(n) < 0.02),),
    lambda x: jb.interval(x, "mean", plan="counts", n_resamples=COUNT, key=0),
)
BLOCKS = Job(
    "mean, stationary blocks",
    2000,
    lambda rng, n: (np.convolve(rng.normal(size=n + 4), np.ones(5), "valid"),),
    lambda x: _percentile(x, "mean", jb.plans.Block(20)),
)
CLUSTERS = Job(
    "ols, 30 clusters", 20_000, _regression, lambda x, y, labels: _percentile((x, y), "ols", jb.plans.Cluster(labels))
)


def _default_plan(x: np.ndarray) -> tuple[float, ...]:
    return tuple(_percentile(x, "median", "iid"))


def _fastbootstrap(x: np.ndarray) -> np.ndarray:
    from fastbootstrap.bootstrap import spotify_one_sample_bootstrap

    return spotify_one_sample_bootstrap(x, number_of_bootstrap_samples=COUNT)["confidence_interval"]


def _foostrap(x: np.ndarray) -> tuple[float, ...]:
    from foostrap import foostrap

    return foostrap(x, boot_samples=COUNT, random_state=0).ci


def _tsbootstrap(x: np.ndarray) -> np.ndarray:
    from tsbootstrap import StationaryBlock, bootstrap_reduce

    method = StationaryBlock(avg_block_length=20)
    means = bootstrap_reduce(x, method=method, statistic="mean", n_bootstraps=COUNT, random_state=0, backend="compiled")
    return np.quantile(means.statistics, TAILS)


def _weighted_rows(x: np.ndarray, y: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The normal equations of many resamples as one product of the rows' weights with their cross-products."""
    rng, design = np.random.default_rng(0), np.column_stack([np.ones(len(y)), x, y])
    rows, columns = np.triu_indices(design.shape[1])
    products, fits = design[:, rows] * design[:, columns], []
    for copies in np.array_split(rng.multinomial(30, np.full(30, 1 / 30), COUNT).astype(float), 100):
        sums = np.empty((len(copies), design.shape[1], design.shape[1]))
        sums[:, rows, columns] = sums[:, columns, rows] = copies[:, labels] @ products
        fits.append(np.linalg.solve(sums[:, :-1, :-1], sums[:, :-1, -1:])[..., 0])
    return np.quantile(np.concatenate(fits), TAILS, axis=0)


def _agree(ours: jb.Interval, theirs: object) -> bool:
    limits = np.reshape(theirs, (2, -1))
    slack = 5 * np.sqrt(2) * np.maximum(ours.mc_error, 0.005 * np.asarray(ours.width))
    return same_limits(ours, limits) if limits.size == 2 else bool((np.abs([*ours] - limits) <= slack).all())


# The job, the rival's name and its package, the rival, and the target.
RIVALS = [
    (MEDIAN, "our default plan", "jaxboot", _default_plan, 100),
    (MEDIAN, "fastbootstrap", "fastbootstrap", _fastbootstrap, None),
    (SPARSE, "foostrap", "foostrap", _foostrap, 0.5),
    (BLOCKS, "tsbootstrap", "tsbootstrap", _tsbootstrap, 1),
    (CLUSTERS, "weighted rows", "numpy", _weighted_rows, 20),
]


def races() -> Iterator[Race]:
    for job, against, package, rival, target in RIVALS:
        name, data = f"{job.name}, {job.n:,} rows", job.data()
        if importlib.util.find_spec(package) is None:
            print(f"{name:44} skipped: {package} is not installed", flush=True)
            continue
        yield Race(name, against, lambda f=job.interval, d=data: f(*d), lambda f=rival, d=data: f(*d), _agree, target)


def report() -> None:
    for job in (MEDIAN, SPARSE, BLOCKS, CLUSTERS):
        small, large = (
            min(timed(lambda f=job.interval, d=data: f(*d))[0] for _ in range(3)) for data in (job.data(), job.data(10))
        )
        print(
            f"{job.name:26} {job.n:7,} rows {1e3 * small:7.1f} ms, ten times as many {1e3 * large:7.1f} ms "
            f"({large / small:4.1f}x), peak memory so far {peak_gb():.2f} GB",
            flush=True,
        )
