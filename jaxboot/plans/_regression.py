"""Plans that keep a regression's predictors and redraw its errors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxboot._base import checks
from jaxboot._base.components import as_float, flatten
from jaxboot._numerics.reduce import HIGHEST, unit_scaled
from jaxboot._resamples import NewData, Units, n_rows
from jaxboot.plans._plan import Plan, Sampler


class Regression(Plan):
    """For data (x, y): the same x, and the fitted values plus the errors that a subclass draws."""

    fit: Callable[..., Any] | None = None
    predict: Callable[..., Any] | None = None
    leverage: bool = True

    def __post_init__(self) -> None:
        if not (self.fit is self.predict is None or (callable(self.fit) and callable(self.predict))):
            raise TypeError(
                "fit and predict must be the functions fit(x, y) and predict(parameters, x). "
                "Leave out both for least squares with an intercept."
            )

    def _errors(self, residuals: Array) -> Callable[[Array], Array]:
        """A function from a key to the errors of one resample."""
        raise NotImplementedError

    def sampler(self, data: Any) -> Sampler:
        x, y = self._split(data)
        if self.fit is None or self.leverage:
            self.degrees_of_freedom(data)
        fitted, basis = _least_squares(x, y) if self.fit is None else self._own_model(x, y)
        residuals = y - fitted
        if self.leverage:
            # A row of leverage 1 is fitted exactly, and its residual is rounding alone.
            free = 1 - (basis**2).sum(axis=1)
            informative = free > 64 * jnp.finfo(free.dtype).eps
            residuals *= informative * jnp.where(informative, free, 1) ** -0.5
        errors = self._errors(residuals)
        return lambda key: NewData((*x, (fitted + errors(key)).astype(y.dtype)))

    def units(self, data: Any) -> tuple[Units, ...]:
        return (Units(n_rows(data)),)

    def degrees_of_freedom(self, data: Any) -> Any:
        x, y = self._split(data)
        p = 1 + flatten(x, leading=1).shape[1] if self.fit is None else ravel_pytree(self._parameters(x, y))[0].size
        if p >= y.size:
            cure = "Use fewer predictors." if self.fit is None else "Pass leverage=False, and methods.T(df=...)."
            raise ValueError(f"The model has {p} parameters for {y.size} rows, which leaves no residuals. {cure}")
        return y.size - p

    def _split(self, data: Any) -> tuple[tuple[Any, ...], Array]:
        if type(data) is not tuple or len(data) < 2 or getattr(data[-1], "ndim", None) != 1:
            raise ValueError(
                f"plan {type(self).__name__} needs data as a tuple (x, y), with the response y last and a vector."
            )
        return data[:-1], as_float(data[-1])

    def _parameters(self, x: tuple[Any, ...], y: Array) -> Any:
        return _called("fit", self.fit, *x, y)

    def _own_model(self, x: tuple[Any, ...], y: Array) -> tuple[Array, Any]:
        """The fitted values, and a basis for the directions in which the parameters can move them."""
        parameters = self._parameters(x, y)
        fitted = jnp.asarray(_called("predict", self.predict, parameters, *x))
        if fitted.shape != y.shape:
            raise ValueError(f"predict must return a value for each row, of shape {y.shape}, not {fitted.shape}.")
        if not self.leverage:
            return fitted, None
        flat, restore = ravel_pytree(parameters)
        slopes = jax.jacfwd(lambda moved: _called("predict", self.predict, restore(moved), *x))(as_float(flat))
        return fitted, _basis(slopes)


def _called(name: str, function: Any, *args: Any) -> Any:
    message = f"{name} cannot be traced by JAX. Write it with jax.numpy, or use stats.ols."
    with checks.traceable(message):
        return function(*args)


def _basis(design: Array) -> Array:
    """Orthonormal columns that span those of `design`, with a column of zeros for each redundant one."""
    directions, sizes, _ = jnp.linalg.svd(unit_scaled(design)[0], full_matrices=False)
    return directions * (sizes > 16 * jnp.finfo(sizes.dtype).eps * sizes[0])[None]


def _least_squares(x: tuple[Any, ...], y: Array) -> tuple[Array, Array]:
    columns = flatten(x, leading=1)
    columns = columns.astype(jnp.result_type(columns, y))
    basis = _basis(jnp.column_stack([jnp.ones_like(y), columns - columns.mean(axis=0, keepdims=True)]))
    along = jnp.dot(y - y.mean(), basis, precision=HIGHEST)
    return y.mean() + jnp.dot(basis, along, precision=HIGHEST), basis
