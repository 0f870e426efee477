"""Bootstrap estimates of a learner's error on new data (Efron 1983; Efron and Tibshirani 1997)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import checks
from jaxboot._base.components import as_float
from jaxboot._base.record import Record
from jaxboot._base.status import Status, flag
from jaxboot._base.table import Table, Tabular
from jaxboot._base.types import AnyArray, Arrays, Data, Key, T
from jaxboot._compile.staging import staged
from jaxboot._inference.arguments import as_data
from jaxboot._inference.results import Flagged
from jaxboot._inference.task import loop_sizes
from jaxboot._numerics.tiling import tiled_map, vectorize
from jaxboot.plans import Paired
from jaxboot.random._cipher import Domain, as_key, derive

_IN_BAG = 0.632  # about 1 − 1/e, the chance that a resample holds a given row


class PredictionError(Flagged, Tabular, Record):
    """Estimates of the mean loss on new data. See `prediction_error` for their formulas.

    `n_failed` counts the resamples left out because a loss was not finite.

    >>> result = jb.prediction_error(lambda x, y: y.mean(), lambda m, x: m + 0 * x, [1, 2, 3], [1, 2, 6], key=0)
    >>> bool(result.apparent < result.e632 < result.out_of_bag)
    True
    """

    apparent: AnyArray | float
    optimism_corrected: AnyArray | float
    out_of_bag: AnyArray | float
    e632: AnyArray | float
    e632_plus: AnyArray | float
    optimism: AnyArray | float
    no_information: AnyArray | float
    relative_overfitting: AnyArray | float
    n_failed: AnyArray | int
    status: AnyArray | int
    n_resamples: int
    resamples_needed: AnyArray | int = 0
    key: Key | None = None

    def _table(self) -> Table:
        names = ("apparent", "optimism_corrected", "out_of_bag", "e632", "e632_plus", "no_information")
        columns: dict[str, Any] = {"estimate": names, "error": [float(getattr(self, name)) for name in names]}
        return Table(columns, f"Prediction error from {self.n_resamples:,} resamples", self.notes)


def _differences(y: Array, predicted: Array) -> Array:
    """A row of differences for each observation. A single column counts as a vector."""
    y, predicted = (as_float(values).reshape(len(values), -1) for values in (y, predicted))
    if y.shape != predicted.shape:
        raise ValueError(
            f"predict gives {predicted.shape[1]} value(s) a row and y has {y.shape[1]}. "
            "Return predictions shaped like y, or pass a loss(y, predicted) of your own."
        )
    return y - predicted


def _squared(y: Array, predicted: Array) -> Array:
    return (_differences(y, predicted) ** 2).sum(axis=1)


def _absolute(y: Array, predicted: Array) -> Array:
    return jnp.abs(_differences(y, predicted)).sum(axis=1)


def _zero_one(y: Array, predicted: Array) -> Array:
    return jnp.sign(_absolute(y, predicted))  # unlike a comparison, this keeps a NaN


_LOSSES = {"squared": _squared, "absolute": _absolute, "zero_one": _zero_one}


def prediction_error(
    fit: Callable[..., object],
    predict: Callable[..., Arrays],
    x: Data,
    y: Data,
    *,
    loss: str | Callable[..., AnyArray] = "squared",
    n_resamples: int = 999,
    key: Key,
    batch_size: int | None = None,
) -> PredictionError:
    """A learner's mean loss on new data, estimated by refitting it to resamples of the rows.

    - `apparent` is the loss on the training data, and is too low.
    - `optimism_corrected` adds the `optimism`: a refit's loss on the data less that on its resample, averaged.
    - `out_of_bag` scores each row by the refits that did not see it, then averages over the rows.
    - `e632` is 0.368·apparent + 0.632·out_of_bag.
    - `e632_plus` caps out_of_bag at γ, the `no_information` loss over all pairs of a response and a prediction,
      and gives it the weight 0.632/(1 − 0.368·R). The `relative_overfitting` R is
      (capped − apparent)/(γ − apparent), or 0 if that is not positive (Efron and Tibshirani 1997).

    Args:
        fit: A JAX function `fit(x, y)` that returns the model as any pytree of arrays.
        predict: A JAX function `predict(model, x)` that returns a prediction for each row.
        x: The features: an array with a row for each observation, or a dict of columns.
        y: The responses, with the same rows.
        loss: "squared", "absolute", "zero_one", or a function `loss(y, predicted)` that returns a loss for each row.
        n_resamples: The number of refits.
        key: The random key.
        batch_size: How many refits run side by side. The default bounds memory.

    >>> slope = lambda x, y: (x @ y) / (x @ x)
    >>> lsat, gpa = np.array([576, 635, 558, 578, 666]), np.array([3.39, 3.30, 2.81, 3.03, 3.44])
    >>> result = jb.prediction_error(slope, lambda b, x: b * x, lsat, gpa, key=0)
    >>> print(f"{result.apparent:.3f}")
    0.030
    """
    for name, function, form in (("fit", fit, "fit(x, y)"), ("predict", predict, "predict(model, x)")):
        if not callable(function):
            raise TypeError(f"{name} must be a function {form}, not a {type(function).__name__}.")
    if not callable(loss):
        loss = _LOSSES[checks.choice("loss", loss, _LOSSES)]
    x, y = as_data(x), as_data(y)
    lengths = [leaf.shape[0] if leaf.ndim else 0 for leaf in jax.tree.leaves((x, y))]
    if len(set(lengths)) != 1 or lengths[0] < 2:
        raise ValueError(f"x and y must have the same number of rows, at least 2, but have {lengths}.")
    message = (
        "fit, predict and loss are compiled, so they must use jax.numpy rather than NumPy or scikit-learn, "
        "and jnp.where rather than `if` or a boolean index. The cause above shows the line."
    )
    with checks.traceable(message):
        return staged(_estimates, fit, predict, loss, x, y, as_key(key), *loop_sizes(n_resamples, batch_size))


def _estimates(
    fit: Callable[..., object],
    predict: Callable[..., Arrays],
    loss: Callable[..., AnyArray],
    x: Arrays,
    y: Arrays,
    key: Array,
    n_resamples: int,
    batch_size: int | None,
) -> PredictionError:
    n = len(jax.tree.leaves(y)[0])

    def predictions(training: tuple[Arrays, Arrays]) -> Arrays:
        predicted = predict(fit(*training), x)
        shapes = [jnp.shape(leaf) for leaf in jax.tree.leaves(predicted)]
        if not shapes or any(shape[:1] != (n,) for shape in shapes):
            raise ValueError(f"predict must return a prediction for each of the {n} rows of x, not shapes {shapes}.")
        return predicted

    def losses(y: Arrays, predicted: Arrays) -> Array:
        values = as_float(loss(y, predicted))
        if values.shape not in ((n,), (n, 1)):
            raise ValueError(f"loss must return one value for each of the {n} rows, not the shape {values.shape}.")
        return values.reshape(n)

    fitted = predictions((x, y))
    apparent = losses(y, fitted).mean()

    def against_response(row: Array) -> Array:
        return losses(jax.tree.map(lambda v: jnp.broadcast_to(v[row], v.shape), y), fitted).mean()

    no_information = tiled_map(against_response, n).mean()
    sampler = Paired().sampler((x, y))

    def refit(number: Array) -> tuple[Array, ...]:
        rows: Any = sampler(derive(key, Domain.RESAMPLE, number))
        values, counts = losses(y, predictions(rows[0].take((x, y)))), rows[0].counts(n, apparent.dtype)
        finite = jnp.isfinite(values).all()
        used = finite & (number < n_resamples)
        values, absent = jnp.where(used, values, 0), used & (counts == 0)
        return used, ((1 - counts) * values).mean(), absent, jnp.where(absent, values, 0)

    n_used, optimism, absences, totals = _summed(refit, n_resamples, batch_size)
    out_of_bag = (totals / jnp.maximum(absences, 1)).sum() / (absences > 0).sum().astype(totals.dtype)
    optimism = optimism / n_used
    capped = jnp.minimum(out_of_bag, no_information)
    overfitting = jnp.where(capped > apparent, (capped - apparent) / (no_information - apparent), 0)

    finite = [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves((x, y, apparent))]
    valid = jnp.stack(finite).all() & (n_used >= n_resamples - n_resamples // 2)
    unscored = valid & (absences == 0).any()
    figures = {
        "optimism_corrected": apparent + optimism,
        "out_of_bag": out_of_bag,
        "e632": apparent + _IN_BAG * (out_of_bag - apparent),
        "e632_plus": apparent + _IN_BAG / (1 - (1 - _IN_BAG) * overfitting) * (capped - apparent),
        "optimism": optimism,
        "relative_overfitting": overfitting,
    }
    return PredictionError(
        **{name: jnp.where(valid, value, jnp.nan) for name, value in figures.items()},
        apparent=apparent,
        no_information=no_information,
        n_failed=n_resamples - n_used,
        status=flag(Status.INVALID, ~valid)
        | flag(Status.FAILED_REPLICATES, valid & (n_used < n_resamples))
        | flag(Status.TOO_FEW_RESAMPLES, unscored),
        n_resamples=n_resamples,
        # With so many, the chance that some row is in every resample is below 1%.
        resamples_needed=unscored * np.int32(np.ceil(np.log(0.01 / n) / np.log1p(-((1 - 1 / n) ** n)))),
    )


def _summed(function: Callable[[Array], T], count: int, batch_size: int | None) -> T:
    """The sums of `function` over the numbers below `count`, a tile at a time. It must give zeros beyond them."""
    on_tile, size = vectorize(function, np.int32(0), count, batch_size)

    def sums(tile: Array) -> T:
        results = on_tile(tile * size + lax.iota(np.int32, size))
        return jax.tree.map(lambda v: v.sum(axis=0, dtype=np.int32 if v.dtype == bool else None), results)

    zeros = jax.tree.map(jnp.zeros_like, sums(jnp.int32(0)))
    tiles = np.int32(-(-count // size))
    return lax.fori_loop(np.int32(0), tiles, lambda tile, total: jax.tree.map(jnp.add, total, sums(tile)), zeros)
