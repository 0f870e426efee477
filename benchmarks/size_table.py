"""The real size of each test, and the family-wise error of adjusted p-values: `python -m benchmarks.size_table`.

It prints the tables of docs/tests.md. Every null hypothesis that is counted is true.
"""

import argparse
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, log_ndtr

import jaxboot as jb

SIZES, OUTCOMES, CORRELATION, RESAMPLES = (30, 10, 20), 5, 0.5, 399
SHAPES = ("normal", "exponential", "lognormal")
GRID = {"shape": [0.0, 1.0, 2.0], "sd": [1.0, 3.0]}  # floats, so that all the cells share one program


def shaped(z: jax.Array, shape: Any) -> jax.Array:
    """Standard normal values, carried to one of the shapes with mean 0 and variance 1."""
    lognormal = (jnp.exp(z) - math.exp(0.5)) / math.sqrt(math.e**2 - math.e)
    return jnp.select([shape == 0, shape == 1], [z, -log_ndtr(z) - 1], lognormal)


def groups(key: jax.Array, shape: Any, sd: Any) -> Any:
    """Three groups with one mean, and the standard deviation of the smallest."""
    values = shaped(jax.random.normal(key, (sum(SIZES),)), shape)
    x, y, z = jnp.split(values, [SIZES[0], SIZES[0] + SIZES[1]])
    return x, sd * y, z, sd


def outcomes(key: jax.Array, shape: Any, sd: Any) -> Any:
    """Two groups with correlated outcomes, whose means differ in the first outcome alone."""
    z = jax.random.normal(key, (SIZES[0] + SIZES[1], OUTCOMES + 1))
    values = shaped(math.sqrt(CORRELATION) * z[:, :1] + math.sqrt(1 - CORRELATION) * z[:, 1:], shape)
    return values[: SIZES[0]].at[:, 0].add(2), sd * values[SIZES[0] :]


def _welch(means: Any, sizes: Any) -> jax.Array:
    variances = [(second - first**2) / (n - 1) for (first, second), n in zip(means, sizes, strict=True)]
    return (means[0][0] - means[1][0]) / jnp.sqrt(sum(variances))


WELCH = jb.stats.OfMeans(lambda x, y: ((x, x**2), (y, y**2)), _welch, sized=True)


def f_test(x: jax.Array, y: jax.Array, ratio: Any) -> jb.TestResult:
    """The normal-theory test of a variance ratio, for comparison."""
    a, b = len(x) - 1, len(y) - 1
    f = x.var(ddof=1) / y.var(ddof=1) / ratio
    below = betainc(a / 2, b / 2, a * f / (a * f + b))
    return jb.TestResult(f, 2 * jnp.minimum(below, 1 - below))


def single_tests(data: Any, key: jax.Array) -> dict[str, jb.TestResult]:
    x, y, z, sd = data
    options: dict[str, Any] = {"n_resamples": RESAMPLES, "key": key}
    methods = ["studentized", "symmetric", "bca", "percentile"]
    means = jb.core.bootstrap_test((x, y), "mean_difference", method=methods, **options)
    ratios = jb.core.variance_ratio_test(x, y, ratio=sd**-2, method=["studentized", "percentile"], **options)
    return {
        **{f"`bootstrap_test`, {name}": result for name, result in means.items()},
        "`permutation_test`, mean difference": jb.core.permutation_test((x, y), "mean_difference", **options),
        "`permutation_test`, Welch's t": jb.core.permutation_test((x, y), WELCH, **options),
        **{f"`variance_ratio_test`, {name}": result for name, result in ratios.items()},
        "normal-theory F test of the variances": f_test(x, y, sd**-2),
        **{
            f"`anova_test`, {name}": jb.core.anova_test((x, y, z), statistic=name, **options) for name in ("James", "F")
        },
    }


def family_tests(data: Any, key: jax.Array) -> dict[str, jb.TestResult]:
    options: dict[str, Any] = {"n_resamples": RESAMPLES, "key": key}
    return {
        "`bootstrap_test`, studentized,": jb.core.bootstrap_test(data, "mean_difference", **options),
        "`permutation_test`, Welch's t,": jb.core.permutation_test(data, WELCH, **options),
    }


def family_study(n_datasets: int) -> jb.Study:
    true_nulls = [False] + [True] * (OUTCOMES - 1)
    return jb.power(outcomes, family_tests, family=true_nulls, grid=GRID, n_datasets=n_datasets, key=0)


def show(study: jb.Study) -> None:
    """The rejection rates in percent, as a Markdown table with a column for each cell."""
    table, rows = study.table, {}
    for row, method in enumerate(table["method"]):
        if "component" not in table or table["component"][row] == "any":
            rows.setdefault(method + " raw" * method.endswith(","), []).append(
                f"{100 * table['rejection_rate'][row]:.1f}"
            )
    cells = [f"{name}, SD {sd:g}" for name in SHAPES for sd in GRID["sd"]]
    for line in [["Test", *cells], ["---", *["--:"] * len(cells)], *([name, *row] for name, row in rows.items())]:
        print(f"| {' | '.join(line)} |")
    print(f"Largest share of failures: {table['failed'].max():g}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.size_table")
    parser.add_argument("--datasets", type=int, default=10_000, help="in each cell; the second table takes a fifth")
    count = parser.parse_args().datasets
    show(jb.power(groups, single_tests, grid=GRID, n_datasets=count, key=0))
    show(family_study(max(count // 5, 1)))


if __name__ == "__main__":
    main()
