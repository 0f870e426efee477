"""Very many tiny binomial regressions at once, by Newton's method.

The last axis of every array runs over the data sets, so that each operation is a long vector one. The axis
before it runs over the groups of a data set.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._numerics.elementary import log
from jaxboot._numerics.reduce import nonzero
from jaxboot._problems.dose.models import Rate

_MOST_STEPS = 100
_MOST_UNROLLED = 12


def total(values: Array) -> Array:
    """The sum over the first axis. A few slices added together fuse and vectorise, and a reduction does not."""
    return sum(values[1:], values[0]) if len(values) <= _MOST_UNROLLED else values.sum(axis=0)


class Orthogonal(NamedTuple):
    """Columns made orthogonal under weights. A column that adds nothing to those before it has precision 0."""

    columns: list[Array]
    multipliers: list[list[Array]]  # [j][i]: how much of column i was taken out of column j
    precisions: list[Array]  # the reciprocals of the squared norms

    @classmethod
    def of(cls, columns: Sequence[Array], weights: Array) -> "Orthogonal":
        """By modified Gram-Schmidt, which bears the uneven weights near a boundary better than Cholesky does."""
        found = cls([], [], [])
        for column in columns:
            negligible = (64 * jnp.finfo(weights.dtype).eps) ** 2 * total(weights * column * column)
            multipliers = []
            for earlier, precision in zip(found.columns, found.precisions, strict=True):
                multipliers.append(total(weights * earlier * column) * precision)
                column = column - multipliers[-1] * earlier
            norm = total(weights * column * column)
            found.columns.append(column)
            found.multipliers.append(multipliers)
            found.precisions.append((norm > negligible) / nonzero(norm))
        return found

    def solve(self, score: Array) -> tuple[Array, Array]:
        """(XᵀWX)⁻¹Xᵀ·score, and its product with Xᵀ·score."""
        along = [total(score * column) for column in self.columns]
        step = [a * precision for a, precision in zip(along, self.precisions, strict=True)]
        gain = sum(a * s for a, s in zip(along, step, strict=True))
        for j in reversed(range(len(step))):
            for i, multiplier in enumerate(self.multipliers[j]):
                step[i] = step[i] - multiplier * step[j]
        return jnp.stack(step), jnp.asarray(gain)

    def variance(self, row: Sequence[Any]) -> Array:
        """xᵀ(XᵀWX)⁻¹x for one more row x of the columns."""
        reduced: list[Array] = []
        for value, multipliers in zip(row, self.multipliers, strict=True):
            reduced.append(value - sum(m * r for m, r in zip(multipliers, reduced, strict=True)))
        return jnp.asarray(sum(r * r * precision for r, precision in zip(reduced, self.precisions, strict=True)))


class Regression(NamedTuple):
    """Maximum-likelihood fits. `loss` is −2 times the log-likelihood, without its constant."""

    coefficients: Array
    loss: Array
    converged: Array
    score: Array  # the derivative of the log-likelihood in each group's linear predictor


class _Iterate(NamedTuple):
    fit: Regression  # the last point that was accepted
    step: Array
    penalty: Array  # the barrier's loss there, for a unit of `barrier`
    barrier: Array


def loss_terms(p: Array, q: Array, successes: Array, failures: Array) -> Array:
    """Each group's part of −2 times the log-likelihood. It is finite at rates of 0 and 1."""
    tiny = jnp.finfo(p.dtype).tiny
    return -2 * (successes * log(jnp.maximum(p, tiny)) + failures * log(jnp.maximum(q, tiny)))


def regress(
    columns: Sequence[Array], inverse: Callable[[Array], Rate], bounded: Array, start: Array, y: Array, n: Array
) -> Regression:
    """Fit y successes in n trials, from the intercept `start`. The first column is constant.

    The log-likelihood is concave for every link, so halving a step that fails is enough. Under separation the
    coefficients grow until the likelihood stops rising. A `bounded` link may have its maximum at a rate of 0 or 1:
    there an empty cell gets a small count as a barrier, which shrinks to nearly nothing.
    """
    eps = float(jnp.finfo(y.dtype).eps)
    tolerance, rounding = max(1e-10, 100 * eps), 16 * eps * total(n)
    least_barrier = jnp.maximum(1e-7, 64 * eps * n.max()).astype(y.dtype)
    no_success, no_failure = (bounded & (y == 0)).astype(y.dtype), (bounded & (y == n)).astype(y.dtype)

    def advance(state: tuple[Array, _Iterate]) -> tuple[Array, _Iterate]:
        number, old = state
        trial = old.fit.coefficients + old.step
        p, q, slope, bend = inverse(jnp.asarray(sum(b * x for b, x in zip(trial, columns, strict=True))))
        loss = total(jnp.where((p > 0) & (q > 0), loss_terms(p, q, y, n - y), jnp.inf))
        penalty = total(loss_terms(p, q, no_success, no_failure))
        better = loss + old.barrier * penalty <= old.fit.loss + old.barrier * old.penalty + rounding
        up, down = slope / p, slope / q
        successes, failures = y + old.barrier * no_success, n - y + old.barrier * no_failure
        score = successes * up - failures * down
        curvature = jnp.maximum(successes * up * up + failures * down * down - score * bend, 0)
        basis = Orthogonal.of(columns, curvature)
        gain = basis.solve(score)[1]
        last = old.barrier <= least_barrier
        # Once near the barrier's optimum, aim at that of a weaker one. The old curvature keeps the step inside.
        barrier = jnp.where(~last & (gain < old.barrier / 10), old.barrier / 10, old.barrier)
        step = basis.solve(score + (barrier - old.barrier) * (no_success * up - no_failure * down))[0]
        new = _Iterate(Regression(trial, loss, last & (gain < tolerance), score), step, penalty, barrier)
        accept = better & jnp.isfinite(loss) & ~old.fit.converged
        return number + 1, jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, old._replace(step=old.step / 2))

    def unfinished(state: tuple[Array, _Iterate]) -> Array:
        return (state[0] < _MOST_STEPS) & ~state[1].fit.converged.all()

    zero = jnp.zeros_like(start)
    first = jnp.stack([start] + [zero] * (len(columns) - 1))
    # A barrier that starts weak beside the counts lets the steps jam against the boundary.
    barrier = jnp.where(total(no_success + no_failure) > 0, zero + jnp.maximum(n.max() / 100, 0.1), zero)
    begun = _Iterate(Regression(first, zero + jnp.inf, zero > 0, 0 * y), 0 * first, zero, barrier)
    return lax.while_loop(unfinished, advance, (np.int32(0), begun))[1].fit  # type: ignore[arg-type]
