"""Arguments split into their arrays, which are traced, and all the rest, which identifies a program."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxboot._base.record import is_array
from jaxboot._base.types import AnyArray


class Skeleton(NamedTuple):
    """A pytree without the values of its arrays."""

    tree: PyTreeDef
    leaves: tuple[jax.ShapeDtypeStruct | tuple[type, object], ...]  # an array's shape, or a setting with its type

    @property
    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        return [leaf for leaf in self.leaves if not isinstance(leaf, tuple)]

    @property
    def is_hashable(self) -> bool:
        try:
            hash(self.leaves)
        except TypeError:
            return False
        return True

    def fill(self, arrays: Iterable[AnyArray]) -> Any:
        """The pytree with these arrays."""
        rest = iter(arrays)
        return self.tree.unflatten([leaf[1] if isinstance(leaf, tuple) else next(rest) for leaf in self.leaves])


@functools.lru_cache(1024)
def _shape(shape: tuple[int, ...], dtype: np.dtype, weak_type: bool) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, dtype, weak_type=weak_type)


def separate(value: object) -> tuple[Skeleton, list[AnyArray]]:
    """The skeleton of a pytree, and its arrays."""

    def describe(leaf: object) -> jax.ShapeDtypeStruct | tuple[type, object]:
        if not is_array(leaf):
            return type(leaf), leaf
        kind = jax.typeof(leaf)
        return _shape(kind.shape, kind.dtype, kind.weak_type)

    leaves, tree = jax.tree.flatten(value)
    # JAX remembers a NumPy array's width by its identity, even once x64 has changed. A view is new to it.
    leaves = [leaf.view() if type(leaf) is np.ndarray else leaf for leaf in leaves]
    return Skeleton(tree, tuple(map(describe, leaves))), [leaf for leaf in leaves if is_array(leaf)]
