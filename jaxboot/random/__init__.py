"""Keyed random streams and exact samplers that are fast on a CPU, for use under `jit` and `vmap`."""

from jaxboot.random._cipher import fold_in, split
from jaxboot.random._continuous import beta, chisquare, exponential, gamma, normal, t, uniform
from jaxboot.random._counts import binomial, poisson
from jaxboot.random._indices import indices
from jaxboot.random._litters import litters
from jaxboot.random._urn import hypergeometric, multivariate_hypergeometric
from jaxboot.random._wishart import wishart

__all__ = [
    "beta",
    "binomial",
    "chisquare",
    "exponential",
    "fold_in",
    "gamma",
    "hypergeometric",
    "indices",
    "litters",
    "multivariate_hypergeometric",
    "normal",
    "poisson",
    "split",
    "t",
    "uniform",
    "wishart",
]
