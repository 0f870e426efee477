"""The block length that best estimates the variance of a mean.

The rule is Politis and White's (2004), as corrected by Patton, Politis and White (2009). Where the papers
leave a choice, this makes the one that the `arch` package makes.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._numerics.reduce import unit_scaled


def optimal_length(series: Array, stationary: bool) -> Array:
    """(c·n)^⅓·|Σ|k|γₖ / Σγₖ|^⅔ for one series, unrounded. c is 1 for stationary blocks and 1.5 for fixed ones.

    The autocovariances γ are tapered by a flat-top window. A constant series gives 0.
    """
    n = series.shape[0]
    run = max(5, int(math.log10(n)))
    most = math.ceil(math.sqrt(n)) + run
    errors = unit_scaled(series - series.mean())[0]
    spectrum = jnp.fft.rfft(errors, 1 << (n + most).bit_length())
    products = jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2)[: most + 1]

    lags = jnp.arange(most + 1, dtype=series.dtype)
    reach = jnp.minimum(2 * _first_quiet_lag(errors, products[:most], run), most)
    tapered = jnp.clip(2 - 2 * lags / reach, 0, 1) * products
    ratio = 2 * (lags * tapered).sum() / (2 * tapered.sum() - products[0])
    length = jnp.cbrt((1 if stationary else 1.5) * n * ratio**2)
    return jnp.where(jnp.isnan(length), 0, jnp.minimum(length, math.ceil(min(3 * math.sqrt(n), n / 3))))


def _first_quiet_lag(errors: Array, products: Array, run: int) -> Array:
    """The first lag that starts a run of negligible autocorrelations, or the number of lags if none does."""
    n, count = errors.shape[0], products.shape[0]
    squares = jnp.pad(errors**2, (0, count))
    later = squares.sum() - jnp.cumsum(squares[:count])
    earlier = squares.sum() - jnp.cumsum(jnp.pad(errors[::-1] ** 2, (0, count))[:count])
    quiet = products**2 < 4 * math.log10(n) / n * later * earlier
    starts = quiet[np.arange(count - run + 1)[:, None] + np.arange(run)].all(axis=1)
    return jnp.where(starts.any(), jnp.maximum(jnp.argmax(starts), 1), count).astype(errors.dtype)
