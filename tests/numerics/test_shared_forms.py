"""The CPU's forms for many data sets at once give what the plain forms give."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot._base import backend
from jaxboot._numerics import selection
from jaxboot._numerics.network import sort_columns

RNG = np.random.default_rng(0)
B, ROWS = 199, plain.rows(0, 12, 199)


@pytest.mark.parametrize("n", [2, 3, 20, 64, 65, 999])
def test_the_network_sorts_any_length(n, x64):
    columns = np.c_[RNG.normal(size=(n, 30)), RNG.choice([-np.inf, -1, 0, 1e-300, np.inf], (n, 30)), -np.arange(n)]
    assert_array_equal(jax.jit(sort_columns)(columns), np.sort(columns, axis=0))


def test_nested_batches_are_sorted_and_differentiated():
    values = RNG.normal(size=(5, 16, 999)).astype(np.float32)
    ordered, moved = jax.jvp(jax.vmap(jax.vmap(selection.sort)), (values,), (2 * values,))
    assert_array_equal([ordered, moved / 2], [np.sort(values)] * 2)


def shared_limits(batch, statistic):
    def one(x):
        return tuple(jb.core.interval(x, statistic, method="percentile", n_resamples=B, key=jax.random.key(0)))

    with backend.forced(backend.CPU._replace(shared_keys=True)):
        return np.transpose(jax.jit(jax.vmap(one))(batch))


@pytest.mark.parametrize(
    ("statistic", "reference"),
    [
        ("std", lambda x: x[ROWS].std(axis=1, ddof=1)),
        ("median", lambda x: np.median(np.sort(x)[ROWS], axis=1)),  # the draws number the rows by rank
        (lambda x: x[0] * x.mean(), lambda x: x[ROWS][:, 0] * x[ROWS].mean(axis=1)),
    ],
)
def test_one_key_for_many_data_sets(statistic, reference, x64):
    batch = RNG.gamma(2, size=(3, 12))
    assert_allclose(shared_limits(batch, statistic), [plain.quantile(reference(x), plain.tails(0.95)) for x in batch])


def test_an_infinite_feature_reaches_only_the_resamples_that_hold_it(x64):
    batch = RNG.gamma(2, size=(2, 12))
    batch[1, 4] = 0
    expected = [plain.quantile(x[ROWS].prod(axis=1) ** (1 / 12), plain.tails(0.95)) for x in batch]
    assert_allclose(shared_limits(batch, jb.stats.OfMeans(jnp.log, jnp.exp)), expected)
