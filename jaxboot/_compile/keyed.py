"""A function that is handed a key must take all its randomness from it."""

from collections.abc import Callable

import jax
from jax.interpreters.partial_eval import dce_jaxpr

from jaxboot._base.types import Key

CURE = (
    "JAX runs a function once and keeps whatever NumPy, SciPy or Python drew in that run. "
    "Draw from the key, as in jaxboot.random.normal(key, (20,)). In a study you can also keep NumPy: write the "
    "simulator as f(rng) or the procedure as f(data, rng), and pass jaxboot.on_host(f)."
)


def require_use_of_key(name: str, simulate: Callable[[Key], object], key: Key) -> None:
    """Refuse a simulator whose result does not depend on its key."""
    jaxpr = jax.make_jaxpr(lambda key: simulate(key))(key).jaxpr
    if not any(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1][-1:]):
        raise ValueError(f"{name} ignores its key, so every data set would be the same. {CURE}")
