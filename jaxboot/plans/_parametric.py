"""The parametric bootstrap: resamples are simulated from a fitted model."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxboot._base import checks
from jaxboot._base.types import Arrays, Data, DataFunction, Key, Tree, Value
from jaxboot._compile.keyed import require_use_of_key
from jaxboot._numerics import normal
from jaxboot._numerics.empirical import Empirical, gap
from jaxboot._numerics.linalg import product, solve_symmetric
from jaxboot._numerics.reduce import nonzero, unit_scaled
from jaxboot._resamples import NewData, Units
from jaxboot.plans._plan import Each, Plan, Sampler
from jaxboot.random._cipher import from_words

_MARKS = tuple(step / 4 for step in range(-8, 9))  # the normal scores at which the replicates' distribution is read
_STEP = 0.5  # in standard errors: far enough to see past the noise, near enough to stay a valid parameter


class _Simulated(NewData):
    """A resample with its key, so that it can be drawn again from other parameters."""

    key: Array


class Parametric(Plan):
    """Resamples `simulate(key, fit(data))`. The data may be observations or sufficient statistics.

    Args:
        fit: A JAX function from the data, as one argument, to the parameters: a number, an array or a pytree.
        simulate: A JAX function of a key and the parameters that returns data of the same structure and shapes.
        log_density: Optionally `log_density(data, parameters)`, up to terms that are free of the parameters.
            An array is summed. It is differentiated in every float that `fit` returns.

    BCa's acceleration is a sixth of the skewness of the score in the least favourable direction (Efron 1987).
    Without `log_density` it is measured from how the replicates move when the parameters move that way, which
    takes two more simulations of each resample for each component of the statistic.

    >>> plan = jb.plans.Parametric(lambda t: t, lambda key, t: t * jb.random.chisquare(key, 19) / 19)
    >>> low, high = jb.interval(1.0, lambda t: t, plan=plan, level=0.9, key=0)
    >>> print(f"{low:.1f} {high:.0f}")
    0.6 2
    """

    fit: DataFunction
    simulate: Callable[[Key, Any], Data]
    log_density: DataFunction | None = None

    has_rows: ClassVar[bool] = False

    def __post_init__(self) -> None:
        calls = {"fit": "(data)", "simulate": "(key, parameters)", "log_density": "(data, parameters)"}
        for name, call in calls.items():
            function = getattr(self, name)
            if not (callable(function) or (name == "log_density" and function is None)):
                raise TypeError(f"{name} must be a function {name}{call}, not {function!r}.")

    def _call(self, name: str, *arguments: Arrays) -> Value:
        message = (
            f"{name} cannot be traced by JAX. Write it with jax.numpy and jaxboot.random in place of NumPy "
            "or SciPy, and keep a size that sets a shape outside the data and the parameters."
        )
        with checks.traceable(message):
            return jax.tree.map(jnp.asarray, getattr(self, name)(*arguments))

    def _draw(self, key: Array, parameters: Arrays, like: Arrays) -> _Simulated:
        new = self._call("simulate", key, parameters)
        if jax.tree.flatten(_shapes(new)) != jax.tree.flatten(_shapes(like)):
            raise ValueError(
                f"simulate must return data of the same structure and shapes as data, {_shapes(like)}, "
                f"but returned {_shapes(new)}."
            )
        return _Simulated(jax.tree.map(lambda v, old: v.astype(old.dtype) if _is_float(old) else v, new, like), key)

    def sampler(self, data: Arrays) -> Sampler:
        parameters = self._call("fit", data)
        any_key = from_words(*jnp.zeros(2, np.uint32))
        require_use_of_key("simulate", lambda key: self._draw(key, parameters, data).data, any_key)
        return lambda key: self._draw(key, parameters, data)

    def units(self, data: Arrays) -> tuple[Units, ...]:
        raise ValueError(
            "plan Parametric simulates whole data sets, so it has no rows to leave out or reweight, which this "
            "method needs. Use 'bca', 'double', or 'studentized' with its default standard_error or a function."
        )

    def acceleration(self, data: Arrays, replicates: Array, each: Each) -> Array:
        return self._estimated(data, replicates, each)[0]

    def _noisy_acceleration(self, data: Arrays, replicates: Array, each: Each) -> tuple[Array | None, Array | None]:
        if type(self).acceleration is not Parametric.acceleration:
            return super()._noisy_acceleration(data, replicates, each)
        return self._estimated(data, replicates, each)

    def _can_move(self, data: Arrays) -> bool:
        """Whether there are parameters that are floats, as BCa needs."""
        return any(map(_is_float, jax.tree.leaves(self._call("fit", data))))

    def _estimated(self, data: Arrays, replicates: Array, each: Each) -> tuple[Array, Array]:
        """The acceleration, and each resample's influence on it."""
        point, rebuild = _as_vector(self._call("fit", data))
        draws = Empirical(replicates)
        marks = jax.vmap(draws.quantile)(normal.cdf(jnp.asarray(_MARKS, replicates.dtype)))
        # Coarse normal scores stand for the replicates, so that neither their scale nor their tails matter.
        ranks = _standardized(jnp.sign(gap(replicates[None], marks[:, None])).sum(axis=0)).astype(point.dtype)

        if self.log_density is not None:
            score = jax.grad(lambda at, new: self._call("log_density", new, rebuild(at)).sum().astype(point.dtype))
            skewness, influence = _projected_skewness(each(lambda draw: score(point, draw.data)), ranks)
            return skewness / 6, influence / 6

        # The fit's covariance with the statistic is the least favourable direction, one standard error long.
        errors = each(lambda draw: _as_vector(self._call("fit", draw.data))[0] - point)
        directions = product(ranks.T, jnp.where(jnp.isfinite(errors), errors, 0)) / len(ranks)

        def moved(job: tuple[Array, Array]) -> Array:
            parameters = rebuild(point + job[0])
            return each(lambda draw: self._draw(draw.key, parameters, data), evaluate=True)[:, job[1]]

        steps = _STEP * jnp.concatenate([-directions, directions])
        components = np.tile(np.arange(len(directions), dtype=np.int32), 2)
        values = lax.map(moved, (steps, components)).reshape(2, len(directions), -1)
        return _from_moves(*lax.stop_gradient((values, marks.T)))


