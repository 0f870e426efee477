"""Hartigan's interval: its subsets, its estimates and its exact coverage."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import jaxboot as jb
from jaxboot.random._subsets import subsets


def test_every_subset_of_a_small_sample():
    x = np.array([0.3, -1.2, 2.0, 0.9, 1.4, 11.0])
    scale = 1.345 * scipy.stats.median_abs_deviation(x, scale="normal")

    def solver(kernel):
        def end(part, nudge):
            return scipy.optimize.brentq(lambda t: kernel(part - t).sum() + nudge, -20, 20, xtol=1e-13)

        return lambda part: (end(part, 1e-12) + end(part, -1e-12)) / 2

    plain = [np.mean, np.median, solver(lambda r: np.clip(r, -scale, scale)), solver(np.arctan)]
    parts = [np.array(part) for size in range(1, 7) for part in itertools.combinations(x, size)]
    with pytest.warns(jb.BootstrapWarning, match="too small"):
        found = jb.typical_value_interval(x, estimator=["mean", "median", "huber", jnp.arctan], level=[0.5, 0.9, 0.99])
    for ci, estimate in zip(found.values(), plain, strict=True):
        values, outside = np.sort([estimate(part) for part in parts]), np.array([16, 3, 1])
        np.testing.assert_allclose([ci.low, ci.high], [values[outside - 1], values[-outside]], atol=1e-9)
        np.testing.assert_allclose(ci.level, 1 - outside / 32)
        assert ci.estimate == pytest.approx(estimate(x))
        assert ci.status.tolist() == [0, 0, jb.Status.SMALL_SAMPLE] and not np.any(ci.mc_error)


@pytest.mark.parametrize(("n", "count"), [(4, 9), (5, 7), (40, 7), (70, 7)])
def test_subsets_are_distinct_and_uniform(n, count):
    keys = jb.random.split(jax.random.key(0), 3000)
    masks = np.asarray(jax.jit(jax.vmap(lambda key: jax.vmap(subsets(key, n, count))(jnp.arange(count))))(keys))
    assert masks.any(axis=2).all()
    assert (masks[:, :, None] == masks[:, None]).all(axis=3).sum() == 3000 * count
    if n <= 5:
        seen, p, draws = np.bincount((masks @ 2 ** np.arange(n)).ravel())[1:], count / (2**n - 1), 3000
    else:
        seen, p, draws = (masks ^ np.roll(masks, 32, axis=2)).sum(axis=(0, 1)), 0.5, 3000 * count
    assert np.abs(seen - draws * p).max() < 5 * np.sqrt(draws * p * (1 - p))


def test_coverage_is_exact_for_cauchy_data_in_float32():
    def procedure(x, key):
        options = {"scale": 1.0, "level": [0.5, 0.9], "n_resamples": 19, "key": key}
        return jb.core.typical_value_interval(x, estimator=["mean", "median", "huber"], **options)

    def simulate(key):
        return 3 + jax.random.cauchy(key, (7,))

    table = jb.core.evaluate(simulate, procedure, truth=3.0, n_datasets=20_000, key=jax.random.key(0)).table
    tail = (1 - np.asarray(table["level"])) / 2
    np.testing.assert_allclose(tail, [0.25, 0.05] * 3, rtol=1e-5)
    for miss in (table["miss_low"], table["miss_high"]):
        assert (np.abs(miss - tail) < 4.5 * np.sqrt(tail * (1 - tail) / 20_000)).all()


def test_one_side_and_awkward_values_in_core():
    batch = jnp.array([[1.0, 2, 4, 8], [5, 5, 5, 5], [1, 2, jnp.nan, 8]])
    ci = jax.vmap(lambda x: jb.core.typical_value_interval(x, level=0.85, side="lower"))(batch)
    np.testing.assert_array_equal(ci.low, [1.5, 5, np.nan])
    assert (ci.high[0], ci.level[0]) == (np.inf, 0.875)
    assert ci.status.tolist() == [0, jb.Status.DEGENERATE, jb.Status.INVALID]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"estimator": "hubber"}, ValueError, "Did you mean 'huber'"),
        ({"estimator": jnp.abs}, ValueError, "odd"),
        ({"estimator": lambda r: r / (1 + r**2)}, ValueError, "without ever falling"),
        ({"estimator": np.tanh}, TypeError, "jax.numpy"),
        ({"estimator": []}, ValueError, "empty"),
        ({"scale": -1}, ValueError, "scale must be positive"),
        ({"level": 95}, ValueError, "0.95"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        jb.typical_value_interval([1.0, 2.0, 4.0], **options)
