"""Many small binomials whose parameters come from a short list, by inversion of stored distributions."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, xlog1py, xlogy

from jaxboot._numerics.layout import float_type, take
from jaxboot.random._lanes import Source, Stream, draw, elements


def binomial_table(n: Array, p: Array, largest: int) -> Array:
    """P(X ≤ k) at [row, k] for X ~ Binomial(n[row], p[row]). No n exceeds the static `largest`."""
    n, p = jnp.asarray(n, float_type())[:, None], jnp.asarray(p, float_type())[:, None]
    k = jnp.arange(2 ** largest.bit_length(), dtype=float_type())[None]
    rest = jnp.maximum(n - k, 0)
    log_mass = gammaln(n + 1) - gammaln(k + 1) - gammaln(rest + 1) + xlogy(k, p) + xlog1py(rest, -p)
    running = jnp.cumsum(jnp.where(k <= n, jnp.exp(log_mass), 0), axis=1)
    return jnp.where(k < n, running / running[:, -1:], 1)


def from_table(key: Array, table: Array, row: Array) -> Array:
    """An int32 count for each element of `row`, drawn from that row of a `binomial_table`."""
    width, flat, dtype = table.shape[1], table.reshape(-1), table.dtype

    def attempt(source: Source) -> Array:
        return source.uniform(0, dtype)

    u = draw(attempt, key, Stream.TABLE, elements(row.shape), rejects=False)
    position = start = row.astype(np.int32) * width
    for bit in reversed(range(width.bit_length() - 1)):
        position = jnp.where(u > take(flat, position + (2**bit - 1)), position + 2**bit, position)
    return position - start
