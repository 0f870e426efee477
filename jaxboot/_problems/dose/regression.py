"""Very many tiny binomial regressions at once, by Newton's method.

The last axis of every array runs over the data sets, so that each operation is a long vector one. The axes
before it run over the groups of a stratum and over the strata, each of which has its own intercept.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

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


def grand_total(values: Array) -> Array:
    """The sum over the groups and the strata."""
    return total(total(values))


class Coefficients(NamedTuple):
    intercepts: Array  # (strata, data sets)
    slopes: Array  # (columns, data sets)


class Orthogonal(NamedTuple):
    """Columns made orthogonal under weights. A column that adds nothing to those before it has precision 0.

    The strata's indicators come first. They are orthogonal already, so taking them out centres a column in each.
    """

    intercept_precisions: Array
    centres: list[Array]  # each column's mean in each stratum
    columns: list[Array]
    multipliers: list[list[Array]]  # [j][i]: how much of column i was taken out of column j
    precisions: list[Array]  # the reciprocals of the squared norms

    @classmethod
    def of(cls, columns: Sequence[Array], weights: Array) -> "Orthogonal":
        """By modified Gram-Schmidt, which bears the uneven weights near a boundary better than Cholesky does."""
        sizes = total(weights)
        found = cls((sizes > 0) / nonzero(sizes), [], [], [], [])
        for column in columns:
            negligible = (64 * jnp.finfo(weights.dtype).eps) ** 2 * grand_total(weights * column * column)
            found.centres.append(total(weights * column) * found.intercept_precisions)
            column = column - found.centres[-1][None]
            multipliers = []
            for earlier, precision in zip(found.columns, found.precisions, strict=True):
                multipliers.append(grand_total(weights * earlier * column) * precision)
                column = column - multipliers[-1] * earlier
            norm = grand_total(weights * column * column)
            found.columns.append(column)
            found.multipliers.append(multipliers)
            found.precisions.append((norm > negligible) / nonzero(norm))
        return found

    def solve(self, score: Array) -> tuple[Coefficients, Array]:
        """(XᵀWX)⁻¹Xᵀ·score, and its product with Xᵀ·score."""
        intercepts = total(score) * self.intercept_precisions
        along = [grand_total(score * column) for column in self.columns]
        step = [a * precision for a, precision in zip(along, self.precisions, strict=True)]
        gain = sum((a * s for a, s in zip(along, step, strict=True)), total(total(score) * intercepts))
        for j in reversed(range(len(step))):
            intercepts = intercepts - self.centres[j] * step[j]
            for i, multiplier in enumerate(self.multipliers[j]):
                step[i] = step[i] - multiplier * step[j]
        return Coefficients(intercepts, jnp.stack(step)), gain

    def variance(self, shares: Array) -> Callable[[Sequence[Array]], Array]:
        """xᵀ(XᵀWX)⁻¹x as a function of one more row of the columns, with the intercepts mixed in these shares."""
        least = total(shares * shares * self.intercept_precisions)
        centres = [total(shares * centre) for centre in self.centres]

        def at(row: Sequence[Array]) -> Array:
            reduced: list[Array] = []
            for value, centre, multipliers in zip(row, centres, self.multipliers, strict=True):
                reduced.append(value - sum((m * r for m, r in zip(multipliers, reduced, strict=True)), centre))
            return sum((r * r * precision for r, precision in zip(reduced, self.precisions, strict=True)), least)

        return at


class Regression(NamedTuple):
    """Maximum-likelihood fits. `loss` is −2 times the log-likelihood, without its constant."""

    coefficients: Coefficients
    loss: Array
    converged: Array
    score: Array  # the derivative of the log-likelihood in each group's linear predictor


class _Iterate(NamedTuple):
    fit: Regression  # the last point that was accepted
    step: Coefficients
    penalty: Array  # the barrier's loss there, for a unit of `barrier`
    barrier: Array


def loss_terms(p: Array, q: Array, successes: Array, failures: Array) -> Array:
    """Each group's part of −2 times the log-likelihood. It is finite at rates of 0 and 1."""
    tiny = jnp.finfo(p.dtype).tiny
    return -2 * (successes * log(jnp.maximum(p, tiny)) + failures * log(jnp.maximum(q, tiny)))


def regress(
    columns: Sequence[Array], inverse: Callable[[Array], Rate], bounded: Array, start: Array, y: Array, n: Array
) -> Regression:
    """Fit y successes in n trials, from the intercepts `start`. A group with no trials takes no part.

    The log-likelihood is concave for every link, so halving a step that fails is enough. Under separation the
    coefficients grow until the likelihood stops rising. A `bounded` link may have its maximum at a rate of 0 or 1:
    there an empty cell gets a small count as a barrier, which shrinks to nearly nothing.
    """
    eps = float(jnp.finfo(y.dtype).eps)
    tolerance, rounding = max(1e-10, 100 * eps), 16 * eps * grand_total(n)
    least_barrier = jnp.maximum(1e-7, 64 * eps * n.max()).astype(y.dtype)
    no_success, no_failure = ((bounded & (n > 0) & (y == end)).astype(y.dtype) for end in (0, n))

    def advance(state: tuple[Array, _Iterate]) -> tuple[Array, _Iterate]:
        number, old = state
        trial = jax.tree.map(jnp.add, old.fit.coefficients, old.step)
        parts = (b * x for b, x in zip(trial.slopes, columns, strict=True))
        p, q, slope, bend = inverse(sum(parts, trial.intercepts[None]))
        loss = grand_total(jnp.where((p > 0) & (q > 0), loss_terms(p, q, y, n - y), jnp.inf))
        penalty = grand_total(loss_terms(p, q, no_success, no_failure))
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
        halved = old._replace(step=jax.tree.map(lambda part: part / 2, old.step))
        return number + 1, jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, halved)

    def unfinished(state: tuple[Array, _Iterate]) -> Array:
        return (state[0] < _MOST_STEPS) & ~state[1].fit.converged.all()

    zero = jnp.zeros_like(start[0])
    first = Coefficients(start, jnp.stack([zero] * len(columns)))
    # A barrier that starts weak beside the counts lets the steps jam against the boundary.
    barrier = jnp.where(grand_total(no_success + no_failure) > 0, zero + jnp.maximum(n.max() / 100, 0.1), zero)
    begun = _Iterate(
        Regression(first, zero + jnp.inf, zero > 0, 0 * y), jax.tree.map(jnp.zeros_like, first), zero, barrier
    )
    return lax.while_loop(unfinished, advance, (np.int32(0), begun))[1].fit  # type: ignore[arg-type]
