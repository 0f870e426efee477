"""Distribution functions against SciPy, and against mpmath where SciPy itself loses digits."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from jaxboot._numerics import distributions as dist
from jaxboot._numerics.correlation import correlation_limit
from jaxboot._numerics.incomplete import beta_log_tails, gamma_log_tails
from jaxboot._numerics.student import t_quantile

NAN, INF = np.nan, np.inf
SHAPES = np.array([0.01, 0.1, 0.5, 1, 3, 9.9, 30, 1e3])
LEVELS = np.array([1e-20, 1e-8, 0.025, 0.3, 0.5, 0.7, 0.975, 1 - 1e-6])


class Width:
    def __init__(self, dtype):
        self.dtype = dtype

    def round(self, values):
        """Float64 values that this width holds exactly, so that the reference sees the same input."""
        return np.asarray(values, self.dtype).astype(float)

    def check(self, actual, expected, rtol64, rtol32):
        assert actual.dtype == self.dtype
        rtol = rtol64 if self.dtype == np.float64 else rtol32
        assert_allclose(np.asarray(actual, float), expected, rtol, atol=10 * np.finfo(self.dtype).tiny)


@pytest.fixture(params=[np.float32, np.float64])
def width(request):
    with jax.enable_x64(request.param == np.float64):
        yield Width(request.param)


def padded(function, *args, size=512, **options):
    """Call on flat arrays of one length, so that every case shares a compilation."""
    args = np.broadcast_arrays(*args)
    result = function(*(np.resize(arg, size).astype(float) for arg in args), **options)
    return jax.tree.map(lambda part: np.asarray(part)[: args[0].size].reshape(args[0].shape), result)


def beta_tails(x, a, b):
    return jax.tree.map(jnp.exp, beta_log_tails(a, b, x, 1 - x))


def gamma_tails(x, a):
    return jax.tree.map(jnp.exp, gamma_log_tails(a, x))


def test_student(width):
    p = width.round([1e-30, *LEVELS, 0.25, 0.2501, 0.49])[:, None]
    df = width.round([1, 1.3, 2, 3.5, 9, 30, 1e3, 1e6, 1e9, INF])
    x = stats.t.ppf(p, df)
    width.check(padded(t_quantile, p, df), np.where(p == 0.5, 0, x), 1e-12, 2e-5)
    edges = padded(t_quantile, [0, 1, -0.1, 2, NAN, 0.3, 0.3], [3, 3, 3, 3, 3, 0.5, NAN])
    assert_array_equal(edges, [-INF, INF, NAN, NAN, NAN, NAN, NAN])


def test_beta(width):
    p, a, b = width.round(LEVELS)[:, None, None], width.round(SHAPES)[:, None], width.round(SHAPES)
    x = special.betaincinv(a, b, p)
    x = width.round(np.maximum(x, 1e-35))
    lower, upper = padded(beta_tails, x, a, b)
    width.check(lower, special.betainc(a, b, x), 2e-12, 1e-4)
    width.check(upper, special.betainc(b, a, 1 - x) * (x > 0.5) + special.betaincc(a, b, x) * (x <= 0.5), 2e-12, 1e-4)
    assert_array_equal(padded(beta_tails, [0, 1, -0.1, 1.1, NAN], 2, 3)[0], [0, 1, NAN, NAN, NAN])


def test_gamma(width):
    p, a = width.round(LEVELS)[:, None], width.round([*SHAPES, 1e5])
    x = special.gammaincinv(a, p)
    width.check(padded(dist.gamma_quantile, p, a), x, 2e-12, 2e-4)
    x = width.round(np.maximum(x, 1e-35))
    lower, upper = padded(gamma_tails, x, a)
    width.check(lower, special.gammainc(a, x), 1e-12, 1e-4)
    width.check(upper, special.gammaincc(a, x), 1e-12, 1e-4)
    assert_array_equal(padded(dist.gamma_quantile, [0, 1, 2, 0.5], [3, 3, 3, 0]), [0, INF, NAN, NAN])
    assert_array_equal(padded(gamma_tails, [0, INF, -1, NAN], 2)[0], [0, 1, NAN, NAN])


def lower_tail(log_density, x, scale):
    """The lower tail at 40 digits, for a density that is negligible 100 scales below x."""
    with mpmath.workdps(40):
        x = mpmath.mpf(x)
        cuts = [max(x - k * scale, 0) for k in (100, 16, 4, 0)]
        area = mpmath.quad(lambda t: mpmath.exp(log_density(t) - log_density(x)), cuts, method="gauss-legendre")
        return float(area * mpmath.exp(log_density(x)))


@pytest.mark.parametrize("a", [1e6, 1e9, 1e12])
def test_gamma_with_a_huge_shape(x64, a):
    x = a - 6 * a**0.5
    p = lower_tail(lambda t: (a - 1) * mpmath.log(t) - t - mpmath.loggamma(a), x, a**0.5)
    assert_allclose(padded(gamma_tails, x, a)[0], p, 1e-12)
    assert_allclose(padded(dist.gamma_quantile, p, a), x, 1e-14)


@pytest.mark.parametrize(("a", "b"), [(30, 1e9), (1e3, 1e9), (1e9, 1e3), (1e9, 1e9), (1e12, 3e12)])
def test_beta_with_huge_shapes(x64, a, b):
    scale = stats.beta.std(a, b)
    x = a / (a + b) - 3 * scale

    def log_density(t):
        return (a - 1) * mpmath.log(t) + (b - 1) * mpmath.log(1 - t) - mpmath.log(mpmath.beta(a, b))

    p = lower_tail(log_density, x, scale)
    # One ulp of x moves the tail by about 3·√min(a, b) ulps.
    assert_allclose(padded(beta_tails, x, a, b)[0], p, 1e-13 + 2e-15 * min(a, b) ** 0.5)


def test_clopper_pearson_for_a_billion_trials(width):
    n, k = 1e9, np.array([0, 1, 3, 5e8, 1e9])
    low, high = padded(dist.clopper_pearson, k, n, 0.025)
    width.check(low, np.where(k == 0, 0, stats.beta.ppf(0.025, k, n - k + 1)), 1e-13, 5e-6)
    # SciPy's upper limits for k = 1 and 3 are good to 1e-8 only, so the defining sums are checked too.
    width.check(high, np.where(k == n, 1, stats.beta.isf(0.025, k + 1, n - k)), 2e-8, 5e-6)
    for count, limit in zip((0, 1, 3), high.astype(float), strict=False):
        terms = [
            special.comb(int(n), j, exact=True) * limit**j * np.exp((n - j) * np.log1p(-limit))
            for j in range(count + 1)
        ]
        width.check(width.dtype(0.025), sum(terms), 1e-12, 3e-5)
    assert np.isnan(padded(dist.clopper_pearson, [-1, 6, 0], 5, [0.1, 0.1, 2])).all()


def test_binomial(width):
    n = np.array([0, 1, 3, 20, 1000, 1e9 if width.dtype == np.float64 else 1e5])[:, None, None]
    p = width.round([0, 1e-8, 0.01, 0.3, 0.5, 0.999, 1])[:, None]
    q = width.round([1e-9, 0.025, 0.4, 0.95, 0.99999])
    k = stats.binom.ppf(q, n, p)
    assert_array_equal(padded(dist.binomial_quantile, q, n, p), k)
    width.check(padded(dist.binomial_pmf, k, n, p), stats.binom.pmf(k, n, p), 1e-10, 5e-4)
    # SciPy sets this tolerance: it keeps 7 digits when n is a billion and k is small.
    width.check(padded(dist.binomial_cdf, k, n, p), stats.binom.cdf(k, n, p), 1e-7, 5e-4)
    ties = padded(dist.binomial_quantile, [0, 0.125, 0.5, 0.875, 1, 2, 0.5, 0.5], [3] * 6 + [INF, 2.5], 0.5)
    assert_array_equal(ties, [0, 0, 1, 2, 3, NAN, NAN, NAN])
    width.check(padded(dist.binomial_cdf, [-1, 1.5, 4, NAN], 3, 0.5), [0, 0.5, 1, NAN], 1e-13, 1e-5)
    assert_array_equal(padded(dist.binomial_pmf, [-1, 1.5, 4, NAN], 3, 0.5), [0, 0, 0, NAN])


def hotelling_cdf(r, rho, n):
    """Hotelling's (1953) hypergeometric density, integrated on Fisher's scale."""
    zeta = np.arctanh(rho)

    def density(z):
        w = (1 + rho * np.tanh(z)) / 2
        series = special.hyp2f1(0.5, 0.5, n - 0.5, w) if n < 50 else hypergeometric_series(n - 0.5, w)
        bell = np.exp((1.5 - n) * np.log1p(2 * np.sinh((z - zeta) / 2) ** 2))
        return np.sqrt(np.cosh(z) / np.cosh(zeta)) * bell * series

    end = np.arctanh(r)
    start = min(end, zeta) - 40 / np.sqrt(n - 2)
    area = integrate.quad(density, start, end, epsabs=0, epsrel=1e-11, limit=200)[0]
    return area * (n - 2) / np.sqrt(2 * np.pi) / float(mpmath.rf(n - 1, 0.5))


def hypergeometric_series(c, w):
    k = np.arange(30)
    return 1 + np.cumprod((k + 0.5) ** 2 * w / ((c + k) * (k + 1))).sum()


def test_correlation(width):
    r = width.round([-0.999999, -0.4, 0, 0.8, 0.999999])[:, None, None]
    n, p = np.array([3, 4, 15, 5000, 1e6])[:, None], np.array([0.001, 0.5, 0.975])
    rho = padded(correlation_limit, r, n, p, size=75).astype(float)
    # A limit is right if the wanted probability lies between those of its near neighbours.
    # The probabilities are themselves rounded, which matters where the distribution function is flat.
    slack = 1e-9 if width.dtype == np.float64 else 1e-6
    step = 4 * np.finfo(width.dtype).eps + (1 - rho**2) * (1e-11 if width.dtype == np.float64 else 1e-5)
    for sign in (-1, 1):
        near = rho + sign * step
        inside = np.abs(near) < 1
        found = np.vectorize(hotelling_cdf)(r, np.where(inside, near, r), n)
        assert np.all((sign * (found - (1 - p)) <= slack)[inside])

    # Efron's law schools, and the row n = 6, r = 0.4 of Benton and Krishnamoorthy (2002).
    limits = padded(correlation_limit, [[0.7763745], [0.4]], [[15], [6]], [[0.05, 0.95], [0.025, 0.975]], size=75)
    assert_allclose(limits, [[0.4970, 0.8987], [-0.5470, 0.8775]], atol=1e-4)
    edges = padded(correlation_limit, [1, -1, 1.1, 0.5, 0.5, 0.5], [9, 9, 9, 2, 9, 9], [0.1] * 4 + [0, 2], size=75)
    assert_array_equal(edges, [1, -1, NAN, NAN, -1, NAN])


def test_searches_run_under_shard_map_and_vmap():
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("rows",))
    rows = jax.sharding.PartitionSpec("rows")

    def quantiles(df):
        return t_quantile(0.9, df), dist.gamma_quantile(0.9, df), dist.binomial_quantile(0.9, df, 0.3)

    df = np.array([3.0, 40.0])
    results = jax.jit(jax.shard_map(jax.vmap(quantiles), mesh=mesh, in_specs=rows, out_specs=rows))(jnp.asarray(df))
    assert_allclose(results, [stats.t.ppf(0.9, df), stats.gamma.ppf(0.9, df), stats.binom.ppf(0.9, df, 0.3)], 1e-5)
