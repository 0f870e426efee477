"""Least squares as a function of means."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._base.types import Arrays, Value
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.linalg import linear_model, product, solve_symmetric
from jaxboot._numerics.reduce import nonzero, root, unit_scaled
from jaxboot._resamples import Draws, NewData
from jaxboot._resamples.refitted import Refitted
from jaxboot.stats._coefficients import Coefficients
from jaxboot.stats._means import BoundMeans, Finish, FromMeans
from jaxboot.stats._statistic import Bound
from jaxboot.stats._streamed import Moments, Streamed, powers, width_of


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

    def _streamed(self, x: Arrays, y: Array) -> Streamed:
        count = width_of((x, y))
        factors = [(), *powers(count, 1)]
        terms = [tuple(sorted(a + b)) for a in factors for b in factors]

        def finish(m: Moments) -> Value:
            frame = m.where(count)
            # A row for the intercept, each predictor and y, as a mixture of 1 and the offsets.
            design = jnp.diag(jnp.append(1, frame.unit)).at[1:, 0].set(frame.origin)[1 - self.intercept :]
            design = design.at[:, 1:].multiply((frame.high > frame.low) | self.intercept)  # a constant has no offsets
            gram = m.of(terms).reshape(count + 1, count + 1)
            return self._labelled(_fitted(design, gram), x)

        return Streamed([*jax.tree.leaves(x), y], terms, finish)

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        return _BoundOls(self, data, observed, separate)


def _fitted(design: Array, gram: Array) -> Array:
    """The coefficients of the last row of `design` on the others, given the mean products of what they mix."""
    # The predictor that is most nearly constant takes the origins out of all the other rows, as an intercept does.
    origins, spreads = design[:, 0], jnp.abs(design[:, 1:]).sum(axis=1)
    pivot = jnp.argmin(jnp.where(origins == 0, jnp.inf, spreads / nonzero(jnp.abs(origins)))[:-1])
    here = jnp.arange(len(design)) == pivot
    shares = jnp.where(here | (origins[pivot] == 0), 0, origins / nonzero(origins[pivot]))
    moved = (design - shares[:, None] * design[pivot]).at[:, 0].set(jnp.where(shares == 0, origins, 0))
    rows, scale = unit_scaled(moved, axis=1)
    squares = product(product(rows, gram), rows.T)
    norms = nonzero(root(jnp.diagonal(squares)))
    squares, scale = squares / norms[:, None] / norms[None], scale * norms
    slopes, regular = solve_symmetric(squares[:-1, :-1], squares[:-1, -1], 256 * jnp.finfo(gram.dtype).eps)
    slopes = slopes * scale[-1] / scale[:-1]
    return jnp.where(regular, slopes + here[:-1] * (shares[-1] - (shares[:-1] * slopes).sum()), jnp.nan)


class _BoundOls(BoundMeans):
    statistic: Ols

    def _refit(self, draw: NewData) -> tuple[Value, Array] | None:
        if not (isinstance(draw, Refitted) and self.statistic.intercept):
            return None
        value, error = (self.statistic._labelled(part, self.data[0]) for part in draw.least_squares())
        return value, flatten(error)


ols = Ols()
