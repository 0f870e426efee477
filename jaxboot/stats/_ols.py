"""Least squares as a function of means."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._base.types import Arrays, Value
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.linalg import linear_model, solve_symmetric
from jaxboot._resamples import Draws, NewData
from jaxboot._resamples.refitted import Refitted
from jaxboot.stats._coefficients import Coefficients
from jaxboot.stats._means import BoundMeans, Finish, FromMeans
from jaxboot.stats._statistic import Bound


class Ols(Coefficients, FromMeans):
    """Least-squares coefficients of y on the columns of x, for data (x, y). The intercept comes first.

    If x is a frame or a dict, they come as a dict by column name, with "intercept". `ols(intercept=False)` fits
    without one. Collinear columns are an error in the data, and fail a resample that has them.

    >>> np.round(jb.stats.ols([0, 1, 2], [1, 3, 5]), 3).tolist()
    [1.0, 2.0]
    >>> round(float(jb.stats.ols({"dose": [0, 1, 2]}, [1, 3, 5])["dose"]), 3)
    2.0
    """

    def _expand(self, *data: Arrays) -> tuple[Arrays, Finish]:
        x, y = data[0], faithful_floats(jax.tree.leaves(data)[-1])
        # The normal equations square the condition number, so they are formed in a basis that is orthonormal
        # on the data, and for the residuals of its own fit.
        model = linear_model(x, y, self.intercept)
        basis, mixture = model.basis * len(y) ** 0.5, model.mixture * len(y) ** 0.5
        fitted = lax.stop_gradient((basis * y[:, None]).mean(axis=0))
        residuals = y - (basis * fitted[None]).sum(axis=1)
        rows, columns = np.tril_indices(len(mixture))
        entry = np.zeros(mixture.shape, np.int32)
        entry[rows, columns] = entry[columns, rows] = np.arange(rows.size)

        def finish(means: dict[str, Array], _: tuple[Array, ...]) -> Value:
            step, regular = solve_symmetric(means["gram"][entry], means["moment"], 256 * jnp.finfo(basis.dtype).eps)
            coefficients = (mixture * (fitted + step)[None]).sum(axis=1)
            return self._labelled(jnp.where(regular, coefficients, jnp.nan), x)

        return {"gram": basis[:, rows] * basis[:, columns], "moment": basis * residuals[:, None]}, finish

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundOls(self, data, observed, separate)


class _BoundOls(BoundMeans):
    statistic: Ols

    def _refit(self, draw: NewData) -> tuple[Value, Array] | None:
        if not (isinstance(draw, Refitted) and self.statistic.intercept):
            return None
        value, error = (self.statistic._labelled(part, self.data[0]) for part in draw.least_squares())
        return value, flatten(error)


ols = Ols()
