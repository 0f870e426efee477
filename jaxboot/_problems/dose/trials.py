"""Every candidate model fitted to many trials, with its statistic and its minimum effective dose.

The models run one after another through the same compiled loops. Only their terms and links are switched.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base import backend
from jaxboot._base.types import T
from jaxboot._numerics.reduce import nonzero
from jaxboot._problems.dose.models import LINKS, DoseModel, Rate, count_terms, log_beta_range, terms
from jaxboot._problems.dose.regression import Orthogonal, Regression, grand_total, loss_terms, regress, total

_BETA_GRID, _BETA_REFINEMENTS = 16, 5
_DOSE_GRID, _DOSE_HALVINGS = 64, 18
_RISE_HALVINGS = 40
_Z = 1.959963984540054  # for the lower end of a two-sided 95% interval
_EMPTY = 0.01  # a fitted count below this is on the boundary


class Fits(NamedTuple):
    """The first four have the shape (models, trials). The rest describe the first trial alone."""

    statistics: Array  # NaN where the fit did not converge
    meds: Array  # NaN where no dose is effective
    converged: Array
    at_boundary: Array
    betas: Array
    rates: Array  # (models, strata, groups)
    curves: Array  # (models, strata, points of `curve_doses`)


class _Shaped(NamedTuple):
    """A fit at one value of log β. Its terms are measured from placebo's, in units of `scale`."""

    log_beta: Array
    regression: Regression
    scale: Array
    origin: tuple[Array, Array]  # placebo's terms, and their derivatives in log β
    columns: Array
    drift: Array  # the derivative of the linear predictor in log β


class _Point(NamedTuple):
    """The profile loss and its slope at one value of log β."""

    at: Array
    loss: Array
    slope: Array


def curve_doses(doses: Array) -> Array:
    """The doses at which each curve is examined. They crowd toward placebo, where curves bend most."""
    return doses[0] + (doses[-1] - doses[0]) * np.linspace(0, 1, _DOSE_GRID + 1, dtype=doses.dtype) ** 2


def _choose(condition: Array, this: T, that: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, that)


def _between(best: _Point, other: _Point) -> Array:
    """The minimum of the cubic through two points with their slopes, or else their middle."""
    width = other.at - best.at
    first, second = best.slope * width, other.slope * width
    rise = other.loss - best.loss
    square, cube = 3 * rise - 2 * first - second, first + second - 2 * rise
    fraction = -first / (square + jnp.sqrt(square * square - 3 * cube * first))
    return best.at + width * jnp.where((fraction >= 0) & (fraction < 1), fraction, 0.5)


