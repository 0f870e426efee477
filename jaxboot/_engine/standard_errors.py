"""The standard error of the estimate and of every replicate, for studentizing."""

import functools

import jax.numpy as jnp
from jax import Array

from jaxboot._base.types import DataFunction
from jaxboot._engine.influence import Influence
from jaxboot._engine.problem import Problem, Resample
from jaxboot._engine.resampling import Resampling
from jaxboot._resamples import NewData
from jaxboot.random._cipher import Domain, derive
from jaxboot.stats import Statistic
from jaxboot.stats._statistic import Function

RULES = ("delta", "jackknife", "bootstrap")


def standard_errors(fit: Resampling, rule: str | DataFunction | None, n_inner: int) -> tuple[Array, Array]:
    """The estimate's standard error, of shape (k,), and each resample's own, of shape (count, k)."""
    if not isinstance(rule, str | None):
        return fit.memo(("errors", id(rule)), functools.partial(_supplied, fit, rule))
    rule = rule or (fit.problem.bound.standard_error_rule if fit.problem.has_jackknife else "bootstrap")
    if rule == "bootstrap" and not fit.problem.plan.has_rows:
        return fit.memo(("errors", n_inner), lambda: _simulated(fit, n_inner))
    if rule == "bootstrap":
        return fit.memo(("errors", n_inner), lambda: (fit.moments[1], fit.nested(_spread, n_inner)))
    return fit.memo(("errors", rule), lambda: _analytic(fit, rule))


def _simulated(fit: Resampling, n_inner: int) -> tuple[Array, Array]:
    """Simulations on one key all err by about the same factor, which cancels if the estimate's error shares it."""
    own = Resampling(fit.problem, derive(fit.key, Domain.INNER), n_inner)
    return own.moments[1], fit.nested(_spread, n_inner)


def _spread(inner: Resampling) -> Array:
    deviation = inner.distribution.deviation(inner.estimate)
    return jnp.where(deviation <= inner.tolerance, 0, deviation)


def _supplied(fit: Resampling, rule: DataFunction) -> tuple[Array, Array]:
    errors = Problem(fit.problem.data, rule if isinstance(rule, Statistic) else Function(rule), fit.problem.plan)
    if errors.estimate.shape != fit.estimate.shape:
        raise ValueError(
            f"standard_error must return one value for each of the statistic's {fit.estimate.size} "
            f"components, not {errors.estimate.size}."
        )
    each = fit.each(errors.value) * fit.problem.plan._finite_population(fit.problem.data)
    return errors.estimate.astype(fit.estimate.dtype), each.astype(fit.estimate.dtype)


def _analytic(fit: Resampling, rule: str) -> tuple[Array, Array]:
    problem = fit.problem
    kind = "infinitesimal" if rule == "delta" else "negative"
    shortcut = problem.bound.delta_error(problem.observed) if rule == "delta" and problem.plan.iid else None

    def of_resample(draw: Resample) -> Array:
        if rule == "delta" and isinstance(draw, NewData) and (known := problem.bound._refit(draw)):
            return known[1]
        if shortcut is None or isinstance(draw, NewData):
            return Influence(problem.child(draw)).standard_error(kind)
        error = problem.bound.delta_error(draw)
        assert error is not None
        return error

    return fit.influence.standard_error(kind) if shortcut is None else shortcut, fit.each(of_resample)
