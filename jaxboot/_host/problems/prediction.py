"""`prediction_error` for NumPy users."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxboot._host.face import numpy_twin
from jaxboot._host.inputs.arrays import as_columns
from jaxboot._problems import prediction_error as core


def _check(given: dict[str, Any]) -> None:
    labels = given["y"]
    for name in ("x", "y"):
        given[name] = as_columns(given[name], name)
        if not all(np.isfinite(column).all() for column in jax.tree.leaves(given[name])):
            raise ValueError(f"{name} holds NaN, a missing value or an infinity. Drop those rows from x and y.")
    # Class labels stay integers, since learners index with them.
    if isinstance(given["y"], np.ndarray) and np.asarray(labels).dtype.kind in "iu":
        given["y"] = given["y"].astype(np.int64)


prediction_error: Callable[..., core.PredictionError] = numpy_twin(core.prediction_error, check=_check)