class _Candidate:
    """The model with a traced number, for a trial with these distinct doses and a dose and a size for each group."""

    def __init__(self, models: Sequence[DoseModel], number: Array, doses: Array, given: Array, n: Array) -> None:
        self.models, self.number, self.doses, self.given, self.n = models, number, doses, given, n
        self.shares = total(n) / grand_total(n)
        sizes = [count_terms(model) for model in models]
        self.width = max(sizes)
        self.has_beta = self.pick([model.beta is not None for model in models])
        self.extra_parameters = self.pick(sizes) + self.has_beta
        self.low, self.high = self.pick([log_beta_range(model, doses) for model in models])
        names = list(dict.fromkeys(model.link for model in models))
        self.links = [LINKS[name] for name in names]
        self.link = self.pick([names.index(model.link) for model in models])
        self.bounded = self.pick([LINKS[model.link].bounded for model in models])

    def pick(self, values: Sequence[int | Array]) -> Array:
        return jnp.asarray(values)[self.number]

    def forward(self, p: Array) -> Array:
        return lax.switch(self.link, [link.forward for link in self.links], p)

    def inverse(self, eta: Array) -> Rate:
        return lax.switch(self.link, [link.inverse for link in self.links], eta)

    def terms(self, dose: Array, log_beta: Array) -> tuple[Array, Array]:
        """The terms and their derivatives in log β, with zeros to fill the widest model's place."""

        def of(model: DoseModel) -> Array:
            function = functools.partial(terms, model, self.doses[-1], dose)
            both = jnp.stack(jax.jvp(function, (log_beta,), (jnp.ones_like(log_beta),)))
            return jnp.pad(both, [(0, 0), (0, self.width - both.shape[1])] + [(0, 0)] * (both.ndim - 2))

        values, slopes = lax.switch(self.number, [functools.partial(of, model) for model in self.models])
        return values, jnp.where(jnp.isfinite(slopes), slopes, 0)  # d**β has no derivative at d = 0

    def mean_rate(self, intercepts: Array, rise: Array | float) -> Array:
        """The rate if all the trial's patients had a dose that raises the linear predictor so far."""
        return total(self.shares * self.inverse(intercepts + rise).p)

    def fit_at(self, log_beta: Array, start: Array, y: Array) -> _Shaped:
        values, slopes = self.terms(self.given, log_beta)
        # With strata, the first group need not be a placebo's.
        origin = (values[:, 0, 0], slopes[:, 0, 0]) if len(start) == 1 else self.terms(self.doses[0], log_beta)
        values, slopes = values - origin[0][:, None, None], slopes - origin[1][:, None, None]
        scale = nonzero(jnp.abs(values).max(axis=(1, 2)))
        columns = values / scale[:, None, None]
        regression = regress(list(columns), self.inverse, self.bounded, start, y, self.n)
        drift = total((regression.coefficients.slopes / scale)[:, None, None] * slopes)
        return _Shaped(log_beta, regression, scale, origin, columns, drift)

    def fit(self, y: Array) -> _Shaped:
        """The likelihood can have several peaks in β, so a grid finds the highest and cubics then close in."""
        start = self.forward((total(y) + 0.5) / (total(self.n) + 1))
        spacing = (self.high - self.low) / (_BETA_GRID - 1)
        last = _BETA_GRID + _BETA_REFINEMENTS

        def visit(number: Array, state: tuple[_Point, _Point, _Shaped]) -> tuple[_Point, _Point, _Shaped]:
            best, other, _ = state
            neighbour = jnp.clip(best.at - jnp.sign(best.slope) * spacing, self.low, self.high)
            at = jnp.where(number == _BETA_GRID, neighbour, _between(best, other))
            at = jnp.where(number < _BETA_GRID, self.low + number.astype(y.dtype) * spacing, at)
            shaped = fit_at(jnp.where(number == last, best.at, at))
            found = shaped.regression
            slope = -2 * grand_total(found.score * shaped.drift)
            new = _Point(at, jnp.where(found.converged, found.loss, jnp.inf), slope)
            better = new.loss < best.loss
            overshot = new.slope * (other.at - new.at) >= 0
            return _choose(better, new, best), _choose(better, _choose(overshot, best, other), new), shaped

        fit_at: Callable[[Array], _Shaped] = jax.jit(lambda log_beta: self.fit_at(log_beta, start, y))
        zero = jnp.zeros_like(start[0])
        nowhere = _Point(zero + self.low, zero + jnp.inf, zero)
        blank = jax.tree.map(jnp.zeros_like, fit_at(zero))  # only its type is used, so it is never run
        first = jnp.where(self.has_beta, 0, last).astype(np.int32)
        return lax.fori_loop(first, np.int32(last + 1), visit, (nowhere, nowhere, blank))[2]

    def needed_rise(self, intercepts: Array, effect: Array) -> Array:
        """How far the linear predictor must move from placebo's for the mean rate to change by `effect`."""
        target = self.mean_rate(intercepts, 0) + effect
        each = self.forward(target)[None] - intercepts  # the rises that take each stratum there bracket the answer

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            return _choose(self.mean_rate(intercepts, middle) < target, (middle, ends[1]), (ends[0], middle))

        rise = each[0] if len(each) == 1 else lax.fori_loop(0, _RISE_HALVINGS, halve, (each.min(0), each.max(0)))[0]
        return jnp.where((target > 0) & (target < 1), jnp.abs(rise), jnp.inf)

    def effective_dose(self, fit: _Shaped, rate: Rate, effect: Array, wanted: Array) -> tuple[Array, Array]:
        """The least dose that passes both conditions, and the rise of the first trial's predictor along the grid."""
        intercepts, coefficients = fit.regression.coefficients
        free = jnp.minimum(fit.log_beta - self.low, self.high - fit.log_beta) > 1e-4
        weights = self.n * (rate.slope / rate.p) * (rate.slope / rate.q)
        # An intercept counts as far as it moves placebo's mean rate, so one that runs off to infinity does no harm.
        pull = self.shares * self.inverse(intercepts).slope
        variance = Orthogonal.of([*fit.columns, free * fit.drift], weights).variance(pull / total(pull))
        needed = self.needed_rise(intercepts, effect)
        grid = curve_doses(self.doses)

        def examine(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            below, above, curve = state
            scanning = number <= _DOSE_GRID
            dose = jnp.where(scanning, grid[jnp.minimum(number, _DOSE_GRID)], (below + above) / 2)
            values, slopes = self.terms(dose, fit.log_beta)
            row = (values - fit.origin[0]) / fit.scale
            drift = total(coefficients * (slopes - fit.origin[1]) / fit.scale)
            rise = total(coefficients * row)
            gain = jnp.sign(effect) * rise
            passes = (gain >= needed) & (gain * gain > _Z**2 * variance([*row, free * drift]))
            open_ = dose < above
            return (
                jnp.where(open_ & ~passes, dose, below),
                jnp.where(open_ & passes, dose, above),
                curve.at[number].set(rise[0], mode="drop"),
            )

        zero = jnp.zeros_like(needed)
        begun = zero + grid[0], zero + jnp.inf, jnp.zeros_like(grid) + jnp.zeros_like(intercepts[0, 0])
        steps = jnp.where(wanted, _DOSE_GRID + _DOSE_HALVINGS + 1, 0).astype(np.int32)
        _, dose, curve = lax.fori_loop(np.int32(1), steps, examine, begun)
        return jnp.where(jnp.isfinite(dose), dose, jnp.nan), curve


def fit_trials(
    models: Sequence[DoseModel],
    doses: Array,
    n: Array,
    trials: Array,
    effect: Array,
    signed: bool,
    n_meds: int,
    distinct: Array | None = None,
) -> Fits:
    """Fit each table of responders in `trials`. Only the first `n_meds` need effective doses.

    `doses`, `n` and each table have a row for each stratum, in order of dose, and `distinct` lists the trial's
    doses. For one stratum they may be vectors, and `distinct` may be left out.
    """
    given, n = (jnp.atleast_2d(values).T[..., None] for values in (doses, n))
    count, trials = len(trials), trials.reshape(len(trials), -1)
    tiles = -(-count // max(backend.current().tile_elements // (128 * doses.size), 64))
    size = -(-count // (16 * tiles)) * 16
    padded = jnp.pad(trials, [(0, tiles * size - count), (0, 0)], mode="edge")

    def on_tile(y: Array, wanted: Array, number: Array) -> Fits:
        model = _Candidate(models, number, doses if distinct is None else distinct, given, n)
        fit = model.fit(y)
        (intercepts, slopes), loss, converged, _ = fit.regression
        rise = total(slopes[:, None, None] * fit.columns)
        rate = model.inverse(intercepts[None] + rise)
        successes, failures = total(y), total(n - y)
        flat = total(loss_terms(successes / total(n), failures / total(n), successes, failures))
        drop = jnp.maximum(flat - loss, 0)
        if signed:
            placebo = model.mean_rate(intercepts, 0)
            up, down = (model.mean_rate(intercepts, end) - placebo for end in (rise.max((0, 1)), rise.min((0, 1))))
            drop = jnp.where(jnp.sign(effect) * (up + down) >= 0, drop, -drop)
        med, curve = model.effective_dose(fit, rate, effect, wanted)
        return Fits(
            jnp.where(converged, drop - 2 * model.extra_parameters, jnp.nan),
            jnp.where(converged, med, jnp.nan),
            converged,
            converged & ((n > 0) & (n * jnp.minimum(rate.p, rate.q) < _EMPTY)).any(axis=(0, 1)),
            jnp.where(converged[0] & model.has_beta, jnp.exp(fit.log_beta[0]), jnp.nan),
            jnp.where(converged[0], rate.p[..., 0].T, jnp.nan),
            jnp.where(converged[0], model.inverse(intercepts[:, :1] + curve[None]).p, jnp.nan),
        )

    def all_models(tile: tuple[Array, Array]) -> Fits:
        return lax.map(functools.partial(on_tile, *tile), np.arange(len(models), dtype=np.int32))

    tables = padded.reshape(tiles, size, -1, len(n)).swapaxes(1, 3)
    fits = lax.map(all_models, (tables, size * np.arange(tiles) < n_meds))
    each = [field.swapaxes(0, 1).reshape(len(models), -1)[:, :count] for field in fits[:4]]
    return Fits(*each, *(field[0] for field in fits[4:]))
