"""Figures from R's `boot` (200,000 resamples), from the literature and from SciPy."""

import pathlib
import types

import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot._inference.bootstrap import figures
from jaxboot._inference.task import Task

B = 200_000
MANLY = jb.datasets.manly()
SYMMETRIC = [1, 2.1, 3.2, 3.7, 4.0, 4.1, 4.5, 5.1, 5.6, 5.7, 6.2, 6.3, 6.9, 7.2, 7.4, 8.1, 8.6]
SKEWED = [2, 2, 1, 4, 1, 0, 5, 3, 1, 6, 0, 0, 3, 1, 3, 0, 3, 0, 2, 20, 0, 2, 3, 1, 25]
METHODS = ["normal", "basic", "percentile", "bca"]


def assert_agrees(found, error, expected, rounding, component=(), level=0.95):
    """Within 4 standard errors of a difference of two runs, and the rounding of the printed figure."""
    z = scipy.stats.norm.ppf((1 + level) / 2)
    normal = found["normal"]
    slack = 4 * 2**0.5 * normal.mc_error[0][component] / z + 5e-4 * (100 if error > 10 else 1)
    assert normal.width[component] / (2 * z) == pytest.approx(error, abs=slack)
    for method, pair in zip(("basic", "percentile", "bca", "studentized"), expected, strict=False):
        ci = found[method]
        for limit, noise, printed in zip(ci, ci.mc_error, pair, strict=True):
            assert limit[component] == pytest.approx(printed, abs=4 * 2**0.5 * noise[component] + rounding), method


# The skewed sample's means lie on a lattice, where a limit may land one step of 0.04 away.
@pytest.mark.parametrize(
    ("x", "t", "error", "a", "expected", "rounding"),
    [
        (MANLY, 1.0445, 0.2309, 0.06123, [(0.553, 1.452), (0.637, 1.536), (0.690, 1.652), (0.652, 1.897)], 5e-4),
        (SYMMETRIC, 5.27647, 0.496, -0.01261, [(4.324, 6.265), (4.288, 6.229), (4.241, 6.188), (4.109, 6.307)], 7e-3),
        (SKEWED, 3.52, 1.170, 0.09313, [(0.96, 5.44), (1.60, 6.08), (1.88, 7.08), (1.72, 11.28)], 0.041),
    ],
    ids=["manly", "symmetric", "skewed"],
)
def test_means(x, t, error, a, expected, rounding):
    found = jb.interval(x, "mean", method=[*METHODS, "studentized"], n_resamples=B, key=0)
    assert_agrees(found, error, expected, rounding)
    result = jb.jackknife(x, "mean")
    assert_allclose([result.estimate, result.acceleration], [t, a], atol=5e-6)


def spreads(x):
    return jnp.stack([x.std(ddof=1), x.var(ddof=1), jnp.median(x), x.std()])


@plain.quiet
def test_manly_spread_and_median():
    found = jb.interval(MANLY, spreads, method=METHODS, n_resamples=B, key=0)
    assert_agrees(found, 0.2513, [(0.693, 1.651), (0.468, 1.427), (0.552, 1.551)], 5e-4, 0)
    assert_agrees(found, 0.4833, [(0.210, 2.028), (0.218, 2.036), (0.304, 2.384)], 5e-4, 1)
    assert_agrees(found, 0.200, [(0.205, 0.965), (0.445, 1.205)], 5e-4, 2)
    result = jb.jackknife(MANLY, spreads)
    assert_allclose(result.estimate, [1.05968, 1.12292, 0.705, 1.03285], atol=5e-6)
    assert_allclose(result.acceleration[:3], [0.10094, 0.09921, 0], atol=5e-6)
    # Manly prints a bias of -0.06327, which his own data does not give.
    bias = 19 * (plain.left_out(MANLY, np.std).mean() - MANLY.std())
    assert bias == pytest.approx(-0.06331, abs=5e-6)
    assert_allclose([result.bias[3], result.bias_corrected[3]], [bias, MANLY.std() - bias], rtol=1e-10)
    assert result.standard_error[3] == pytest.approx(0.273, abs=5e-4)


