"""A statistic's value, whatever its structure, as one vector of components."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from jaxboot._base.types import AnyArray


def as_float(value: object) -> Array:
    """`value` as float32 or float64: floats keep their width, and the rest take the default."""
    array = jnp.asarray(value)
    if jnp.issubdtype(array.dtype, jnp.complexfloating):
        raise TypeError("statistic must be real. Return the real and imaginary parts as two components.")
    wanted = jnp.promote_types(array.dtype, np.float32) if jnp.issubdtype(array.dtype, jnp.floating) else float
    return array.astype(wanted)


def flatten(value: object, leading: int = 0) -> Array:
    """All the leaves as floats along one last axis, after `leading` axes that they share."""
    leaves = [as_float(leaf) for leaf in jax.tree.leaves(value)]
    if sum(leaf.size for leaf in leaves) == 0:
        raise TypeError(f"statistic must return a number, an array or a pytree of them, not {value!r}.")
    return jnp.concatenate([leaf.reshape(*leaf.shape[:leading], -1) for leaf in leaves], axis=-1)


class Structure(NamedTuple):
    """What `flatten` discards."""

    tree: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, value: object) -> "Structure":
        leaves, tree = jax.tree.flatten(value)
        return cls(tree, tuple(np.shape(leaf) for leaf in leaves))

    def without_leading(self, count: int) -> "Structure":
        """The structure of one entry along the first `count` axes."""
        return Structure(self.tree, tuple(shape[count:] for shape in self.shapes))

    def restore(self, flat: AnyArray) -> Any:
        """The pytree whose components lie along the last axis of `flat`."""
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(flat[..., start:stop].reshape((*flat.shape[:-1], *shape)))
            start = stop
        return self.tree.unflatten(leaves)

    def names(self) -> list[str]:
        """A label for each component, such as 'slope' or '[0]'. A scalar's is empty."""
        paths = jax.tree.leaves_with_path(self.tree.unflatten(range(len(self.shapes))))
        label = functools.partial(jax.tree_util.keystr, simple=True, separator=".")
        return [
            label(path) + (str(list(index)) if index else "")
            for (path, _), shape in zip(paths, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]


def host_flatten(value: object, leading: int = 0) -> np.ndarray:
    """`flatten` for concrete values, in NumPy and in their own type."""
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(value)]
    return np.concatenate([leaf.reshape(*leaf.shape[:leading], -1) for leaf in leaves], axis=-1)
