"""Binomial(n, x/n) for small whole x and n, from one random word and one look-up (Walker 1977).

So few of these distributions exist that all their alias tables can be built once, in integer arithmetic. The
draws are then the same on any device and in any float width. Each probability is right to within 2⁻³².
"""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._numerics.layout import take

BITS = 5  # part of the stream
LARGEST = 2**BITS - 1

_CELL = 2 ** (32 - BITS)


def _cells(x: int, n: int) -> list[int]:
    """For each cell, the share that its own count keeps, above the count that gets the remainder."""
    running = itertools.accumulate(math.comb(n, k) * x**k * (n - x) ** (n - k) for k in range(n + 1))
    edges = [0, *((total << 32) // n**n for total in running)]
    mass = [high - low for low, high in itertools.pairwise(edges)] + [0] * (LARGEST - n)
    cells = list(range(LARGEST + 1))  # a full cell is its own alias
    light, heavy = [k for k in cells if mass[k] < _CELL], [k for k in cells if mass[k] > _CELL]
    while light:
        own, alias = light.pop(), heavy[-1]
        cells[own] = mass[own] << BITS | alias
        mass[alias] -= _CELL - mass[own]
        if mass[alias] <= _CELL:
            heavy.pop()
        if mass[alias] < _CELL:
            light.append(alias)
    return cells


@functools.cache
def _tables() -> np.ndarray:
    tables = np.zeros((LARGEST + 1,) * 3, np.uint32)
    for n in range(1, LARGEST + 1):
        tables[n, : n + 1] = [_cells(x, n) for x in range(n + 1)]
    return tables.reshape(-1)


def table_number(x: Array, n: Array) -> Array:
    """n·2**BITS + x, which names the table of Binomial(n, x/n). Beyond `LARGEST` it names one of zeros."""
    return jnp.where(n <= LARGEST, n << BITS | x, 0).astype(np.uint32)


def redraw(word: Array, table: Array) -> Array:
    """The uint32 count that a uniform uint32 `word` picks from the table with this number."""
    own = word & LARGEST
    entry = take(jnp.asarray(_tables()), table << BITS | own)
    return jnp.where((word | LARGEST) < entry, own, entry & LARGEST)
