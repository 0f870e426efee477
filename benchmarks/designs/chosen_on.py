"""The designs on which the choices of `auto` were made. All bend normal values, so that a float sets their skew."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax import Array
from scipy.stats import norm

import jaxboot as jb
from benchmarks.designs.design import ANY, RULE_1, SERIES, SMOOTH, Design, cells, only

ROWS_A_CLUSTER = 8
THRESHOLD = 2.0  # of a score, above which a row is called positive


def bent(z: Array, skew: float) -> Array:
    """A shifted lognormal with median 0. A `skew` of 0 leaves z alone, and 0.6 is about as skewed as an exponential."""
    return jnp.where(skew == 0, z, jnp.expm1(skew * z) / jnp.where(skew == 0, 1, skew))


def centred(z: Array, skew: float) -> Array:
    """The same with mean 0."""
    return bent(z, skew) - bent(skew / 2, skew)


def two_samples(key: Array, m: int, n: int, skew: float, spread: float) -> tuple[Array, Array]:
    """The first sample is the smaller, and has `spread` times the other's scale."""
    x = bent(jb.random.normal(key, m + n), skew)
    return spread * x[:m], x[m:]


def mean_gap(m: int, n: int, skew: float, spread: float) -> float:
    return (spread - 1) * np.expm1(skew**2 / 2) / skew if skew else 0.0


def two_totals(key: Array, m: int, n: int, skew: float) -> tuple[Array, Array]:
    x = jnp.exp(skew * jb.random.normal(key, m + n))
    return x[:m], x[m:]


def paired_totals(key: Array, n: int, skew: float, correlation: float) -> tuple[Array, Array]:
    a, b = jb.random.normal(key, (2, n))
    return jnp.exp(skew * a - skew**2 / 2), jnp.exp((correlation * a + jnp.sqrt(1 - correlation**2) * b) / 2 - 1 / 8)


def line(key: Array, n: int, x_skew: float, fan: float, skew: float) -> tuple[Array, Array]:
    """With `fan` at 1, the errors' spread grows in proportion to a large x."""
    a, b = jb.random.normal(key, (2, n))
    x = centred(a, x_skew)
    return x, x + centred(b, skew) * (0.25 + x**2) ** (fan / 2)


def labels(clusters: int, uneven: float) -> np.ndarray:
    """Uneven clusters grow geometrically, and the last is about 20 times the first."""
    shares = np.exp(3 * uneven * np.linspace(0, 1, clusters))
    ends = np.round(np.cumsum(shares) / shares.sum() * ROWS_A_CLUSTER * clusters).astype(int)
    return np.repeat(np.arange(clusters), np.diff(ends, prepend=0))


def _alike(key: Array, clusters: int, uneven: float, icc: float) -> Array:
    of_row = jnp.where(uneven > 0, labels(clusters, 1), labels(clusters, 0))
    z = jb.random.normal(key, clusters + of_row.size)
    return jnp.sqrt(icc) * z[of_row] + jnp.sqrt(1 - icc) * z[clusters:]


def clustered(key: Array, clusters: int, uneven: float, icc: float, skew: float) -> Array:
    return centred(_alike(key, clusters, uneven, icc), skew)


def clustered_line(key: Array, clusters: int, uneven: float, icc: float, skew: float) -> tuple[Array, Array]:
    """Skewed errors also fan out, and their predictor is constant within clusters."""
    first, second = jb.random.split(key)
    x = _alike(first, clusters, uneven, jnp.where(skew > 0, 1, 0.5))
    return x, x + clustered(second, clusters, uneven, icc, skew) * jnp.where(skew > 0, jnp.sqrt((1 + x**2) / 2), 1)


def by_cluster(clusters: int, uneven: float) -> jb.plans.Plan:
    return jb.plans.Cluster(labels(clusters, uneven))


def wild_by_cluster(clusters: int, uneven: float) -> jb.plans.Plan:
    return jb.plans.Wild(clusters=labels(clusters, uneven))


def stratified(key: Array, strata: int, size: int, skew: float, unequal: float) -> Array:
    """The strata's means run from −1 to 1, and their scales differ up to sevenfold if `unequal` is 1."""
    place = np.repeat(np.linspace(-1, 1, strata), size)
    return place + jnp.exp(unequal * place) * centred(jb.random.normal(key, place.size), skew)


def stratified_median(strata: int, size: int, skew: float, unequal: float) -> float:
    assert not skew
    place = np.linspace(-1, 1, strata)
    return scipy.optimize.brentq(lambda t: norm.cdf(t, place, np.exp(unequal * place)).mean() - 0.5, -2, 2)


def by_stratum(strata: int, size: int) -> jb.plans.Plan:
    return jb.plans.Stratified(np.repeat(np.arange(strata), size))


def series(key: Array, n: int, memory: float, skew: float, noise: float) -> Array:
    """A stationary AR(1), bent, and perhaps hidden in as much white noise."""
    shocks, white = jb.random.normal(key, (2, n + 1))

    def step(last: Array, shock: Array) -> tuple[Array, Array]:
        return (memory * last + jnp.sqrt(1 - memory**2) * shock,) * 2

    return centred(jax.lax.scan(step, shocks[0], shocks[1:])[1], skew) + noise * white[1:]


