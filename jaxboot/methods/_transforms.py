"""Scales on which a statistic is closer to pivotal."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import expit, logit

from jaxboot._base import checks
from jaxboot._numerics.empirical import Empirical
from jaxboot._numerics.reduce import nonzero

Transform = tuple[Callable[[Array], Array], Callable[[Array], Array]]

_NAMED: dict[str, Transform] = {
    "log": (jnp.log, jnp.exp),
    "logit": (logit, expit),
    "sqrt": (jnp.sqrt, lambda root: jnp.maximum(root, 0) ** 2),
    "artanh": (jnp.arctanh, jnp.tanh),
}
_KNOTS = 33
_BANDWIDTH = 0.75  # in standard deviations of the replicates


def checked(transform: object) -> str | Transform | None:
    """None, a name, or a pair of functions."""
    if transform is None:
        return None
    if isinstance(transform, str):
        return checks.choice("transform", transform, (*_NAMED, "stabilize"))
    if isinstance(transform, tuple | list) and len(transform) == 2 and all(map(callable, transform)):
        return transform[0], transform[1]
    raise TypeError(f"transform must be a name such as 'log', or a pair (function, inverse), not {transform!r}.")


def functions(transform: str | Transform | None) -> Transform:
    """The function and its inverse."""
    if transform is None:
        return lambda value: value, lambda value: value
    return _NAMED[transform] if isinstance(transform, str) else transform


def stabilizing(draws: Empirical, errors: Array) -> Transform:
    """g = ∫ du/s(u) and its inverse, where s(u) is a local linear fit of the standard errors on the replicates.

    Beyond the replicates' range, s keeps its last value.
    """
    draws = draws.finite()
    low, high = draws.extremes()
    knots = jnp.linspace(low, high, _KNOTS)
    width = _BANDWIDTH * nonzero(draws.moments(low)[1])[:, None]
    usable = draws.valid & jnp.isfinite(errors.T)
    heights = jnp.where(usable, errors.T, 0)

    def smooth(knot: Array) -> Array:
        x = jnp.where(usable, (draws.values - knot[:, None]) / width, 0)
        weights = jax.nn.softmax(jnp.where(usable, -(x**2) / 2, -jnp.inf), axis=-1)
        x_mean, mean = (weights * x).sum(axis=-1), (weights * heights).sum(axis=-1)
        offsets = x - x_mean[:, None]
        slope = (weights * offsets * heights).sum(axis=-1) / nonzero((weights * offsets**2).sum(axis=-1))
        return jnp.maximum(mean - slope * x_mean, mean / 8)  # a line may cross zero near a boundary

    rates = 1 / lax.map(smooth, knots)
    rises = jnp.cumsum((rates[1:] + rates[:-1]) / 2 * (high - low) / (_KNOTS - 1), axis=0)
    levels = jnp.concatenate([jnp.zeros_like(rises[:1]), rises])
    return _broken_line(knots, levels, rates), _broken_line(levels, knots, 1 / rates)


def _broken_line(xs: Array, ys: Array, slopes: Array) -> Callable[[Array], Array]:
    def line(x: Array) -> Array:
        inside = jax.vmap(jnp.interp, (0, 1, 1))(x, xs, ys)
        return inside + slopes[0] * jnp.minimum(x - xs[0], 0) + slopes[-1] * jnp.maximum(x - xs[-1], 0)

    return line
