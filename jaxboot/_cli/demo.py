"""A first look: intervals for two real data sets, and how often such intervals are right."""

import math

import jax.numpy as jnp
from jax import Array

from jaxboot import datasets, random
from jaxboot._base import background
from jaxboot._host.inference import interval
from jaxboot._runner.entry import coverage
from jaxboot._runner.result import Study

_METHODS = ["normal", "basic", "percentile", "bca", "studentized"]


def _skewed(key: Array) -> Array:
    return jnp.exp(random.normal(key, (20,)))


def _study() -> Study:
    return coverage(_skewed, "mean", truth=math.exp(0.5), methods=_METHODS, n_datasets=10_000, shared=True, key=0)


def demo() -> None:
    """Print the demonstration."""
    study = background.begin(_study)  # it compiles while the intervals do
    law = datasets.law_schools()
    print("Correlation of LSAT and GPA in 15 law schools (Efron and Tibshirani 1993)")
    print(interval((law["lsat"], law["gpa"]), "correlation", method=_METHODS[:4], key=0), flush=True)
    print("\nMean of 20 skewed values (Manly 2007)")
    print(interval(datasets.manly(), "mean", method=_METHODS, key=0), flush=True)
    print("\nHow often are such intervals right? The mean of 20 lognormal values")
    print(background.wait(study, "compiling and running the study"))