def _separation(auc: float, spread: float) -> Array:
    return jax.scipy.special.ndtri(auc) * jnp.sqrt(1 + spread**2)


def scores(key: Array, n: int, positives: float, auc: float, spread: float) -> tuple[Array, Array]:
    """Normal scores. The rare class has `positives` rows on average, and `spread` times the other's scale."""
    first, second = jb.random.split(key)
    rare, z = jb.random.uniform(first, n) < positives / n, jb.random.normal(second, n)
    return rare, jnp.where(rare, _separation(auc, spread) + spread * z, z)


def calls(key: Array, n: int, positives: float, auc: float, spread: float) -> tuple[Array, Array]:
    rare, score = scores(key, n, positives, auc, spread)
    return rare, score > THRESHOLD


def _metric(name: str) -> Design:
    def truth(n: int, positives: float, auc: float, spread: float) -> float:
        share = positives / n
        hits = share * norm.sf(THRESHOLD, norm.ppf(auc) * np.hypot(1, spread), spread)
        errors = share - hits + (1 - share) * norm.sf(THRESHOLD)
        return {"auc": auc, "accuracy": 1 - errors, "f1": 2 * hits / (2 * hits + errors)}[name]

    grid = cells(n=[100, 400] if name != "f1" else [100], positives=[6.0, 20.0], auc=[0.75, 0.92], spread=[1.0, 2.0])
    return Design("classifiers", name, scores if name == "auc" else calls, name, truth, grid, SMOOTH)


_SAMPLES = cells(m__n=[(10, 20), (15, 60), (40, 160)], skew=[0.0, 0.5, 1.0], spread=[0.5, 3.0])
_LINES = cells(n=[15, 40, 150], x_skew=[0.0, 0.8], fan__skew=[(0.0, 0.0), (1.0, 0.0), (1.0, 0.6)])
_CLUSTERS = cells(clusters=[5, 8, 20, 50], uneven=[0.0, 1.0], icc__skew=[(0.05, 0.0), (0.5, 0.0), (0.5, 0.6)])
_STRATA = cells(strata__size=[(4, 3), (10, 2), (30, 2)], skew=[0.0, 0.6], unequal=[0.0, 1.0])
_MEMORY = {"memory": [0.2, 0.5, 0.8, 0.95], "skew__noise": [(0.0, 0.0), (0.6, 0.0), (0.0, 1.0)]}

DESIGNS = [
    Design("two samples", "means", two_samples, "mean_difference", mean_gap, _SAMPLES),
    Design(
        "two samples",
        "medians",
        two_samples,
        jb.stats.OfRanks(0.5, jnp.subtract),
        0.0,
        only(_SAMPLES, m=(10, 40)),
        ANY,
        "independent",
    ),
    Design("ratios", "paired", paired_totals, "ratio", 1.0, cells(n=[15, 60], skew=[0.5, 1.0], correlation=[0.0, 0.7])),
    Design(
        "ratios",
        "independent",
        two_totals,
        "ratio",
        1.0,
        cells(m__n=[(10, 20), (40, 160)], skew=[0.5, 1.0]),
        plan="independent",
    ),
    Design("regression", "paired", line, "ols", np.array([0.0, 1]), _LINES, SMOOTH, "paired", True),
    Design("regression", "wild", line, "ols", np.array([0.0, 1]), only(_LINES, n=(15, 40)), SMOOTH, "wild", True),
    Design("clusters", "mean", clustered, "mean", 0.0, _CLUSTERS, plan=by_cluster),
    Design(
        "clusters", "median", clustered, "median", 0.0, only(_CLUSTERS, clusters=(5, 8, 50), skew=(0,)), ANY, by_cluster
    ),
    Design(
        "clusters",
        "slope",
        clustered_line,
        "ols",
        np.array([0.0, 1]),
        only(_CLUSTERS, clusters=(5, 8, 50)),
        SMOOTH,
        by_cluster,
        True,
    ),
    Design(
        "clusters",
        "slope, wild",
        clustered_line,
        "ols",
        np.array([0.0, 1]),
        only(_CLUSTERS, clusters=(20,)),
        SMOOTH,
        wild_by_cluster,
        True,
    ),
    Design("small strata", "mean", stratified, "mean", 0.0, _STRATA, plan=by_stratum),
    Design(
        "small strata",
        "median",
        stratified,
        "median",
        stratified_median,
        only(_STRATA, strata=(4, 30), skew=(0,)),
        ANY,
        by_stratum,
    ),
    # Rule 1 nests its resamples under blocks, which only the short series can afford.
    Design("series", "mean, short", series, "mean", 0.0, cells(n=[50], **_MEMORY), (*SERIES, RULE_1), "block"),
    Design("series", "mean", series, "mean", 0.0, cells(n=[200, 1000], **_MEMORY), SERIES, "block"),
    Design(
        "series",
        "median",
        series,
        "median",
        0.0,
        cells(n=[200], memory=_MEMORY["memory"], skew=[0.0], noise=[0.0]),
        SERIES,
        "block",
    ),
    *map(_metric, ("accuracy", "auc", "f1")),
]
