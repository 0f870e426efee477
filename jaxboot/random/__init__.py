"""Keyed random streams and exact samplers that are fast on a CPU, for use under `jit` and `vmap`."""

from jaxboot.random._cipher import fold_in, split
from jaxboot.random._indices import indices

__all__ = ["fold_in", "indices", "split"]
