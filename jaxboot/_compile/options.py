"""The options with which the package's programs are compiled."""

import functools

import jax

from jaxboot._base import backend

Options = dict[str, int | str | bool]

_CPU: Options = {
    "xla_cpu_prefer_vector_width": 512,
    # In JAX 0.12 this pass takes even the largest loops for small, and runs each on one thread.
    "xla_disable_hlo_passes": "small-while-loop-hoisting",
}
# The YNNPACK library keeps the matrix products alone. Its sums are slow where the data sets lie along the last axis.
_SHARED: Options = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
# JAX 0.10 has an older code generator that saves two fifths of the time. Its code can be a sixth slower, and under
# shared keys or for small matrices twice as slow.
_HASTY: Options = {"xla_cpu_use_fusion_emitters": False}


def compiler_options() -> Options:
    """The options for the default device."""
    return _known(_CPU) | _known(_SHARED if backend.current().shared_keys else {})


def hasty_options() -> Options:
    """Further ones for a program that takes far longer to compile than to run."""
    return {} if backend.current().shared_keys else _known(_HASTY)


def _known(options: Options) -> Options:
    return options if options and backend.default_device().platform == "cpu" and _accepts(*options.items()) else {}


@functools.cache
def _accepts(*options: tuple[str, int | str | bool]) -> bool:
    """Whether this version of XLA has them."""
    try:
        jax.jit(lambda x: x, compiler_options=dict(options)).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
