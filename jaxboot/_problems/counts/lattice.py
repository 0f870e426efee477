"""The smoothed bootstrap-t for the mean of data that lie on a lattice."""

import functools

import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxboot import methods, plans, stats
from jaxboot._base import checks
from jaxboot._base.components import as_float
from jaxboot._base.types import Key, Level, Numeric
from jaxboot._compile.staging import staged
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._inference.arguments import as_level
from jaxboot._inference.limits import make_interval, method_bounds
from jaxboot._inference.results import Interval
from jaxboot._numerics import selection
from jaxboot._problems.arguments import as_sample, one_number
from jaxboot.random._cipher import Domain, as_key, derive
from jaxboot.random._continuous import uniform


def lattice_span(x: Array) -> Array:
    """The largest h such that all differences within `x` are multiples of h, up to rounding.

    This is Euclid's algorithm on the gaps, with a bound on the rounding error that each remainder inherits.
    For constant data it gives 0, and for data on no lattice an h that is far too small to matter.
    """
    gaps = jnp.diff(selection.sort(x))
    # Decimals that passed through float32 keep its error, whatever type they have now.
    narrow = (lax.reduce_precision(x, 8, 23) == x).all()
    eps = jnp.where(narrow, jnp.finfo(jnp.float32).eps, jnp.finfo(x.dtype).eps).astype(x.dtype)
    noise = jnp.where((16 * x == jnp.round(16 * x)).all(), 0, 2 * eps * jnp.abs(x).max())

    def least(values: Array, errors: Array) -> tuple[Array, Array]:
        candidates = jnp.where(values > errors, values, jnp.inf)
        return candidates.min(), errors[candidates.argmin()]

    def refine(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, span, error = state
        multiples = jnp.round(gaps / span)
        return span, *least(jnp.abs(gaps - multiples * span), noise + multiples * error)

    start = jnp.zeros_like(noise), *least(gaps, jnp.full_like(gaps, noise))
    return lax.while_loop(lambda s: jnp.isfinite(s[1]) & ((s[0] == 0) | (s[1] < s[0])), refine, start)[0]


class _Smoothed(Resampling):
    """Resampled means whose sums are each spread over one cell of the lattice, for the pivot's numerator."""

    span: Array

    @functools.cached_property
    def aligned(self) -> Array:
        noise = uniform(derive(self.key, Domain.SAMPLE), (self.count, 1), self.estimate.dtype) - 0.5
        return self.drawn + noise * (self.span / self.problem.size)


def lattice_mean_interval(
    x: ArrayLike,
    *,
    span: Numeric | None = None,
    level: Level = 0.95,
    side: str = "two-sided",
    n_resamples: int = 9999,
    key: Key,
) -> Interval:
    """The smoothed studentized interval for the mean of counts, scores or other evenly spaced values.

    The pivot is T* = (x̄* − x̄ + U/n)/s*, where U is uniform on ±span/2. That joins the steps of the resampled
    sum's distribution by straight lines, as `binomial_interval` does. `span` is the distance between neighbouring
    possible values; by default it is the greatest common divisor of the data's differences.

    >>> ci = jb.lattice_mean_interval([0, 0, 1, 1, 1, 2, 2, 3, 4, 4, 5, 7], key=0)
    >>> print(f"{ci.estimate} {ci.low:.0f} {ci.high:.0f}")
    2.5 1 4
    """
    span = None if span is None else one_number("span", span)
    count = checks.whole("n_resamples", n_resamples, 2)
    return staged(_interval, as_sample(x), span, as_key(key), count, as_level(level), checks.side(side))


def _interval(x: Array, span: Array | None, key: Array, count: int, level: Array, side: str) -> Interval:
    x = as_float(x)
    if span is None:
        span = lattice_span(lax.stop_gradient(x))
    else:
        x = jnp.where((span > 0) & jnp.isfinite(span), x, jnp.nan)
    fit = _Smoothed(Problem(x, stats.mean, plans.Iid()), key, count)
    fit.span = span.astype(x.dtype)
    bounds = method_bounds(methods.Studentized(), fit, side)
    return make_interval(bounds, fit.estimate, level, side, "smoothed", fit.structure)
