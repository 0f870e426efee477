"""The populations of the comparison, each with a simulator and its true values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats

import jaxboot as jb

Sampler = Callable[[jax.Array, tuple[int]], Any]


class Population(NamedTuple):
    sample: Sampler
    law: Any  # SciPy's distribution, or the correlation of a pair


def _laplace(key: jax.Array, shape: tuple[int]) -> jax.Array:
    first, second = jb.random.exponential(key, (2, *shape))
    return first - second


def _binormal(key: jax.Array, shape: tuple[int], correlation: float) -> jax.Array:
    return jb.random.normal(key, (*shape, 2)) @ np.linalg.cholesky([[1, correlation], [correlation, 1]]).T


def _mixed(key: jax.Array, shape: tuple[int]) -> jax.Array:
    """Two sums that share one of their two exponential terms."""
    terms = jb.random.exponential(key, (*shape, 3))
    return terms[:, :2] + terms[:, 2:]


def _heavy_pair(key: jax.Array, shape: tuple[int]) -> jax.Array:
    first, second = jb.random.split(key)
    return _binormal(first, shape, -0.3) / jnp.sqrt(jb.random.chisquare(second, 8.0, (*shape, 1)) / 8)


# The design of Zrimšek and Štrumbelj (2024).
GRID = {
    "normal": Population(jb.random.normal, scipy.stats.norm()),
    "uniform": Population(jb.random.uniform, scipy.stats.uniform()),
    "laplace": Population(_laplace, scipy.stats.laplace()),
    "exponential": Population(jb.random.exponential, scipy.stats.expon()),
    "lognormal": Population(lambda key, shape: jnp.exp(jb.random.normal(key, shape)), scipy.stats.lognorm(1)),
    "beta(10, 2)": Population(lambda key, shape: jb.random.beta(key, 10.0, 2.0, shape), scipy.stats.beta(10, 2)),
}
GRID_PAIRS = {  # covariance [[2, 0.5], [0.5, 1]]
    "binormal": Population(lambda key, shape: _binormal(key, shape, 0.5**1.5) * np.sqrt([2, 1]), 0.5**1.5),
}

# Populations that had no part in the choice behind method="auto".
HELD_OUT = {
    "t(5)": Population(lambda key, shape: jb.random.t(key, 5.0, shape), scipy.stats.t(5)),
    "gamma(0.5)": Population(lambda key, shape: jb.random.gamma(key, 0.5, shape), scipy.stats.gamma(0.5)),
    "chi-square(6)": Population(lambda key, shape: jb.random.chisquare(key, 6.0, shape), scipy.stats.chi2(6)),
    "beta(0.5, 0.5)": Population(lambda key, shape: jb.random.beta(key, 0.5, 0.5, shape), scipy.stats.beta(0.5, 0.5)),
    "gumbel": Population(lambda key, shape: -jnp.log(jb.random.exponential(key, shape)), scipy.stats.gumbel_r()),
}
HELD_OUT_PAIRS = {
    "binormal(0.9)": Population(lambda key, shape: _binormal(key, shape, 0.9), 0.9),
    "exponential sums": Population(_mixed, 0.5),
    "bivariate t(8)": Population(_heavy_pair, -0.3),
}


def simulator(populations: dict[str, Population], dtype: str) -> Callable[..., jax.Array]:
    """`simulate(key, n, population)`. The population is its number as a float, so that all share one program."""

    def simulate(key: jax.Array, n: int, population: float) -> jax.Array:
        branches = [lambda key, draw=entry.sample: draw(key, (n,)) for entry in populations.values()]
        return jax.lax.switch(jnp.asarray(population, np.int32), branches, key).astype(dtype)

    return simulate
