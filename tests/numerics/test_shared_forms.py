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


def limits_under(layout, batch, statistic, method, keys=None):
    def one(x, key):
        return jnp.stack([*jb.core.interval(x, statistic, method=method, level=0.8, n_resamples=B, key=key)])

    with backend.forced(layout):
        mapped = jax.vmap(one, (0, None if keys is None else 0))
        return jax.jit(mapped)(batch, jax.random.key(0) if keys is None else keys)


@pytest.mark.parametrize("n_inner", [7, pytest.param(40, marks=pytest.mark.slow), 99])
def test_nested_quantiles_of_many_data_sets(n_inner, x64):
    """The last data set has an outlier whose square would overflow, and which the 0.3 quantile seldom reads."""
    batch, q, p = np.sort(RNG.gamma(2, size=(3, 12))), [0.3, 0.55], plain.tails(0.8)
    batch[2, -1] = 1e200
    methods = [jb.methods.Double(n_inner), jb.methods.Studentized(n_inner=n_inner)]
    layout = backend.CPU._replace(shared_keys=True)
    double, studentized = (limits_under(layout, batch, jb.stats.quantile(q), method) for method in methods)
    for number, x in enumerate(batch):
        inner = np.quantile(np.sort(x[ROWS])[:, plain.inner_rows(0, 12, n_inner)[0]], q, axis=-1)
        for k, (t, draws) in enumerate(zip(np.quantile(x, q), np.quantile(x[ROWS], q, axis=1), strict=True)):
            levels = np.clip(plain.quantile(plain.share_below(inner[k], t), p), 1 / (B + 1), B / (B + 1))
            assert_allclose(double[number, :, k], plain.quantile(draws, levels))
            if number < 2:
                errors = inner[k].std(axis=1, ddof=1)
                pivots = ((draws - t) / np.maximum(errors, 1e-300))[errors > 1e-12]
                assert_allclose(studentized[number, :, k], t - draws.std(ddof=1) * plain.quantile(pivots, 1 - p))
    assert np.isfinite(studentized).all()


@pytest.mark.slow
def test_nested_quantiles_with_keys_of_their_own_and_their_gradient(x64):
    batch, keys = RNG.gamma(2, size=(3, 12)), jb.random.split(jax.random.key(1), 3)

    def total(batch, layout):
        return limits_under(layout, batch, "median", "studentized", keys).sum()

    ours, general = (jax.value_and_grad(total)(batch, layout) for layout in (backend.CPU, backend.accelerator(2**30)))
    assert_allclose(ours[0], general[0])
    assert_allclose(ours[1], general[1], atol=1e-9)


@pytest.mark.parametrize("statistic", ["mean", pytest.param("correlation", marks=pytest.mark.slow)])
def test_shared_standard_errors_are_those_of_one_data_set(statistic, x64):
    batch = RNG.gamma(2, size=(3, 13, 2))
    batch[2, 1:] = batch[2, 1]  # a third of these resamples have no spread
    layouts = backend.CPU._replace(shared_keys=True), backend.CPU
    assert_allclose(
        *(
            limits_under(layout, batch[: 3 if statistic == "mean" else 2], statistic, "studentized")
            for layout in layouts
        )
    )
