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


def compiler_options() -> Options | None:
    """The options for the default device, if this version of XLA knows them."""
    return _known(backend.default_device().platform, backend.current().shared_keys)


@functools.cache
def _known(platform: str, shared_keys: bool = False) -> Options | None:
    if platform != "cpu":
        return None
    options = _CPU | (_SHARED if shared_keys else {})
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return _known(platform) if shared_keys else None
    return options
