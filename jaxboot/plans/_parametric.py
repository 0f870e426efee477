"""The parametric bootstrap: resamples are simulated from a fitted model."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxboot._base import checks
from jaxboot._numerics import normal
from jaxboot._numerics.empirical import Empirical
from jaxboot._numerics.reduce import HIGHEST, nonzero, unit_scaled
from jaxboot._resamples import NewData, Units
from jaxboot.plans._plan import Plan, Sampler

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

    fit: Callable[[Any], Any]
    simulate: Callable[[Array, Any], Any]
    log_density: Callable[[Any, Any], Any] | None = None

    has_rows: ClassVar[bool] = False

    def __post_init__(self) -> None:
        calls = {"fit": "(data)", "simulate": "(key, parameters)", "log_density": "(data, parameters)"}
        for name, call in calls.items():
            function = getattr(self, name)
            if not (callable(function) or (name == "log_density" and function is None)):
                raise TypeError(f"{name} must be a function {name}{call}, not {function!r}.")

    def _call(self, name: str, *arguments: Any) -> Any:
        message = (
            f"{name} cannot be traced by JAX. Write it with jax.numpy and jaxboot.random in place of NumPy "
            "or SciPy, and keep a size that sets a shape outside the data and the parameters."
        )
        with checks.traceable(message):
            return jax.tree.map(jnp.asarray, getattr(self, name)(*arguments))

    def _draw(self, key: Array, parameters: Any, like: Any) -> _Simulated:
        new = self._call("simulate", key, parameters)
        if jax.tree.flatten(_shapes(new)) != jax.tree.flatten(_shapes(like)):
            raise ValueError(
                f"simulate must return data of the same structure and shapes as data, {_shapes(like)}, "
                f"but returned {_shapes(new)}."
            )
        return _Simulated(jax.tree.map(lambda v, old: v.astype(old.dtype) if _is_float(old) else v, new, like), key)

    def sampler(self, data: Any) -> Sampler:
        parameters = self._call("fit", data)
        return lambda key: self._draw(key, parameters, data)

    def units(self, data: Any) -> tuple[Units, ...]:
        raise ValueError(
            "plan Parametric simulates whole data sets, so it has no rows to leave out or reweight, which this "
            "method needs. Use 'bca', 'double', or 'studentized' with its default standard_error or a function."
        )

    def acceleration(self, data: Any, replicates: Array, each: Callable[..., Any]) -> Array:
        point, rebuild = _as_vector(self._call("fit", data))
        draws = Empirical(replicates)
        marks = jax.vmap(draws.quantile)(normal.cdf(jnp.asarray(_MARKS, replicates.dtype)))
        # Coarse normal scores stand for the replicates, so that neither their scale nor their tails matter.
        ranks = jnp.sign(replicates - marks[:, None]).sum(axis=0)
        ranks = _standardized(jnp.where(jnp.isfinite(replicates), ranks, jnp.nan)).astype(point.dtype)

        if self.log_density is not None:
            score = jax.grad(lambda at, new: self._call("log_density", new, rebuild(at)).sum().astype(point.dtype))
            return _projected_skewness(each(lambda draw: score(point, draw.data)), ranks) / 6

        # The fit's covariance with the statistic is the least favourable direction, one standard error long.
        errors = each(lambda draw: _as_vector(self._call("fit", draw.data))[0] - point)
        directions = jnp.matmul(ranks.T, jnp.where(jnp.isfinite(errors), errors, 0), precision=HIGHEST) / len(ranks)

        def moved(job: tuple[Array, Array]) -> Array:
            parameters, own = rebuild(point + job[0]), marks[:, job[1], None]
            values = each(lambda draw: self._draw(draw.key, parameters, data), evaluate=True)[:, job[1]]
            signs = jnp.where(jnp.isfinite(values), jnp.sign(values - own), 0).sum(axis=-1)
            return normal.quantile(0.5 - signs / (2 * jnp.isfinite(values).sum().astype(signs.dtype)))

        steps = _STEP * jnp.concatenate([-directions, directions])
        components = np.tile(np.arange(len(directions), dtype=np.int32), 2)
        return lax.stop_gradient(_stretch(*jnp.split(lax.map(moved, (steps, components)), 2)))


def _is_float(leaf: Array) -> bool:
    return bool(jnp.issubdtype(leaf.dtype, jnp.floating))


def _shapes(data: Any) -> Any:
    return jax.tree.map(lambda leaf: f"shape {leaf.shape}", data)


def _as_vector(parameters: Any) -> tuple[Array, Callable[[Array], Any]]:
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


def _projected_skewness(scores: Array, ranks: Array) -> Array:
    """The skewness of the least favourable score, which is the statistic's regression on all the scores."""
    scores = _standardized(scores)
    information = jnp.matmul(scores.T, scores, precision=HIGHEST)
    # A pseudo-inverse lets parameters repeat one another, as the two halves of a covariance matrix do.
    inverse = jnp.linalg.pinv(information, rtol=float(jnp.finfo(scores.dtype).eps) ** 0.7, hermitian=True)
    fitted = jnp.linalg.multi_dot([scores, inverse, scores.T @ ranks], precision=HIGHEST)
    return (fitted**3).mean(axis=0) / (fitted**2).mean(axis=0) ** 1.5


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
