"""The wild cluster bootstrap test of one coefficient, with the null imposed, and the interval that inverts it."""

import numbers
from collections.abc import Callable, Hashable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.status import Status, flag
from jaxboot._base.table import Table
from jaxboot._base.types import AnyArray, Arrays, Data, Key, Level, Numeric
from jaxboot._compile.staging import staged
from jaxboot._engine.resampling import require_memory
from jaxboot._hypotheses.null_draws import toward
from jaxboot._hypotheses.step_down import upper_tail
from jaxboot._inference.arguments import as_data, as_level
from jaxboot._inference.results import Interval, TestResult
from jaxboot._numerics.cluster_sums import Clustered, refit
from jaxboot._numerics.integers import faithful_floats
from jaxboot._numerics.layout import take
from jaxboot._numerics.linalg import linear_model, product
from jaxboot._numerics.reduce import nonzero, root, unit_scaled
from jaxboot._numerics.roots import find_root
from jaxboot._numerics.tiling import tiled_map
from jaxboot.plans import Cluster
from jaxboot.plans._wild import LAWS, Law, as_clusters
from jaxboot.random._cipher import Domain, as_key, derive
from jaxboot.stats._ols import Ols

_FEWEST = 5  # clusters, below which the test's size was far from its level
_FARTHEST = 14.0  # the inverse hyperbolic sine of a t beyond which a limit counts as infinite
_SIDES = {"two-sided": "two-sided", "greater": "lower", "less": "upper"}


class WildClusterTest(TestResult):
    """A `TestResult` whose `statistic` is the cluster-robust t.

    `interval` holds the coefficient's estimate and the values that the test does not reject. `standard_error` is
    the cluster-robust one, and `n_resamples` counts the sets of multipliers that were used.

    >>> x = np.arange(24.0)
    >>> result = jb.wild_cluster_test(x, 2 * x + np.sin(x), x // 3, coefficient=0, key=0)
    >>> bool(result.interval.low < 2 < result.interval.high)
    True
    """

    interval: Interval = Interval(np.nan, np.nan)
    standard_error: Numeric = np.nan
    n_resamples: int = 0

    def _table(self) -> Table:
        test, limits = super()._table(), self.interval._table()
        if np.ndim(self.interval.level):
            return test
        shown = {name: limits.columns[name] for name in ("estimate", "low", "high")}
        return Table(
            {**shown, **test.columns}, f"{test.title}, with {100 * self.interval.level:.6g}% limits", test.notes
        )


def wild_cluster_test(
    x: Data,
    y: ArrayLike,
    clusters: ArrayLike,
    *,
    coefficient: Hashable,
    null: Numeric = 0.0,
    alternative: str = "two-sided",
    level: Level = 0.95,
    multipliers: str = "webb",
    intercept: bool = True,
    n_resamples: int = 9999,
    key: Key,
    batch_size: int | None = None,
) -> WildClusterTest:
    """The wild cluster bootstrap test, as a pure function. See `jaxboot.wild_cluster_test`.

    Pass `clusters` as a NumPy array where you can. Traced labels are slower, and are never enumerated. The
    limits carry no gradient.

    >>> x = jnp.arange(24.0)
    >>> result = jb.core.wild_cluster_test(x, x + jnp.sin(x), np.arange(24) // 3, coefficient=0, key=jax.random.key(0))
    >>> bool(result.p_value < 0.01)
    True
    """
    given = as_data(x)
    if isinstance(given, dict) and coefficient not in given and not is_traced(given):  # else JAX has sorted the names
        coefficient = list(given)[_position(coefficient, len(given), list(given))]
    model, groups = Ols(intercept), as_clusters(clusters)
    predictors, response = model.arrange((given, as_data(y)))
    if np.ndim(null):
        raise ValueError(f"null must be one number, the coefficient's value, but has shape {np.shape(null)}.")
    return staged(
        _test,
        _tested_last(predictors, coefficient),
        response,
        groups,
        model.intercept,
        null if is_traced(null) else np.asarray(null, float),
        as_level(level),
        checks.alternative(alternative),
        checks.choice("multipliers", multipliers, LAWS),
        checks.whole("n_resamples", n_resamples),
        as_key(key),
        checks.optional_size("batch_size", batch_size),
    )


