"""The samplers against SciPy's distributions, and the promises of their stream."""

import functools

import jax
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec
from scipy import special, stats

from jaxboot import random
from jaxboot._base import backend
from jaxboot._numerics import elementary
from jaxboot.random import _arguments

N = 50_000
ALPHA = 1e-5  # about 200 comparisons, so one seed in 500 would fail
LEVELS = np.r_[0.001, 0.005, np.linspace(0.02, 0.98, 49), 0.995, 0.999]

CASES = {
    "gamma": [(1e-3,), (0.3,), (1,), (2.5,), (100,), (1e9,)],
    "chisquare": [(2e-3,), (0.5,), (1,), (2,), (9,), (1e9,)],
    "beta": [(1e-3, 2e-3), (1e-30, 3e-30), (0.5, 0.5), (0.2, 5), (30, 2), (1e6, 3e6)],
    "t": [(0.3,), (1,), (5,), (1e9,)],
    "binomial": [
        *[(1, 0.3), (19, 0.5), (20, 0.5), (100, 0.93), (101, 0.1), (1000, 0.75)],
        *[(10**9, 9.9e-9), (10**9, 2e-8), (10**9, 0.3), (2**31 - 1, 0.5)],
    ],
    "poisson": [(0.01,), (1,), (9.99,), (10,), (14.7,), (1000.5,), (1e9,)],
    "hypergeometric": [
        *[(3, 7, 5), (19, 20, 19), (20, 20, 20), (700, 300, 900), (60, 500, 100), (500, 60, 100)],
        *[(10**9, 10**9, 10), (50_000, 10**9, 100_000), (10**9, 10**9, 100)],
    ],
}
# The first values of each sampler's last case.
GOLDEN = {
    "gamma": [999974037.406711, 1000053568.49403, 1000037759.78099],
    "beta": [0.250487684915741, 0.249928862887988, 0.250240341388234],
    "t": [0.312712408450209, -0.58793279527708, -1.12420759028148],
    "binomial": [1073732519, 1073688404, 1073729622],
    "poisson": [1000040460, 1000015138, 1000054453],
    "hypergeometric": [37, 50, 45],
}


def urn(good, bad, draws):
    """SciPy's masses over the range that matters, since its `ppf` is slow for a large urn."""
    k = np.arange(min(good, draws, 1000) + 1)
    mass = np.exp(stats.hypergeom.logpmf(k, good + bad, good, draws))
    return stats.rv_discrete(values=(k, mass / mass.sum()))


LAWS = {
    "gamma": stats.gamma,
    "chisquare": stats.chi2,
    "beta": stats.beta,
    "t": stats.t,
    "binomial": stats.binom,
    "poisson": stats.poisson,
    "hypergeometric": urn,
}


def key(seed=0):
    return jax.random.key(seed)


def columns(name):
    return [np.array(column)[:, None] for column in zip(*CASES[name], strict=True)]


@functools.cache
def sample(name, wide):
    with jax.enable_x64(wide):
        return np.asarray(getattr(random, name)(key(), *columns(name), (len(CASES[name]), N)))


def assert_follows(x, law, edges=None):
    """A chi-square test on cells between the law's quantiles."""
    edges = np.unique(law.ppf(LEVELS) if edges is None else edges)
    edges = edges[law.cdf(edges) < 1 - 1e-4]
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * x.size
    observed = np.bincount(np.searchsorted(edges, x.ravel()), minlength=len(expected))
    assert np.isfinite(x).all()
    assert stats.chisquare(observed, expected).pvalue > ALPHA


