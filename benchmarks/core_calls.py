"""One small call of every `core` function, for checks of whole programs."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from jaxboot import core

X = jb.datasets.manly() + np.linspace(0, 0.01, 20) ** 2  # no ties for rounding to decide
B = {"n_resamples": 199}
STUDY = {"n_datasets": 100}


def simulate(key):
    return jb.random.uniform(key, 6) - 0.4


def summaries(x):
    return x[:2] + 3, x[2:4] + 1, [7, 9]


# Each takes positive data and a key. The engine's many statistics and methods are spread over the cases.
CASES = {
    "accumulator": lambda x, key: (
        core.accumulator("std", like=x, key=key, **B).update(x[:12]).update(x[12:]).interval()
    ),
    "anova_test": lambda x, key: core.anova_test((x[:10], x[10:]), key=key, **B),
    "binomial_coverage": lambda x, key: core.binomial_coverage(x[:3] / 9, 5),
    "binomial_interval": lambda x, key: core.binomial_interval((x > 1).sum(), 20),
    "bootstrap": lambda x, key: core.bootstrap(x, "median", key=key, **B),
    "bootstrap_test": lambda x, key: core.bootstrap_test(x, "mean", null=0.8, method="bc", key=key, **B),
    "common_mean_interval": lambda x, key: core.common_mean_interval(*summaries(x), key=key, **B),
    "correlation_interval": lambda x, key: core.correlation_interval(jnp.tanh(x[0]) / 2, 15, key=key, **B),
    "coverage": lambda x, key: core.coverage(simulate, "mean", truth=0.1, methods="basic", key=key, **B, **STUDY),
    "dose_response": lambda x, key: core.dose_response(
        [0, 1, 2, 4],
        [30] * 4,
        np.array([5, 9, 14, 20]) + (x[:4] > 1).astype(int),
        effect=0.15,
        models="logistic",
        key=key,
        **B,
    ),
    "evaluate": lambda x, key: core.evaluate(
        simulate, lambda u, key: jb.Interval(u[0], u[1] + 1, level=0.5), truth=0.1, key=key, **STUDY
    ),
    "from_replicates": lambda x, key: core.from_replicates(x.mean(), x, jackknife=x[:9]).interval(level=0.5),
    "interval": lambda x, key: core.interval(
        x, "mean", method=["bca", jb.methods.Double(n_inner=50)], level=0.6, key=key, **B
    ),
    "jackknife": lambda x, key: core.jackknife(x, "std"),
    "largest_eigenvalue_interval": lambda x, key: core.largest_eigenvalue_interval(
        jnp.diag(x[:2] + np.array([5.0, 1])), 30, key=key, **B
    ),
    "lattice_mean_interval": lambda x, key: core.lattice_mean_interval(jnp.round(3 * x), key=key, **B),
    "litter_interval": lambda x, key: core.litter_interval(jnp.round(x), np.arange(20) % 5 + 6, key=key, **B),
    "permutation_test": lambda x, key: core.permutation_test((x[:10], x[10:]), "mean_difference", key=key, **B),
    "poisson_mean_interval": lambda x, key: core.poisson_mean_interval(jnp.round(x.sum()), 5, key=key, **B),
    "power": lambda x, key: core.power(simulate, lambda u, key: jb.TestResult(u[0], u[0] + 0.4), key=key, **STUDY),
    "prediction_error": lambda x, key: core.prediction_error(
        lambda u, y: (u @ y) / (u @ u), lambda slope, u: slope * u, x, x**2, key=key, **B
    ),
    "ratio_of_means_interval": lambda x, key: core.ratio_of_means_interval(*summaries(x), key=key, **B),
    "typical_value_interval": lambda x, key: core.typical_value_interval(x, key=key, **B),
    "variance_ratio_test": lambda x, key: core.variance_ratio_test(x[:10], x[10:], method="percentile", key=key, **B),
    "wild_cluster_test": lambda x, key: core.wild_cluster_test(
        x, jnp.cos(np.arange(20.0)) + x, np.arange(20) % 10, coefficient=0, null=0.8, key=key, **B
    ),
}
LABELS = np.arange(20) % 10


def _auto(data, statistic, plan=None, **options):
    return lambda x, key: core.interval(data(x), statistic, plan=plan, method="auto", key=key, **B, **options)


def _scores(x):
    return LABELS % 2, x


# Statistics, plans and methods with kernels that no case above reaches.
KERNELS = {
    "auc": _auto(_scores, "auc"),
    "cluster mean": _auto(jnp.asarray, "mean", jb.plans.Cluster(LABELS)),
    "cluster ols": _auto(lambda x: (x, jnp.cos(x)), "ols", jb.plans.Cluster(LABELS)),
    "counts": _auto(jnp.asarray, "median", jb.plans.Counts(LABELS + 1)),
    "logistic": lambda x, key: core.interval(_scores(x)[::-1], "logistic", method="percentile", key=key, **B),
    "masked": _auto(jnp.asarray, "std", where=LABELS > 0),
    "nested median": lambda x, key: core.interval(x, "median", method="studentized", key=key, **B),
    "series": lambda x, key: core.interval(x, "mean", plan=jb.plans.Block(3), method=["cosine", "t"], key=key, **B),
    "shared study": lambda x, key: core.coverage(
        simulate, "mean", truth=0.1, methods="studentized", shared=True, key=key, **B, **STUDY
    ),
    "stratified median": _auto(jnp.asarray, "median", jb.plans.Stratified(LABELS % 2)),
}
FIELDS = ("low", "high", "p_value", "p_values", "statistic", "statistics", "standard_error", "e632_plus", "apparent")


def figures(result):
    if isinstance(result, dict):
        return jnp.concatenate([figures(entry) for entry in result.values()])
    if isinstance(result, core.Study):
        return jnp.concatenate([column for column in result.table.values() if isinstance(column, jax.Array)])
    found = [getattr(result, name) for name in FIELDS if isinstance(getattr(result, name, None), jax.Array)] or [result]
    return jnp.concatenate([jnp.ravel(array) for array in found])
