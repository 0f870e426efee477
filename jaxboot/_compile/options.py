"""The options with which the package's programs are compiled."""

import functools

import jax

Options = dict[str, int | str | bool]

_CPU: Options = {
    "xla_cpu_prefer_vector_width": 512,
    # In JAX 0.12 this pass takes even the largest loops for small, and runs each on one thread.
    "xla_disable_hlo_passes": "small-while-loop-hoisting",
}


@functools.cache
def compiler_options(platform: str) -> Options | None:
    """The options for a platform, if this version of XLA knows them."""
    if platform != "cpu":
        return None
    try:
        jax.jit(lambda x: x, compiler_options=_CPU).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU
