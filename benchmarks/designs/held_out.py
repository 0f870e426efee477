"""Designs that had no part in the choices of `auto`: other populations, sizes, kinds of memory and statistics."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
import scipy.stats
from jax import Array

import jaxboot as jb
from benchmarks.designs.design import ANY, SERIES, SMOOTH, Design, cells, only

# Standardised laws, chosen by a float so that they share a program.
LAWS = [scipy.stats.uniform(-(3**0.5), 12**0.5), scipy.stats.laplace(0, 0.5**0.5), scipy.stats.expon(-1)]
EVERY_LAW = [0.0, 1.0, 2.0]
BURN_IN = 200


def draw(key: Array, size: int, law: float) -> Array:
    a, b = jb.random.exponential(key, (2, size))
    return jnp.select([law == 0, law == 1], [(jnp.exp(-a) - 0.5) * 12**0.5, (a - b) * 0.5**0.5], a - 1)


def two_samples(key: Array, m: int, n: int, law: float, spread: float) -> tuple[Array, Array]:
    """Only the first sample follows the law. The second is normal."""
    first, second = jb.random.split(key)
    return 10 + spread * draw(first, m, law), 10 + jb.random.normal(second, n)


def costs(key: Array, n: int, law: float) -> tuple[Array, Array]:
    """A cost that is proportional to a size, with an error that is so too."""
    first, second = jb.random.split(key)
    size = 0.5 + jb.random.exponential(first, n)
    return size * (3 + draw(second, n, law)), size


def three_predictors(key: Array, n: int, law: float, fan: float) -> tuple[Array, Array]:
    """A dummy for a sixth of the rows, a trend and an exponential predictor. No coefficient differs from 0."""
    first, second = jb.random.split(key)
    dummy, third = np.arange(n) % 6 == 0, jb.random.exponential(first, n)
    x = jnp.stack([dummy, np.linspace(0, 1, n), third], axis=1)
    return x, draw(second, n, law) * (1 + fan * (dummy + third / 2))


def labels(clusters: int) -> np.ndarray:
    """Sizes by Zipf's law: the second cluster has half the rows of the first, and the third a third."""
    return np.repeat(np.arange(clusters), np.ceil(2 * clusters / np.arange(1, clusters + 1)).astype(int))


def by_cluster(clusters: int) -> jb.plans.Plan:
    return jb.plans.Cluster(labels(clusters))


def clustered(key: Array, clusters: int, law: float, effect: float) -> Array:
    first, second = jb.random.split(key)
    return effect * draw(first, clusters, law)[labels(clusters)] + jb.random.normal(second, labels(clusters).size)


def clustered_quartile(clusters: int, law: float, effect: float) -> float:
    effects = effect * LAWS[int(law)].ppf((np.arange(20_000) + 0.5) / 20_000)
    return scipy.optimize.brentq(lambda t: scipy.stats.norm.cdf(t - effects).mean() - 0.75, -5, 5)


def trial(key: Array, clusters: int, law: float, effect: float) -> tuple[Array, Array]:
    """A third of the clusters get a treatment that does nothing."""
    return jnp.asarray(labels(clusters) % 3 == 1, float), clustered(key, clusters, law, effect)


def patients(key: Array, clusters: int, margin: float, effect: float) -> tuple[Array, Array]:
    """A model that errs more often on some clusters than on others."""
    noise = clustered(key, clusters, 1.0, effect)
    truth = np.arange(noise.size) % 10 == 0
    return jnp.asarray(truth), truth == (noise < margin)


def patients_accuracy(clusters: int, margin: float, effect: float) -> float:
    effects = effect * LAWS[1].ppf((np.arange(20_000) + 0.5) / 20_000)
    return scipy.stats.norm.cdf(margin - effects).mean()


def strata_labels(strata: int) -> np.ndarray:
    return np.repeat(np.arange(strata), 2 + np.arange(strata) % 5)


def by_stratum(strata: int) -> jb.plans.Plan:
    return jb.plans.Stratified(strata_labels(strata))


def stratified(key: Array, strata: int, law: float) -> Array:
    """Strata of 2 to 6 rows, of which the smallest vary most."""
    of_row = strata_labels(strata)
    return (of_row - of_row.mean()) / strata + draw(key, of_row.size, law) / (1 + of_row % 5 / 4)


def survey(key: Array, strata: int, law: float) -> Array:
    """Three clusters of four rows in each stratum."""
    first, second = jb.random.split(key)
    return jnp.repeat(draw(first, 3 * strata, law), 4) + jb.random.normal(second, 12 * strata)