def _is_float(leaf: Array) -> bool:
    return bool(jnp.issubdtype(leaf.dtype, jnp.floating))


def _shapes(data: Arrays) -> Tree[str]:
    return jax.tree.map(lambda leaf: f"shape {leaf.shape}", data)


def _as_vector(parameters: Arrays) -> tuple[Array, Callable[[Array], Arrays]]:
    """The floats among the parameters as one vector, and the way back. Integers are known constants."""
    leaves, tree = jax.tree.flatten(parameters)
    if not any(map(_is_float, leaves)):
        raise ValueError("BCa moves the parameters, so fit must return floats. Convert them with .astype(float).")
    vector, unravel = ravel_pytree([leaf if _is_float(leaf) else None for leaf in leaves])
    return vector, lambda at: jax.tree.unflatten(
        tree, [old if new is None else new for old, new in zip(leaves, unravel(at), strict=True)]
    )


def _standardized(columns: Array) -> Array:
    """Each column with mean 0 and variance 1, and with 0 for whatever is not finite."""
    valid = jnp.isfinite(columns)
    columns = unit_scaled(jnp.where(valid, columns, 0))[0]
    centred = jnp.where(valid, columns - columns.sum(axis=0) / nonzero(valid.sum(axis=0).astype(columns.dtype)), 0)
    variance = (centred**2).mean(axis=0)
    varies = variance > (16 * jnp.finfo(columns.dtype).eps) ** 2
    return jnp.where(varies, centred, 0) * lax.rsqrt(jnp.where(varies, variance, 1))


def _projected_skewness(scores: Array, ranks: Array) -> tuple[Array, Array]:
    """The skewness of the least favourable score, and each resample's influence on it.

    That score is the statistic's regression on all the scores.
    """
    scores = _standardized(scores)
    information = product(scores.T, scores)

    def projected(columns: Array) -> Array:
        # Parameters may repeat one another, as the two halves of a covariance matrix do.
        return product(scores, solve_symmetric(information, product(scores.T, columns))[0])

    fitted = projected(ranks)
    size = jnp.sqrt((fitted**2).mean(axis=0, keepdims=True))
    u = fitted / size
    skewness = (u**3).mean(axis=0, keepdims=True)
    turning = 3 * projected(u**2 - skewness * u) * (ranks - fitted) / size  # from the noise in the regression
    return skewness[0], u**3 - 3 * u - skewness * (1.5 * u**2 - 0.5) + turning


def _from_moves(values: Array, marks: Array) -> tuple[Array, Array]:
    """The acceleration and each resample's influence on it, from replicates at parameters moved down and up.

    `values` has the shape (2, components, resamples), and `marks` (components, marks).
    """
    valid = ~jnp.isnan(values)[:, :, None]
    below = jnp.where(valid, 0.5 - jnp.sign(gap(values[:, :, None], marks[None, :, :, None])) / 2, 0)
    shares = below.sum(axis=-1) / valid.sum(axis=-1).astype(below.dtype)
    scores = normal.quantile(shares)
    a, pull_back = jax.vjp(lambda z: _stretch(*z), scores)
    slopes = pull_back(jnp.ones_like(a))[0] * math.sqrt(2 * math.pi) * jnp.exp(scores**2 / 2)
    terms = slopes[..., None] * (below - shares[..., None])
    return a, jnp.where(valid & jnp.isfinite(terms), terms, 0).sum(axis=(0, 2)).T


def _stretch(before: Array, after: Array) -> Array:
    """The a for which a move of the parameters shifts each normal score z in proportion to 1 + a·z.

    That is BCa's model of the estimate. The line is fitted with weights that fall as the scores get noisy.
    """
    usable = jnp.isfinite(before) & jnp.isfinite(after)
    z, shift = jnp.where(usable, (before + after) / 2, 0), jnp.where(usable, before - after, 0)
    weights = usable * jnp.exp(-(z**2) / 4)

    def mean(values: Array) -> Array:
        return (weights * values).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)

    slope = mean((z - mean(z)) * shift) / mean((z - mean(z)) ** 2)
    return (slope / (mean(shift) - slope * mean(z)))[:, 0]
