"""Binomial limits, their exact coverage, and the smoothed interval for a lattice mean."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import beta, binom, binomtest

import jaxboot as jb
from jaxboot._cli.reproduce import Options, reproduce
from jaxboot._problems.counts.lattice import lattice_span

LEVELS = [0.2, 0.9, 0.999999]
SMALL = [(k, n) for n in (1, 2, 10, 20) for k in range(n + 1)]
CASES = [*SMALL, (1, 10**9), (40, 10**9), (3 * 10**8, 10**9), (10**9 - 2, 10**9)]


def hall_lower(k, n, level, smoothed):
    """The paper's bound, from SciPy's distribution function."""
    if k in (0, n):
        return k and beta.ppf(1 - level, n, 1)
    p, q = k / n, (n - k) / n
    near = int(k + ndtri(level) * np.sqrt(k * q))
    j = np.arange(max(near - 25, -1), min(near + 25, n) + 1)
    cdf = binom.cdf(j, n, p) if p < 0.5 else binom.sf(n - j - 1, n, q)
    c = np.interp(level, cdf, j + 0.5) if smoothed else j[np.argmin(np.abs(cdf - level))]
    t = (c - k) / np.sqrt(n * p * q)
    return p - (t * np.sqrt(t**2 / n + 4 * p * q) + (2 * p - 1) * t**2 / n**0.5) / (2 * (1 + t**2 / n)) / n**0.5


@pytest.fixture(scope="module")
def found():
    with pytest.warns(jb.BootstrapWarning, match="boundary"):
        return jb.binomial_interval(
            *np.array(CASES).T, method=["smoothed", "unsmoothed", "wilson", "exact"], level=LEVELS
        )


@pytest.mark.parametrize("name", ["smoothed", "unsmoothed"])
def test_bootstrap_limits_follow_the_paper(found, name):
    ci = found[name]
    for (i, level), (j, (k, n)) in itertools.product(enumerate(LEVELS), enumerate(CASES)):
        low, mirrored = (hall_lower(count, n, (1 + level) / 2, name == "smoothed") for count in (k, n - k))
        assert ci.low[i, j] == pytest.approx(low, rel=1e-8, abs=1e-20)
        assert ci.high[i, j] == pytest.approx(1 - mirrored, rel=1e-8, abs=1e-15)
        assert ci.status[i, j] == (jb.Status.BOUNDARY if k in (0, n) else 0)


def test_reference_bounds(found):
    at = [CASES.index(case) for case in [(3, 10), (7, 20), (1, 20)]]
    np.testing.assert_allclose(found["smoothed"].low[1, at], [0.122796, 0.199444, 0.008769], atol=5e-7)
    np.testing.assert_allclose(found["unsmoothed"].low[1, at], [0.145925, 0.219774, 0.018823], atol=5e-7)
    np.testing.assert_allclose(found["smoothed"].high[1, at], [0.551805, 0.529151, 0.166189], atol=5e-7)


@pytest.mark.parametrize("name", ["wilson", "exact"])
def test_comparators_match_scipy(found, name):
    expected = [binomtest(k, n).proportion_ci(0.9, name) for k, n in SMALL]
    np.testing.assert_allclose(np.c_[found[name].low[1], found[name].high[1]][: len(SMALL)], expected, atol=1e-10)


def test_core_in_float32_with_traced_counts(found):
    k, n = jnp.array([*CASES, (11, 10), (-1, 10), (0, 0)]).T
    ci = jax.jit(jax.vmap(lambda k, n: jb.core.binomial_interval(k, n, level=0.95, side="upper")))(k, n)
    np.testing.assert_allclose(ci.high[:-3], found["smoothed"].high[1], rtol=2e-5)
    assert (ci.low[:-3] == -np.inf).all()
    assert np.isnan(ci.high[-3:]).all() and (ci.status[-3:] == jb.Status.INVALID).all()


@pytest.mark.parametrize(("n", "p"), [(20, np.linspace(0, 1, 12).reshape(3, 4)), (3000, np.array([0.001, 0.4]))])
def test_coverage_is_the_sum_over_all_counts(n, p):
    k, levels = np.arange(n + 1), np.array([0.8, 0.95])
    z = np.array([1.2815515655446004, 1.959963984540054]).reshape(2, *[1] * (p.ndim + 1))
    mean = n * p[..., None]
    inside = np.abs(k - mean) <= z * np.sqrt(mean * (1 - p[..., None]))
    expected = (binom.pmf(k, n, p[..., None]) * inside).sum(axis=-1)
    np.testing.assert_allclose(jb.binomial_coverage(p, n, method="wilson", level=levels), expected, rtol=1e-10)


def test_halls_table():
    report = reproduce("binomial", Options())
    assert report.agrees.size == 76 and report.agrees.all()
    assert "75 of 76 verdicts are as printed" in str(report)


def test_span_is_found(x64):
    steps = np.array([0, 6, 6, 16, 31, 31, 1031.0])
    samples = [steps, 5 * steps + 2, 0.1 * steps + 77.7, steps / 3, np.float32(0.1 * steps), 1e-9 * steps, 0 * steps]
    spans = jax.jit(jax.vmap(lattice_span))(np.array([*samples, np.sqrt(steps)]))
    np.testing.assert_allclose(spans[:-1], [1, 5, 0.1, 1 / 3, 0.1, 1e-9, 0], rtol=1e-4)
    assert 0 < spans[-1] < 1e-3 * np.sqrt(steps).std()  # on no lattice: the noise adds under 1e-7 of the variance


def test_lattice_mean_matches_the_enumerated_smoothed_pivot():
    x = np.array([3.0] * 7 + [5.0] * 13)
    n, j = x.size, np.arange(1, x.size)  # resamples of one value have no standard error and are left out
    mass, errors = binom.pmf(j, n, 0.65), 2 * np.sqrt(j * (n - j) / (n - 1)) / n
    with pytest.warns(jb.BootstrapWarning, match="standard error of zero"):
        ci = jb.lattice_mean_interval(x, level=[0.5, 0.8, 0.9, 0.95], n_resamples=200_000, key=0)
    for limits, p in ((ci.low, (1 + ci.level) / 2), (ci.high, (1 - ci.level) / 2)):
        pivots = (x.mean() - limits[:, None]) / (x.std(ddof=1) / n**0.5)
        below = np.clip(pivots * errors * n / 2 - (j - 13) + 0.5, 0, 1) @ mass / mass.sum()
        assert (np.abs(below - p) < 4.5 * np.sqrt(p * (1 - p) / 200_000)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.binomial_interval(11, 10), "successes cannot exceed trials"),
        (lambda: jb.binomial_interval(-1, 10), "successes must hold whole numbers"),
        (lambda: jb.binomial_interval(0.3, 10), "not rates"),
        (lambda: jb.binomial_interval(0, 0), "trials must hold whole numbers from 1"),
        (lambda: jb.binomial_interval([1, 2], [5, 5, 5]), "broadcast together"),
        (lambda: jb.binomial_interval(1, 5, boundary="clip"), "boundary"),
        (lambda: jb.binomial_coverage(30, 20), "p must lie between 0 and 1"),
        (lambda: jb.binomial_coverage(0.3, [10, 20]), "trials must be one number"),
        (lambda: jb.lattice_mean_interval([0, 1, 3], span=2), "span=2 does not fit"),
        (lambda: jb.lattice_mean_interval([0, 1, 3], span=0), "span must be positive"),
        (lambda: jb.lattice_mean_interval(np.ones((4, 2))), "one column"),
        (lambda: jb.binomial_interval([], []), "is empty"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
