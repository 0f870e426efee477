"""The samplers beside NumPy's `Generator`, as pairs of calls that each draw the same number of values."""

import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from benchmarks.race import Call, Race
from jaxboot import random

# name: (sampler, parameters). NumPy's method has the same name unless it is listed below.
SETTINGS = {
    "uniform": ("uniform", ()),
    "normal": ("normal", ()),
    "exponential": ("exponential", ()),
    "gamma(0.5)": ("gamma", (0.5,)),
    "gamma(2.5)": ("gamma", (2.5,)),
    "chisquare(9)": ("chisquare", (9.0,)),
    "beta(2, 5)": ("beta", (2.0, 5.0)),
    "t(5)": ("t", (5.0,)),
    "binomial(20, 0.2)": ("binomial", (20, 0.2)),
    "binomial(1000, 0.3)": ("binomial", (1000, 0.3)),
    "poisson(1)": ("poisson", (1.0,)),
    "poisson(7)": ("poisson", (7.0,)),
    "poisson(100)": ("poisson", (100.0,)),
    "hypergeometric(10, 20, 12)": ("hypergeometric", (10, 20, 12)),
    "hypergeometric(500, 700, 400)": ("hypergeometric", (500, 700, 400)),
}
NUMPY_NAMES = {
    "uniform": "random",
    "normal": "standard_normal",
    "exponential": "standard_exponential",
    "gamma": "standard_gamma",
    "t": "standard_t",
}


def _ours(function: Callable, *arguments: object) -> Call:
    """The parameters are arguments of the program, so that the compiler cannot fold them."""
    compiled = jax.jit(function)
    with jax.enable_x64(True):
        arguments = jax.device_put(arguments)

    def call() -> object:
        with jax.enable_x64(True):
            return compiled(*arguments).block_until_ready()

    return call


def _bartlett(rng: np.random.Generator, df: float, scale: np.ndarray, size: int) -> np.ndarray:
    """NumPy has no Wishart sampler, and SciPy's loops over matrices, so this one is vectorised."""
    d = len(scale)
    triangle = np.zeros((size, d, d))
    triangle[:, range(d), range(d)] = np.sqrt(rng.chisquare(df - np.arange(d), (size, d)))
    triangle[:, *np.tril_indices(d, -1)] = rng.standard_normal((size, d * (d - 1) // 2))
    factor = np.linalg.cholesky(scale) @ triangle
    return factor @ factor.mT


def cases(size: int = 10**6) -> dict[str, tuple[Call, Call]]:
    """name -> (ours, NumPy's). Each makes `size` 64-bit draws, and the first call of ours compiles."""
    rng, key = np.random.default_rng(0), jax.random.key(0)
    keys, jitter = random.split(key, size), rng.uniform(0.8, 1.2, size)
    pairs = {}
    for label, (name, scalars) in SETTINGS.items():
        sampler, reference = getattr(random, name), getattr(rng, NUMPY_NAMES.get(name, name))
        kinds: dict[str, tuple] = {"scalar": scalars}
        if scalars:
            kinds["per-element"] = tuple((value * jitter).astype(type(value)) for value in scalars)
        for kind, parameters in kinds.items():
            theirs = functools.partial(reference, *parameters, size=size)
            plain = functools.partial(sampler, shape=size)
            mapped = jax.vmap(sampler, (0, *(0 if np.ndim(value) else None for value in parameters)))
            pairs[f"{label}, {kind}, plain"] = (_ours(plain, key, *parameters), theirs)
            pairs[f"{label}, {kind}, vmap"] = (_ours(mapped, keys, *parameters), theirs)

    arrays: dict[str, tuple[Callable, Callable, tuple]] = {
        "wishart(10, 3 x 3)": (random.wishart, functools.partial(_bartlett, rng), (10.0, np.eye(3) + 0.5)),
        "multivariate_hypergeometric(5 colours, 200)": (
            random.multivariate_hypergeometric,
            rng.multivariate_hypergeometric,
            (np.array([100, 102, 98, 99, 94]), 200),
        ),
    }
    for label, (sampler, reference, parameters) in arrays.items():
        theirs = functools.partial(reference, *parameters, size=size)
        plain, mapped = functools.partial(sampler, shape=size), jax.vmap(sampler, (0, None, None))
        pairs[f"{label}, scalar, plain"] = (_ours(plain, key, *parameters), theirs)
        pairs[f"{label}, scalar, vmap"] = (_ours(mapped, keys, *parameters), theirs)
    return pairs


def _same_mean(ours: jax.Array, theirs: np.ndarray) -> bool:
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    error = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / len(theirs))
    return bool(np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 5 * error))


def races() -> Iterator[Race]:
    for name, (ours, theirs) in cases().items():
        yield Race(name, "NumPy", ours, theirs, _same_mean, 1 / 1.5, seconds=0.3)