def _position(coefficient: Hashable, count: int, names: list[Hashable] | None = None) -> int:
    if (
        isinstance(coefficient, bool)
        or not isinstance(coefficient, numbers.Integral)
        or not -count <= int(coefficient) < count
    ):
        choices = f"one of {names}, or " if names else ""
        raise ValueError(
            f"coefficient={coefficient!r} is no column of x. Pass {choices}a number from 0 to {count - 1}."
        )
    return int(coefficient) % count


def _tested_last(x: Arrays, coefficient: Hashable) -> list[AnyArray]:
    """The predictors in blocks, the last of which is the column under test."""
    if isinstance(x, dict):
        name = str(coefficient)
        if name not in x or np.shape(x[name])[1:] not in ((), (1,)):
            raise ValueError(f"coefficient={coefficient!r} must name a single column of x, among {list(x)}.")
        return jax.tree.leaves([{other: column for other, column in x.items() if other != name}, x[name]])
    (table,) = jax.tree.leaves(x)
    table = table.reshape(len(table), -1)
    place = _position(coefficient, table.shape[1])
    return [table[:, np.append(np.delete(np.arange(table.shape[1]), place), place)]]


def _multipliers(
    law: Law, room: int, count: int, key: Key, dtype: np.dtype
) -> tuple[Callable[[Array], Array], int, bool]:
    """A function from a resample's number to its multipliers, how many there are, and whether they are all."""
    base = len(law.values)
    if law.share is None and room < 32 and base**room <= count:
        powers = base ** np.arange(room, dtype=np.int32)
        return lambda b: take(jnp.asarray(law.values, dtype), b // powers % base), base**room, True
    return lambda b: law.draw(derive(key, Domain.RESAMPLE, b.astype(np.uint32)), room, dtype), count, False


def _null_statistics(
    scores: Array, slopes: Array, draw: Callable[[Array], Array], real: Array, count: int, batch_size: int | None
) -> Callable[[Array], Array]:
    """A function from some observed t's to those of all resamples under the null values that would give them.

    With the null imposed, the residuals' scores are `scores + t·slopes`. A resample's numerator and cluster scores
    are linear in them, so five numbers give its t under any null value (Roodman and others 2019).
    """

    def five(number: Array) -> Array:
        multipliers = draw(number)
        (n0, s0), (n1, s1) = (refit(multipliers, part, slopes[:, None], slice(-1, None)) for part in (scores, slopes))
        found = jnp.stack([n0[0], n1[0], (s0 * s0).sum(), 2 * (s0 * s1).sum(), (s1 * s1).sum()])
        # Equal multipliers give back the observed t, and rounding must not break that tie.
        same = ((multipliers == multipliers[0]) | ~real).all()
        return jnp.where(same, jnp.zeros_like(found).at[1].set(jnp.sign(multipliers[0])).at[2].set(1), found)

    require_memory(count, 6 * scores.dtype.itemsize)
    n0, n1, a, b, c = tiled_map(five, count, batch_size).T[:, :, None]
    return lambda t: (n0 + n1 * t[None]) / root(jnp.maximum(a + (b + c * t[None]) * t[None], 0))


def _rejected_from(p_value: Callable[[Array], Array], errors: Array, alternative: str) -> Array:
    """For each error rate, the least t above and the greatest below at which the test rejects, on a new first axis."""
    signs = np.repeat([1.0, -1.0], errors.size).astype(errors.dtype)
    rates = jnp.tile(errors.ravel(), 2) + 4 * jnp.finfo(errors.dtype).eps
    start = jnp.full_like(rates, 0 if alternative == "two-sided" else -_FARTHEST)
    found = find_root(
        lambda u: jnp.where(p_value(signs * jnp.sinh(u)) <= rates, 1, -1).astype(u.dtype), start, _FARTHEST
    )
    open_ended = np.repeat([alternative == "less", alternative == "greater"], errors.size)
    return (signs * jnp.where(open_ended, jnp.inf, jnp.sinh(jnp.maximum(found, start)))).reshape(2, *errors.shape)


def _test(
    x: list[Array],
    y: Array,
    groups: Cluster,
    intercept: bool,
    null: Array,
    level: Array,
    alternative: str,
    law: str,
    most: int,
    key: Key,
    batch_size: int | None,
) -> WildClusterTest:
    y, of_row = faithful_floats(y), groups._codes(y)
    basis, mixture, independent = linear_model(x, y, intercept)
    dtype, eps, tested = basis.dtype, jnp.finfo(basis.dtype).eps, basis[:, -1]
    centred, size = unit_scaled((y - y.mean() * intercept).astype(dtype))
    along = product(centred, basis)
    sums, residuals = Clustered(basis, of_row, groups._n_groups), centred - product(basis, along)
    scores, slopes = sums.scores(residuals), sums.scores(tested)

    # Here a t has the plain sandwich `error` for its denominator. The usual factor is common to all of them.
    spread = root((scores[:, -1] ** 2).sum())
    estimate, error = size * mixture[-1, -1] * along[-1], size * mixture[-1, -1] * spread
    clusters, spare = (jnp.asarray(v, dtype) for v in (groups.degrees_of_freedom(y) + 1, len(y) - independent.sum()))
    factor = jnp.sqrt(clusters / (clusters - 1) * (len(y) - 1) / spare)
    t = (estimate - null.astype(dtype)) / error

    draw, count, exact = _multipliers(LAWS[law], groups._n_groups, most, key, dtype)
    real = lax.iota(dtype, groups._n_groups) < clusters
    under_null = _null_statistics(scores / nonzero(spread), slopes, draw, real, count, batch_size)

    def p_value(t: Array) -> Array:
        return upper_tail(
            toward(t, alternative), toward(under_null(t), alternative), eps**0.7 * jnp.abs(t), exact=exact
        )

    def noise(p: Array) -> Array:
        return jnp.zeros_like(p) if exact else jnp.sqrt(p * (1 - p) / count)

    rate = 1 - jnp.asarray(level, dtype)
    rates = jnp.stack([rate] if exact else [rate, jnp.maximum(rate - noise(rate), 1 / (count + 1)), rate + noise(rate)])
    ends = lax.stop_gradient(estimate - error * _rejected_from(p_value, rates, alternative))
    mc_error = jnp.where(jnp.isfinite(ends[:, 0]), jnp.abs(ends[:, -1] - ends[:, len(rates) // 2]) / 2, 0)

    invalid = ~(independent[-1] & jnp.isfinite(estimate + null.astype(dtype)) & (spare > 0) & (clusters > 1))
    unbounded = (jnp.isinf(ends[:, 0]).sum(axis=0) > (alternative != "two-sided")) & ~invalid
    scarce = (rate * (count + 1) < 1) & (not exact)
    doubts = (
        flag(Status.DEGENERATE, jnp.abs(residuals).max() <= 64 * eps * (1 + jnp.abs(y.mean()) / size))
        | flag(Status.FULL_LEVERAGE, jnp.abs(sums.absorbed(lax.stop_gradient(tested))).max() > eps**0.3)
        | flag(Status.SMALL_SAMPLE, clusters < _FEWEST)
    )
    status = jnp.where(
        invalid,
        flag(Status.INVALID, True),
        doubts | flag(Status.TOO_FEW_RESAMPLES, scarce) | flag(Status.UNBOUNDED, unbounded & ~scarce),
    )
    t, p, estimate, error, ends = (
        jnp.where(invalid, jnp.nan, v) for v in (t, p_value(t[None])[0], estimate, error, ends)
    )
    method = "exact wild cluster" if exact else "wild cluster"
    low, high = ends[:, 0]
    interval = Interval(
        low, high, estimate, level, method, status, (mc_error[0], mc_error[1]), side=_SIDES[alternative]
    )
    return WildClusterTest(
        t / factor,
        p,
        noise(p),
        lax.reduce_or(status.ravel(), (0,)),
        p,
        alternative,
        method,
        interval=interval,
        standard_error=error * factor,
        n_resamples=count,
    )