def by_survey(strata: int) -> jb.plans.Plan:
    return jb.plans.Cluster(np.arange(12 * strata) // 4, strata=np.arange(12 * strata) // 12)


def arma(key: Array, n: int, a1: float, a2: float, b1: float, law: float) -> Array:
    shocks = draw(key, n + BURN_IN + 1, law)

    def step(last: tuple[Array, Array], shock: Array) -> tuple[tuple[Array, Array], Array]:
        value = a1 * last[0] + a2 * last[1] + shock
        return (value, last[0]), value

    return jax.lax.scan(step, (0 * shocks[0],) * 2, shocks[1:] + b1 * shocks[:-1])[1][BURN_IN:]


def two_series(key: Array, n: int, a1: float, a2: float, b1: float, law: float) -> tuple[Array, Array]:
    first, second = jb.random.split(key)
    return arma(first, n, a1, a2, b1, law), arma(second, n, a1, a2, b1, law)


def lifetimes(key: Array, n: int, positives: float, ratio: float) -> tuple[Array, Array]:
    """Exponential scores, `ratio` times as large in the rare class. Their AUC is ratio/(1 + ratio)."""
    first, second = jb.random.split(key)
    rare = jb.random.uniform(first, n) < positives / n
    return rare, jb.random.exponential(second, n) * jnp.where(rare, ratio, 1)


def alarms(key: Array, n: int, positives: float, ratio: float) -> tuple[Array, Array]:
    rare, score = lifetimes(key, n, positives, ratio)
    return rare, score > 3


def _metric(name: str, sizes: list[int]) -> Design:
    def truth(n: int, positives: float, ratio: float) -> float:
        share, recall = positives / n, np.exp(-3 / ratio)
        accuracy = share * recall + (1 - share) * (1 - np.exp(-3))
        return {"auc": ratio / (1 + ratio), "recall": recall, "accuracy": accuracy}[name]

    grid = cells(n=sizes, positives=[8.0, 15.0], ratio=[2.0, 6.0, 20.0])
    return Design("classifiers", name, lifetimes if name == "auc" else alarms, name, truth, grid, SMOOTH)


_SAMPLES = cells(m__n=[(12, 50), (25, 35)], law=EVERY_LAW, spread=[0.7, 2.0])
_ROWS = cells(n=[30, 90], law=[0.0, 2.0], fan=[1.0])
_CLUSTERS = cells(clusters=[6, 12, 30], law=EVERY_LAW, effect=[0.4, 1.0])
_TWELVE = only(_CLUSTERS, clusters=(12,))
_ARMA = {"a1__a2__b1": [(0.0, 0.0, 0.8), (0.5, 0.3, 0.0), (0.9, 0.0, -0.5), (1.2, -0.5, 0.0), (-0.4, 0.0, 0.0)]}

DESIGNS = [
    Design("two samples", "means", two_samples, "mean_difference", 0.0, _SAMPLES),
    Design(
        "two samples",
        "medians",
        two_samples,
        jb.stats.OfRanks(0.5, jnp.subtract),
        lambda m, n, law, spread: spread * LAWS[int(law)].median(),
        only(_SAMPLES, m=(12,)),
        ANY,
        "independent",
    ),
    Design("ratios", "paired", costs, "ratio", 3.0, cells(n=[25], law=EVERY_LAW)),
    Design("ratios", "independent", two_samples, "ratio", 1.0, only(_SAMPLES, m=(12,)), plan="independent"),
    Design("regression", "paired", three_predictors, "ols", np.zeros(4), only(_ROWS, n=(30,)), SMOOTH, "paired"),
    Design("regression", "wild", three_predictors, "ols", np.zeros(4), only(_ROWS, n=(90,)), SMOOTH, "wild"),
    Design("clusters", "mean", clustered, "mean", 0.0, only(_CLUSTERS, clusters=(6, 30)), plan=by_cluster),
    Design(
        "clusters", "upper quartile", clustered, jb.stats.quantile(0.75), clustered_quartile, _TWELVE, ANY, by_cluster
    ),
    Design("clusters", "treatment", trial, "ols", np.zeros(2), _TWELVE, SMOOTH, by_cluster, True),
    Design(
        "clusters",
        "accuracy",
        patients,
        "accuracy",
        patients_accuracy,
        cells(clusters=[15], margin=[1.0, 2.0], effect=[0.4, 1.0]),
        SMOOTH,
        by_cluster,
    ),
    Design("small strata", "mean", stratified, "mean", 0.0, cells(strata=[7], law=EVERY_LAW), plan=by_stratum),
    Design("small strata", "mean of clusters", survey, "mean", 0.0, cells(strata=[6], law=EVERY_LAW), plan=by_survey),
    Design(
        "series",
        "mean",
        arma,
        "mean",
        0.0,
        cells(n__law=[(120, 1.0), (120, 2.0), (500, 2.0)], **_ARMA),
        SERIES,
        "block",
    ),
    Design("series", "median", arma, "median", 0.0, cells(n=[120], **_ARMA, law=[1.0]), SERIES, "block"),
    Design(
        "series", "slope", two_series, "ols", np.zeros(2), cells(n=[120], **_ARMA, law=[1.0]), SERIES, "block", True
    ),
    _metric("auc", [80]),
    _metric("accuracy", [60]),
    _metric("recall", [60]),
]
