"""An infinite replicate is ordered like any other, and only NaN fails."""

import jax.numpy as jnp
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb

pytestmark = plain.quiet

B = 999
X, Y = 1 + np.arange(30) / 7, np.where(np.arange(30) < 2, 1 + np.arange(30), 0)


@pytest.fixture(scope="module")
def fit():
    """A ratio, its negative, and a mean. One resample in eight has a denominator of 0."""
    both = jb.stats.OfMeans(lambda x, y: (x, y), lambda m: jnp.stack([m[0] / m[1], -m[0] / m[1], m[0]]))
    return jb.bootstrap((X, Y), both, plan="paired", n_resamples=B, key=0)


def test_empirical_orders_infinities():
    draws = jb.methods.Empirical(jnp.array([[jnp.inf], [1.0], [jnp.nan], [-jnp.inf], [3.0]]))
    found = [float(draws.at(jnp.array([place]))[0]) for place in (1, 1.5, 2, 2.5, 3, 3.5, 4)]
    assert found == [-np.inf, -np.inf, 1, 2, 3, np.inf, np.inf]
    assert draws.share_below(jnp.array([2.0])) == 0.5
    assert draws.moments(jnp.zeros(1))[1] == np.inf
    assert draws.finite().moments(jnp.zeros(1))[1] == pytest.approx(2**0.5)


def test_the_figures_are_infinite(fit):
    assert 0.08 < np.isinf(fit.replicates[:, 0]).mean() < 0.18
    assert fit.standard_error[:2].tolist() == [np.inf, np.inf] and fit.bias[:2].tolist() == [np.inf, -np.inf]
    assert fit.standard_error[2] == pytest.approx(fit.replicates[:, 2].std(ddof=1))
    assert not fit.n_failed.any() and not fit.status.any()


@pytest.mark.slow
def test_every_method_counts_them(fit):
    ranked, scaled = ["percentile", "basic", "bca", "shortest"], ["normal", "t", "studentized", "simultaneous"]
    found = fit.interval([*ranked, *scaled, jb.methods.Double(49)], level=0.9)
    ordered, t = np.sort(fit.replicates[:, 0]), fit.estimate[0]
    a = plain.acceleration(t - (X.sum() - X) / (Y.sum() - Y))
    with np.errstate(invalid="ignore"):
        corrected = plain.bca(ordered, t, a, plain.tails(0.9))
    expected = {
        "percentile": [ordered[49], np.inf],
        "basic": [-np.inf, 2 * t - ordered[49]],
        "bca": corrected,
        "normal": [-np.inf, np.inf],
        "t": [-np.inf, np.inf],
        "simultaneous": [-np.inf, np.inf],
    }
    for name, limits in expected.items():
        assert_allclose(plain.limits(found[name])[:, 0], limits, err_msg=name)
        assert_allclose(-plain.limits(found[name])[::-1, 1], limits, err_msg=name)
    for name, ci in found.items():
        assert np.isinf(ci.width[:2]).all() == (name != "bca") and 0 < ci.width[2] < 2, name
        assert plain.has(ci, "INFINITE_REPLICATES").tolist() == [name in scaled, name in scaled, False], name
        assert not ci.n_failed.any() and not np.isnan(ci.mc_error).any(), name


def test_they_count_toward_a_p_value(fit):
    null = np.array([1e6, -1e6, 3.0])
    expected = 2 * (np.isinf(fit.replicates[:, 0]).sum() + 1) / (B + 1)
    assert_allclose(fit.p_value(null, method="percentile")[:2], expected)
