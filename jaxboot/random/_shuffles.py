"""Fisher–Yates shuffles. A CPU makes the swaps in turn, and an accelerator works out where they all lead at once."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._numerics.layout import take
from jaxboot.random._indices import indices


def distinct(key: Array, m: int, n: int) -> Array:
    """m different rows of n: the first m steps of a shuffle, in which step i swaps place i with a later one."""
    places = lax.iota(np.int32, m)
    partners = places + indices(key, n - places)
    if not backend.current().streaming:
        # A step takes what the last step with the same partner left there, which that one found in its own place.
        before, last = _visits(partners)
        found = _chain_ends(jnp.where(last < 0, places, last))
        return jnp.where(before < 0, partners, take(found, jnp.maximum(before, 0)))

    def swap(rows: Array, pair: Array) -> tuple[Array, None]:
        return rows.at[pair].set(take(rows, pair[::-1]), mode="promise_in_bounds"), None

    # The zero gives the rows the type of the draws, including the axes of an enclosing shard_map.
    rows = lax.iota(np.int32, n) + jnp.zeros_like(partners[0])
    return lax.scan(swap, rows, jnp.stack([places, partners], axis=-1))[0][:m]


def inserted(picks: Array) -> Array:
    """The order in which each number i from 1 on takes place `picks[i − 1]`, whose occupant moves to place i."""
    length = len(picks) + 1
    if not backend.current().streaming:
        # A place keeps the last number that picked it. If none did, it keeps the occupant that moved there.
        places, picks = lax.iota(np.int32, length), jnp.pad(picks, (1, 0))
        before, last = _visits(picks)
        origin = _chain_ends(jnp.where(before < 0, picks, places))
        return jnp.where(last < 0, take(jnp.where(before < 0, places, before), origin), last)

    def insert(order: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        new, pick = step
        order = order.at[new].set(take(order, pick), mode="promise_in_bounds")
        return order.at[pick].set(new, mode="promise_in_bounds"), None

    return lax.scan(insert, jnp.zeros_like(picks, shape=length), (jnp.arange(1, length, dtype=np.int32), picks))[0]


def _visits(targets: Array) -> tuple[Array, Array]:
    """For each step i, the last earlier step with the same target, and the last step whose target is i; or −1."""
    count = len(targets)
    asked = jnp.concatenate([targets, lax.iota(np.int32, count)])
    target, step = lax.sort((asked, lax.iota(np.int32, 2 * count)), num_keys=2, is_stable=False)
    previous = jnp.pad(jnp.where(target[1:] == target[:-1], step[:-1], -1), (1, 0), constant_values=-1)
    answers = lax.sort((step, previous), num_keys=1, is_stable=False)[1]
    return answers[:count], answers[count:]


def _chain_ends(links: Array) -> Array:
    """Where following `links` comes to rest from each place. Every round doubles the distance covered."""

    def double(state: tuple[Array, Array]) -> tuple[Array, Array]:
        further = take(state[0], state[0])
        return further, (further != state[0]).any()

    return lax.while_loop(lambda state: state[1], double, (links, links[0] >= 0))[0]
