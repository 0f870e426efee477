"""A trial's groups in a row for each stratum. A trial without strata is one row."""

from collections.abc import Hashable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray
from jaxboot.plans._labels import encode


def as_strata(strata: object, n_groups: int) -> tuple[np.ndarray, tuple[Hashable, ...] | None]:
    """The number of each group's stratum, and the groups' labels once they are ordered by it."""
    if strata is None:
        return np.zeros(n_groups, np.int32), None
    if is_traced(strata):
        raise TypeError("strata sets a shape, so it cannot be traced. Pass a list or a NumPy array of labels.")
    labels, codes = encode(strata, "strata")
    if len(codes) != n_groups:
        raise ValueError(f"strata has {len(codes)} labels, but doses has {n_groups} entries. Give one for each.")
    return codes, tuple(labels[np.sort(codes)].tolist())


def members_of(codes: np.ndarray) -> np.ndarray:
    """The numbers of each stratum's groups, with −1 to fill the shorter rows."""
    sizes = np.bincount(codes)
    members = np.full((len(sizes), sizes.max()), -1, np.int32)
    members[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(codes, kind="stable")
    return members


def count_doses(doses: AnyArray, codes: np.ndarray) -> tuple[int, int]:
    """The number of distinct doses, and of the parameters that they can identify, with the intercepts as one.

    Only doses that share a stratum can be compared. For traced doses both numbers are upper bounds.
    """
    n_strata = int(codes.max()) + 1
    if n_strata == 1 or is_traced(doses):
        return len(codes), len(codes) - n_strata + 1
    distinct, places = np.unique(doses, return_inverse=True)
    given = np.zeros((n_strata, len(distinct)))
    given[codes, places] = 1
    within = np.diag(given.sum(axis=0)) - given.T @ (given / given.sum(axis=1, keepdims=True))
    return len(distinct), 1 + int(np.linalg.matrix_rank(within, tol=1e-9))


class Groups(NamedTuple):
    """Arrays of shape (strata, groups), in order of dose. A filler has no patients, and a dose of its stratum."""

    doses: Array
    n: Array
    y: Array
    real: Array

    @classmethod
    def of(cls, doses: Array, n: Array, y: Array, members: Array) -> "Groups":
        real = members >= 0
        order = jnp.argsort(jnp.where(real, doses[members], jnp.inf), axis=1)
        members = jnp.take_along_axis(members, order, axis=1)
        members = jnp.where(real, members, members[:, :1])
        n, y = (jnp.where(real, jnp.broadcast_to(counts, doses.shape)[members], 0) for counts in (n, y))
        return cls(doses[members], n, y, real)

    def are_valid(self) -> Array:
        doses, n, y, real = self
        counts = (n >= 1) & (y >= 0) & (y <= n) & (n % 1 == 0) & (y % 1 == 0)
        return (counts & (doses >= 0) | ~real).all() & ((jnp.diff(doses) > 0) | ~real[:, 1:]).all()

    def distinct_doses(self, count: int) -> Array:
        """The trial's doses in order. The highest is repeated if there are fewer than `count`."""
        if len(self.doses) == 1:
            return self.doses[0]
        return jnp.unique(self.doses, size=count, fill_value=self.doses.max())

    def listed(self, values: Array, count: int) -> Array:
        """The last two axes as one, of the `count` real groups."""
        flat = values.reshape(*values.shape[:-2], -1)
        return flat if self.real.size == count else flat[..., jnp.flatnonzero(self.real, size=count)]
