"""What a type checker knows of the ready-made problems. `mypy` checks this file, and nothing runs it."""

from typing import assert_type

import jax
import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from jaxboot._inference.results import Intervals


def numpy_functions(x: np.ndarray) -> None:
    assert_type(jb.binomial_interval(7, 20), jb.Interval)
    assert_type(jb.binomial_interval([7, 8], 20, method=["wilson", "exact"]), Intervals)
    assert_type(jb.binomial_coverage(x, 20), np.ndarray)
    assert_type(jb.binomial_coverage(x, 20, method=("wilson",)), dict[str, np.ndarray])
    assert_type(jb.litter_interval(x, x, method="bpc", key=0), jb.Interval)
    assert_type(jb.poisson_mean_interval(total=3, n=2, key=np.random.default_rng()), jb.Interval)
    assert_type(jb.correlation_interval(0.5, 20, method={"z": "fisher"}, key=0), Intervals)
    assert_type(jb.typical_value_interval(x, estimator=jnp.tanh, key=0), jb.Interval)
    assert_type(jb.typical_value_interval(x, estimator=["mean", jnp.tanh]), Intervals)
    assert_type(jb.lattice_mean_interval(x, key=0), jb.Interval)
    assert_type(jb.dose_response([0, 1], 9, x, effect=0.1, models=[1, "emax"], strata=["a", "a"]).med, jb.Interval)


def jax_functions(x: jax.Array, key: jax.Array) -> None:
    assert_type(jb.core.common_mean_interval(x, x, [5, 6], key=key), jb.Interval)
    assert_type(jb.core.ratio_of_means_interval(x, x, 7, method=["fieller"]), Intervals)
    assert_type(jb.core.largest_eigenvalue_interval(x, 20, level=[0.9, 0.95], key=key), jb.Interval)
    assert_type(jb.core.binomial_coverage(x, 20), jax.Array)
    assert_type(jb.core.prediction_error(lambda x, y: y.mean(), lambda m, x: m * x, x, x, key=key), jb.PredictionError)