@plain.quiet
def test_law_schools():
    def both(x, y):
        r = jb.stats.correlation(x, y)
        return jnp.stack([r, jnp.arctanh(r)])

    law = jb.datasets.law_schools()
    data = law["lsat"], law["gpa"]
    found = jb.interval(data, both, plan="paired", method=METHODS, n_resamples=B, key=0)
    assert_agrees(found, 0.1337, [(0.591, 1.093), (0.460, 0.962), (0.330, 0.941)], 5e-4, 0)
    assert_agrees(found, 0.377, [(0.109, 1.573), (0.499, 1.963), (0.311, 1.721)], 5e-4, 1)
    result = jb.jackknife(data, both, plan="paired")
    assert_allclose(result.estimate, [0.776374, 1.03618], atol=5e-6)
    left_out = plain.left_out(np.column_stack(data), lambda rows: np.corrcoef(rows.T)[0, 1])
    assert_allclose(result.acceleration, [plain.acceleration(-v) for v in (left_out, np.arctanh(left_out))], rtol=1e-9)
    assert_allclose(result.acceleration, [-0.07567, -0.10061], atol=1e-5)


def test_spatial_variance():
    x = jb.datasets.spatial()["a"]
    found = jb.interval(x, np.var, method=[*METHODS, "abc"], level=0.9, n_resamples=B, key=0)
    assert_agrees(found, 41.9, [(107.4, 245.5), (97.6, 235.6), (115.9, 261.8)], 0.05, level=0.9)
    assert found["abc"].estimate == pytest.approx(171.534, abs=5e-4)
    # Efron and Tibshirani (1993), table 14.2.
    assert_allclose(plain.limits(found["abc"]), [116.7, 260.9], atol=0.05)
    assert jb.jackknife(x, np.var).acceleration == pytest.approx(0.06124, abs=5e-6)


def test_forty_printed_resamples(x64):
    resamples = np.loadtxt(pathlib.Path(__file__).with_name("forty_resamples.csv"), delimiter=",", skiprows=1)

    def four(x, xp=jnp):
        return xp.stack([x.mean(axis=-1), x.std(axis=-1, ddof=1), x.var(axis=-1, ddof=1), xp.median(x, axis=-1)], -1)

    task = Task.of(np.array([0.0, 1, 2, 3, 4, 8, 8, 9, 10, 11]), four, None).drawing(40, np.zeros(2, np.uint32), None)
    fit = figures(task._replace(replicates=four(resamples, np)), 40)
    assert_allclose(fit.standard_error, [1.0229, 0.4248, 3.3422, 2.1266], atol=5e-5)
    assert_allclose(fit.bias, [-0.0125, -0.1625, -1.1086, -0.3750], atol=5e-5)


def test_scipy_finds_the_same_limits_from_the_same_replicates():
    rng = np.random.default_rng(0)
    data = rng.exponential(size=14), rng.lognormal(size=9)
    fit = jb.bootstrap(data, "ratio", plan="independent", n_resamples=999, key=0)
    methods = [jb.methods.Percentile("linear"), jb.methods.Basic("linear"), jb.methods.BCa("linear")]
    for name, ci in fit.interval(methods, level=0.9).items():
        theirs = scipy.stats.bootstrap(
            data,
            lambda x, y, axis: x.mean(axis) / y.mean(axis),
            n_resamples=0,
            bootstrap_result=types.SimpleNamespace(bootstrap_distribution=fit.replicates),
            method=name,
            confidence_level=0.9,
        )
        assert_allclose(plain.limits(ci), theirs.confidence_interval, rtol=1e-10)
        assert fit.standard_error == pytest.approx(theirs.standard_error, rel=1e-12)
