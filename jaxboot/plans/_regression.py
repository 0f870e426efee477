"""Plans that keep a regression's predictors and redraw its errors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxboot._base import checks
from jaxboot._base.components import as_float, flatten
from jaxboot._base.status import Status, flag
from jaxboot._base.types import Arrays, DataFunction, Value
from jaxboot._compile.lapack import unsplit
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.linalg import linear_model, product, span
from jaxboot._numerics.reduce import nonzero
from jaxboot._resamples import Draws, NewData, Units, n_rows
from jaxboot.plans._plan import Plan, Sampler


class Regression(Plan):
    """For data (x, y): the same x, and the fitted values plus the errors that a subclass draws."""

    fit: DataFunction | None = None
    predict: DataFunction | None = None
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

    def sampler(self, data: Arrays) -> Sampler:
        x, y = self._split(data)
        fitted, residuals = self._decomposed(x, y)
        errors = self._errors(residuals)
        return lambda key: NewData((*x, (fitted + errors(key)).astype(y.dtype)))

    def units(self, data: Arrays) -> tuple[Units, ...]:
        return (Units(n_rows(data)),)

    def degrees_of_freedom(self, data: Arrays) -> Array | float:
        x, y = self._split(data)
        most = self._count_parameters(x, y)
        return y.size - (linear_model(x, y).independent.sum(dtype=np.int32) if self.fit is None else most)

    def _flags(self, data: Arrays, evaluate: Callable[[Draws | NewData], Array]) -> Array | int:
        """A component rests on errors that are never resampled if it moves when only those do."""
        x, y = lax.stop_gradient(self._split(data))
        basis = self._model(x, y)[1]
        if basis is None:
            return 0
        # Steps of unrelated sizes, so that no two rows cancel.
        steps = nonzero(jnp.ptp(y)) * (1 + jnp.sin(lax.iota(y.dtype, y.size) ** 2 + 1) / 2)
        hidden = self._always_fitted(basis, steps.astype(basis.dtype)).astype(y.dtype)
        moves = jnp.stack([jnp.zeros_like(y), hidden, steps])
        still, moved, shaken = jax.vmap(lambda move: evaluate(NewData((*x, y + move))))(moves)
        eps = jnp.finfo(still.dtype).eps
        noise = 4 * eps**0.5 * jnp.abs(shaken - still) + 16 * eps * jnp.abs(still)
        return flag(Status.FULL_LEVERAGE, hidden.any() & (jnp.abs(moved - still) > noise))

    def _always_fitted(self, basis: Array, errors: Array) -> Array:
        """The part of some errors that the model absorbs whole, and that no residual therefore shows."""
        return jnp.where(_freedom(basis) > 0, 0, errors)

    def _split(self, data: Arrays) -> tuple[tuple[Arrays, ...], Array]:
        response = data[-1] if type(data) is tuple and len(data) > 1 else None
        if not (isinstance(data, tuple) and isinstance(response, Array | np.ndarray) and response.ndim == 1):
            raise ValueError(
                f"plan {type(self).__name__} needs data as a tuple (x, y), with the response y last and a vector."
            )
        return data[:-1], faithful_floats(response)

    def _count_parameters(self, x: tuple[Arrays, ...], y: Array) -> int:
        if self.fit is None:
            p, cure = 1 + flatten(x, leading=1).shape[1], "Use fewer predictors."
        else:
            p = ravel_pytree(_called("fit", self.fit, *x, y))[0].size
            cure = "Pass leverage=False, and methods.T(df=...)."
        if p >= y.size:
            raise ValueError(f"The model has {p} parameters for {y.size} rows, which leaves no residuals. {cure}")
        return p

    def _decomposed(self, x: tuple[Arrays, ...], y: Array) -> tuple[Array, Array]:
        """The fitted values, and the residuals from which errors are drawn."""
        fitted, basis = self._model(x, y)
        return fitted, self._inflated(y - fitted, basis) if self.leverage and basis is not None else y - fitted

    def _inflated(self, residuals: Array, basis: Array) -> Array:
        """The residuals, with the variance back that fitting took from them."""
        free = _freedom(basis)
        return jnp.where(free > 0, residuals * nonzero(free) ** -0.5, 0)

    def _model(self, x: tuple[Arrays, ...], y: Array) -> tuple[Array, Array | None]:
        """The fitted values, and an orthonormal basis for the directions in which the parameters can move them."""
        if self.fit is None or self.leverage:
            self._count_parameters(x, y)
        if self.fit is None or self.predict is None:
            basis = linear_model(x, y).basis
            return y.mean() + product(basis, product(y - y.mean(), basis)), basis
        predict, parameters = self.predict, _called("fit", self.fit, *x, y)
        fitted = jnp.asarray(_called("predict", predict, parameters, *x))
        if fitted.shape != y.shape:
            raise ValueError(f"predict must return a value for each row, of shape {y.shape}, not {fitted.shape}.")
        if not self.leverage:
            return fitted, None
        flat, restore = ravel_pytree(parameters)
        slopes = jax.jacfwd(lambda moved: _called("predict", predict, restore(moved), *x))(as_float(flat))
        return fitted, span(slopes).basis


def _freedom(basis: Array) -> Array:
    """One less each row's leverage. It is 0 for a row that is fitted exactly, whose residual is rounding alone."""
    free = 1 - (basis**2).sum(axis=1)
    return jnp.where(free > 64 * jnp.finfo(free.dtype).eps, free, 0)


def _called(name: str, function: DataFunction, *args: object) -> Value:
    message = f"{name} cannot be traced by JAX. Write it with jax.numpy, or use stats.ols."
    with checks.traceable(message):
        return unsplit(function)(*args)
