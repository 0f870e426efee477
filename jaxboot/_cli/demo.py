"""A first look: intervals for two real data sets, and how often such intervals are right."""

import jax.numpy as jnp
from jax import Array

from jaxboot import datasets, random
from jaxboot._host.inference import interval
from jaxboot._runner.entry import coverage

_METHODS = ["normal", "basic", "percentile", "bca", "studentized"]


def _skewed(key: Array) -> Array:
    return jnp.exp(random.normal(key, (20,)))


def demo() -> None:
    """Print the demonstration."""
    law = datasets.law_schools()
    print("Correlation of LSAT and GPA in 15 law schools (Efron and Tibshirani 1993)")
    print(interval((law["lsat"], law["gpa"]), "correlation", method=_METHODS[:4], key=0), flush=True)
    print("\nMean of 20 skewed values (Manly 2007)")
    print(interval(datasets.manly(), "mean", method=_METHODS, key=0), flush=True)
    print("\nHow often are such intervals right? The mean of 20 lognormal values")
    print(
        coverage(_skewed, "mean", truth=lambda: jnp.exp(0.5), methods=_METHODS, n_datasets=10_000, shared=True, key=0)
    )
