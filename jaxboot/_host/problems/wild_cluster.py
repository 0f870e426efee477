"""`wild_cluster_test` for NumPy users."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.status import Status
from jaxboot._base.types import Data, Level, Seed
from jaxboot._host.face import as_key, deliver, numpy_face, warn
from jaxboot._host.inputs.arrays import as_array, as_columns, as_finite, columns_of, take_rows
from jaxboot._host.inputs.data import complete_rows, has_missing
from jaxboot._host.inputs.pairing import indexes, reordered
from jaxboot._hypotheses import wild_cluster as core
from jaxboot.plans._wild import as_clusters
from jaxboot.stats._ols import Ols


def wild_cluster_test(
    x: Data,
    y: ArrayLike,
    clusters: ArrayLike,
    *,
    coefficient: Hashable,
    null: float = 0.0,
    alternative: str = "two-sided",
    level: Level = 0.95,
    multipliers: str = "webb",
    intercept: bool = True,
    n_resamples: int = 9999,
    key: Seed = None,
    batch_size: int | None = None,
    nan_policy: str = "raise",
) -> core.WildClusterTest:
    """Test one coefficient of a linear regression whose errors are correlated within a few clusters.

    The model is fitted with the null imposed, and each resample multiplies all the residuals of a cluster by one
    random number. The p-value compares the cluster-robust t statistics, by their size if two-sided. The result's
    `interval` holds the values that the test does not reject.

    Args:
        x: The predictors: a vector, a matrix, a dict or a frame. Redundant columns do no harm, unless they
            determine the one under test.
        clusters: A label for each row, or the name of a column of `x`, which is then no predictor.
        coefficient: The name of a column of `x`, or its number from 0. The intercept is not counted.
        multipliers: "webb", "rademacher" or "mammen", as in `plans.Wild`. If the first two can fall in at most
            `n_resamples` ways, each way is used once and the key plays no part.
        intercept: Whether to add a column of ones.

    The other arguments are those of `bootstrap_test` and `interval`.

    >>> firm = np.repeat(np.arange(8), 5)
    >>> x = {"size": np.arange(40) % 7, "treated": firm % 2, "firm": firm}
    >>> y = 3 * x["treated"] + np.sin(firm) + np.cos(np.arange(40))
    >>> result = jb.wild_cluster_test(x, y, "firm", coefficient="treated", multipliers="rademacher")
    >>> result.n_resamples, bool(result.p_value < 0.05)
    (256, True)
    """
    columns = columns_of(x)
    notes = reordered((*x.values(), y) if isinstance(x, dict) else (x, y), indexes(clusters))
    if isinstance(clusters, str):
        if clusters not in (columns or ()):
            raise ValueError(f"clusters={clusters!r} names no column of x. Pass a label for each row.")
        assert columns is not None
        x, clusters = columns, np.asanyarray(columns.pop(clusters))
    with numpy_face("wild_cluster_test", x, y):
        warn(notes)
        omit, key = checks.omits(nan_policy), as_key(key)
        predictors, model = as_columns(x, "x"), Ols(intercept)
        response = model.arrange((predictors, as_array(y, "y")))[1]
        labels = np.asarray(as_clusters(clusters)._codes(response))
        n_given = len(labels)
        if has_missing(predictors, "x", omit) | has_missing(response, "y", omit):
            rows = complete_rows((predictors, response))
            predictors, response, labels = take_rows(predictors, rows), response[rows], labels[rows]
        result = core.wild_cluster_test(
            predictors,
            response,
            labels,
            coefficient=coefficient,
            null=as_finite(null, "null"),
            alternative=alternative,
            level=level,
            multipliers=multipliers,
            intercept=intercept,
            n_resamples=n_resamples,
            key=key,
            batch_size=batch_size,
        )
        if result.status & Status.INVALID:
            model._check((predictors, response))
        return deliver(result._replace(interval=result.interval._replace(key=key)), key, n_given - len(labels))