def test_elementary_functions_are_accurate(x64):
    x = np.r_[np.geomspace(1e-300, 1e300, 2000), np.linspace(0.5, 2, 2001)]
    np.testing.assert_allclose(jax.jit(elementary.log)(x), np.log(x), rtol=1e-15)
    tail = np.geomspace(1e-20, 0.5, 2000)
    np.testing.assert_allclose(jax.jit(elementary.normal_deviate)(tail), -special.ndtri(tail), rtol=5e-15)
    centre, step = 12.0, np.arange(-11.0, 60)
    stirling = (centre - 0.5) * np.log(centre) - centre + np.log(2 * np.pi) / 2
    expected = special.gammaln(centre + step) - step * np.log(centre) - stirling
    np.testing.assert_allclose(jax.jit(elementary.log_gamma_bend)(centre, step), expected, atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_inversion_samplers_are_right_and_independent(x64, dtype):
    draws = [f(key(), N, dtype) for f in (random.uniform, random.normal, random.exponential)]
    for x, law in zip(draws, (stats.uniform(), stats.norm(), stats.expon()), strict=True):
        assert x.dtype == dtype
        assert_follows(np.asarray(x), law)
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 4.5 / np.sqrt(N)


@pytest.mark.slow
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_distribution(name, wide):
    draws = sample(name, wide)
    assert draws.dtype.itemsize == (8 if wide else 4)
    for x, case in zip(draws, CASES[name], strict=True):
        edges = None
        if case[0] < 0.005 and name in ("gamma", "chisquare", "beta"):  # most quantiles underflow
            edges = [1e-30, 1e-10, 0.01, 0.5] if case[0] > 1e-10 else [0.5]
        assert_follows(x, LAWS[name](*case), edges)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_widths_agree_in_nearly_every_element(name):
    for narrow, wide in zip(sample(name, False), sample(name, True), strict=True):
        assert np.isclose(narrow, wide, rtol=1e-4, atol=1e-6).mean() > 0.999


def redraw(name, *parameters):
    """A row of draws for each of these parameters, from the program that the distribution tests compiled."""
    rows = len(CASES[name])
    x = getattr(random, name)(key(1), *(np.resize(p, (rows, 1)) for p in parameters), (rows, N))
    return np.asarray(x)[: len(parameters[0])]


@pytest.mark.parametrize("wide", [False, True])
def test_counts_at_the_top_of_their_range_are_normal(wide):
    """With standard deviations over 10⁴, the normal limit is far closer than this sample can resolve."""
    n = 2**53 - 1 if wide else 2**31 - 1
    cases = {
        "binomial": ((n, 0.25), n / 4, n * 3 / 16),
        "poisson": ((0.98 * n,), 0.98 * n, 0.98 * n),
        "hypergeometric": ((n // 2,) * 3, n // 2 / 2, n / 16),
    }
    for name, (parameters, mean, variance) in cases.items():
        with jax.enable_x64(wide):
            x = redraw(name, *([value] for value in parameters))[0]
        assert_follows((x - mean) / np.sqrt(variance), stats.norm())
        assert stats.chisquare(np.bincount(x % 128)).pvalue > ALPHA  # the last digits are random too


def test_edges_and_traced_values_out_of_range(monkeypatch):
    bad = np.array([0, -1, np.nan, np.inf])
    assert np.isnan(jax.jit(random.chisquare)(key(), bad)).all()
    # Treating concrete values as traced takes the same checks without compiling each sampler again.
    monkeypatch.setattr(_arguments, "is_traced", lambda _: True)
    n, p = [0.0, 7, 7, 1e9, -1, 2.5, 7, 7, 3e9], [0.5, 0, 1, 1, 0.5, 0.5, 1.5, np.nan, 0.5]
    assert (redraw("binomial", n, p).T == [0, 0, 7, 10**9, -1, -1, -1, -1, -1]).all()
    assert (redraw("poisson", [0, -1, np.nan, np.inf, 3e9]).T == [0, -1, -1, -1, -1]).all()
    urns = [0.0, 5, 0, 4, 4, 4, 2e9], [0.0, 0, 5, 6, 6, 6, 2e9], [0.0, 3, 3, 10, 0, 11, 5]
    assert (redraw("hypergeometric", *urns).T == [0, 3, 0, 4, 0, -1, -1]).all()


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("gamma", (0,), "a must be positive"),
        ("beta", (1, [1, np.nan]), "b must be positive"),
        ("t", ([1, 2], 3), "broadcast to shape"),
        ("binomial", (2.5, 0.5), "n must be a whole"),
        ("binomial", (2**31, 0.5), "n must be a whole"),
        ("binomial", (5, 50), "p must be between"),
        ("poisson", (-1,), "lam must be between"),
        ("hypergeometric", (2, 3, 6), "draws must be at most"),
        ("multivariate_hypergeometric", (5, 2), "colors must list"),
        ("wishart", (0.5, np.eye(2)), "df must be above 1"),
        ("wishart", (3, [[1, 2], [2, 1]]), "semidefinite"),
        ("wishart", (3, [[1, 0], [0.5, 1]]), "symmetric"),
        ("normal", (-1,), "shape must be"),
    ],
)
def test_concrete_values_out_of_range_raise(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(random, name)(key(), *arguments)


def test_nested_vmap_equals_the_loop_and_a_longer_draw_starts_with_the_shorter(x64):
    keys, lam = random.split(key(), 120).reshape(3, 40), np.array([3.0, 10.5, 500.0])
    inner = jax.vmap(lambda k, mean: random.poisson(k, mean, 5), (0, None))
    loop = [[random.poisson(k, mean, 3) for k in row] for row, mean in zip(keys, lam, strict=True)]
    np.testing.assert_array_equal(jax.vmap(inner)(keys, lam)[..., :3], loop)


def test_shard_map_and_the_accelerator_path_give_the_same_values():
    gammas = jax.vmap(lambda k: random.gamma(k, 0.7))
    urns = jax.vmap(lambda k: random.multivariate_hypergeometric(k, [30, 40, 50], 60))
    keys, rows = random.split(key(), 100), PartitionSpec("rows")
    mesh = Mesh(np.array(jax.devices()[:1]), ("rows",))
    shard = functools.partial(jax.shard_map, mesh=mesh, in_specs=rows, out_specs=rows)
    assert jax.eval_shape(shard(urns), keys).shape == (100, 3)
    sharded = jax.jit(shard(gammas))(keys)
    with backend.forced(backend.accelerator(2**32)):
        fewer = keys[:70]  # a new size, so that no trace made for the CPU is reused
        lowered = jax.jit(urns).trace(fewer).lower(lowering_platforms=("cuda", "tpu"))
        assert "popcnt" not in lowered.as_text()  # only the CPU's retries count bits
        np.testing.assert_allclose(jax.jit(gammas)(fewer), sharded[:70], rtol=1e-5)


def test_gradient_of_the_mean_is_unbiased(x64):
    def one(k, a):
        return random.chisquare(k, a)

    keys, df = random.split(key(), 4000), np.tile([0.6, 7.0], 2000)
    slopes = np.asarray(jax.jit(jax.vmap(jax.grad(one, 1)))(keys, df)).reshape(-1, 2)
    assert (np.abs(slopes.mean(axis=0) - 1) < 4.5 * stats.sem(slopes)).all()


@pytest.mark.parametrize(("d", "wide"), [(3, False), (5, True)])
def test_wishart(d, wide):
    factor = np.random.default_rng(0).normal(size=(d, d))
    scales = np.stack([factor @ factor.T] * 3 + [factor[:, :2] @ factor[:, :2].T])
    df, direction, size = np.array([d - 0.5, 1e7, 2, 9]), np.arange(1.0, d + 1), 10_000
    units = np.outer(*[np.geomspace(1e-12, 1e12, d)] * 2)
    with jax.enable_x64(wide):
        draws = np.asarray(random.wishart(key(), df[:, None], scales[:, None] * units, (4, size))) / units
    for w, nu, scale, rank in zip(draws, df, scales, (d, d, 2, 2), strict=True):
        assert_follows(w @ direction @ direction / (direction @ scale @ direction), stats.chi2(nu))
        variance = nu * (scale**2 + np.outer(np.diag(scale), np.diag(scale)))
        assert (np.abs(w.mean(axis=0) - nu * scale) < 4.5 * np.sqrt(variance / size)).all()
        assert np.median(np.linalg.matrix_rank(w[:100], rtol=1e-6 if d == 3 else 1e-12)) == rank
        np.testing.assert_array_equal(w, w.mT)


@pytest.mark.parametrize("wide", [False, True])
def test_multivariate_hypergeometric(wide):
    for colors in ([40, 0, 100, 3, 57], [4 * 10**8, 0, 10**9, 10**7, 5 * 10**8]):
        with jax.enable_x64(wide):
            x = np.asarray(random.multivariate_hypergeometric(key(), colors, 80, N))
        assert (x.sum(axis=1) == 80).all()
        assert (x[:, 1] == 0).all()
        for subset in ([0], [2], [3], [4], [0, 4], [2, 3]):
            good = sum(colors[i] for i in subset)
            assert_follows(x[:, subset].sum(axis=1), urn(good, sum(colors) - good, 80))


def test_golden_values_pin_the_stream(x64):
    np.testing.assert_allclose(random.uniform(key(7), 2), [0.7545602945574326, 0.0961380668990798], rtol=1e-14)
    np.testing.assert_allclose(random.normal(key(7), 2), [-0.034334557050959, -1.697519581064623], rtol=1e-13)
    assert random.poisson(key(7), 40.0, 3).tolist() == [44, 42, 46]
    for name, values in GOLDEN.items():
        np.testing.assert_allclose(sample(name, True)[-1, :3], values, rtol=1e-12)
