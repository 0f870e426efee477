"""Least squares as a function of means."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxboot._base.components import as_float
from jaxboot._numerics.reduce import unit_scaled
from jaxboot.stats._means import Finish, FromMeans
from jaxboot.stats._shapes import two_samples


class Ols(FromMeans):
    """Least-squares coefficients of y on the columns of x, for data (x, y). The intercept comes first.

    `ols(intercept=False)` fits without one. Collinear columns give NaN, so such resamples count as failed.

    >>> np.round(jb.stats.ols([0, 1, 2], [1, 3, 5]), 3).tolist()
    [1.0, 2.0]
    """

    intercept: bool = True
    default_plan: ClassVar[str] = "paired"

    def __call__(self, *data: Any, weights: Any = None, intercept: bool | None = None) -> Any:
        statistic = self if intercept is None else Ols(intercept)
        return FromMeans.__call__(statistic, *data, weights=weights) if data else statistic

    def arrange(self, data: Any) -> Any:
        x, y = two_samples(data, "ols")
        if x.ndim not in (1, 2) or y.ndim != 1:
            raise ValueError(f"statistic 'ols' takes a matrix x and a vector y, not {x.shape} and {y.shape}.")
        count = (x.shape[1] if x.ndim == 2 else 1) + self.intercept
        if len(x) != len(y) or len(x) < count:
            raise ValueError(f"'ols' needs paired rows, and at least {count} of them to fit {count} coefficients.")
        return x, y

    def _expand(self, *data: Any) -> tuple[Any, Finish]:
        x, y = map(as_float, data)
        x = x.reshape(x.shape[0], -1).astype(jnp.result_type(x, y))
        n, eps = x.shape[0], jnp.finfo(x.dtype).eps
        centre = lax.stop_gradient(x.mean(axis=0)) * self.intercept
        design = jnp.column_stack([jnp.ones(n, x.dtype), x - centre]) if self.intercept else x
        p = design.shape[1]

        # The normal equations square the condition number, so they are formed in a basis that is orthonormal
        # on the data, and for the residuals of its own fit.
        design, scale = unit_scaled(design)
        triangle = jnp.linalg.qr(lax.stop_gradient(design), mode="r") / n**0.5
        full_rank = jnp.abs(jnp.diag(triangle)).min() > 64 * eps
        basis = solve_triangular(triangle, design.T, trans=1).T
        fitted = lax.stop_gradient((basis * y[:, None]).mean(axis=0))
        residuals = y - (basis * fitted).sum(axis=1)
        rows, columns = np.tril_indices(p)
        entry = np.zeros((p, p), np.int32)
        entry[rows, columns] = entry[columns, rows] = np.arange(rows.size)

        def finish(means: Any, _: Any) -> Array:
            factor = jnp.linalg.cholesky(means["gram"][entry])
            slopes = solve_triangular(triangle, fitted + cho_solve((factor, True), means["moment"])) / scale
            if self.intercept:
                slopes = slopes.at[0].add(-(slopes[1:] * centre).sum())
            return jnp.where(full_rank & (jnp.diag(factor).min() ** 2 > 256 * eps), slopes, jnp.nan)

        return {"gram": basis[:, rows] * basis[:, columns], "moment": basis * residuals[:, None]}, finish


ols = Ols()
