"""The keyed stream: its values, its promises and its quality."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
import scipy.stats
from jax.extend.random import threefry_2x32
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot._base import backend
from jaxboot.random._cipher import threefry
from jaxboot.random._indices import leading_indices

X = np.random.default_rng(0).exponential(size=1100)


def test_the_cipher_is_threefry():
    # The known answer of Salmon and others' Random123, for the digits of pi.
    key, counter = np.uint32([0x13198A2E, 0x03707344]), np.uint32([0x243F6A88, 0x85A308D3])
    assert np.ravel(plain.cipher(key, *counter)).tolist() == [0xC4923A9C, 0x483DF7A0]
    counters = np.random.default_rng(0).integers(2**32, size=(2, 500), dtype=np.uint32)
    theirs = np.asarray(threefry_2x32(key, counters.ravel())).reshape(2, -1)
    assert_array_equal(threefry(*key, *counters), theirs)
    assert_array_equal(plain.cipher(key, *counters), theirs)


GOLDEN = {
    "10": [9, 3, 3, 0],
    "30": [2, 0, 17, 3],
    "60": [8, 25, 25, 42],
    "1000": [461, 372, 638, 415],
    "60000": [49718, 57894, 59093, 20604],
    "2147483647": [2066291689, 948161928, 1067117281, 482776624],
    "iid": [2, 5, 3, 2, 5, 2],
    "paired": [2, 5, 3, 2, 5, 2, 12, 15, 13, 12, 15, 12],
    "independent": [3, 5, 4, 1, 2, 0, 13, 12, 10, 13],
    "stratified": [2, 1, 5, 3, 1, 2],
}


def test_golden_values():
    """These may change only together with STREAM_VERSION."""

    def draw(key):
        def resample(data, plan):
            fit = jb.core.bootstrap(data, lambda x, *_: x[0], plan=plan, n_resamples=4, key=key)
            return jnp.hstack(fit.resample(3))

        rows = jnp.arange(6)
        found = {str(n): jb.random.indices(key, n, 11)[-4:] for n in (10, 30, 60, 1000, 60_000, 2**31 - 1)}
        return found | {
            "iid": resample(rows, "iid"),
            "paired": resample((rows, rows + 10), "paired"),
            "independent": resample((rows, rows[:4] + 10), "independent"),
            "stratified": resample(rows, jb.plans.Stratified(list("ababba"))),
        }

    found = {name: value.tolist() for name, value in jax.jit(draw)(jax.random.key(7)).items()}
    assert (jb.STREAM_VERSION, found) == (1, GOLDEN)


def test_data_set_keys_follow_from_the_key_and_the_number():
    def procedure(words, key):
        return jb.Interval(words[0] * 1.0, words[0] * 1.0, key=jax.random.key_data(key))

    study = jb.evaluate(jax.random.key_data, procedure, truth=0, n_datasets=1, key=7)
    for r in (0, 5, 2**32 + 5):
        own = plain.cipher(plain.cipher((0, 7), plain.DATASET, r >> 32), plain.DATASET, r % 2**32)
        words, result = study.replay(r)
        assert_array_equal(words, np.ravel(plain.cipher(own, plain.SIMULATE, 0)))
        assert_array_equal(result.key, np.ravel(plain.cipher(own, plain.PROCEDURE, 0)))


@pytest.mark.parametrize("sizes", [(2, 16), (17, 32), (65, 128), (1025, 1100)], ids=str)
def test_padding_draws_the_resamples_of_the_true_size(sizes):
    for n in sizes:
        fit = jb.bootstrap(X[:n], "mean", n_resamples=999, key=7)
        assert_allclose(fit.replicates, X[plain.rows(7, n, 999)].mean(axis=1), rtol=1e-13)


@pytest.mark.parametrize(("n", "batch_size", "layout"), [(65, 7, backend.CPU), (70, None, backend.accelerator(2**30))])
def test_core_in_float32_draws_them_too_for_any_batch_and_device(n, batch_size, layout):
    def run(x, key):
        return [jb.core.bootstrap(x, s, n_resamples=50, key=key, batch_size=batch_size).replicates for s in statistics]

    statistics = "mean", "median", lambda x: x
    with backend.forced(layout):
        means, medians, resamples = jax.jit(run)(X[:n], jax.random.key(7))
    expected = X[plain.rows(7, n, 50)]
    assert_array_equal(resamples, expected.astype(np.float32))
    assert_allclose([means, medians], [expected.mean(axis=1), np.median(expected, axis=1)], rtol=1e-5)


def test_sums_over_many_rows_use_the_resample_itself():
    x = np.random.default_rng(0).normal(size=70_001)
    fit = jb.bootstrap(x, "mean", n_resamples=3, key=7)
    assert_allclose(fit.replicates, [fit.resample(b).mean() for b in range(3)], atol=1e-15)


def test_a_longer_run_starts_with_the_shorter_one():
    fit = jb.bootstrap(X[:20], "mean", n_resamples=999, key=7)
    longer, expected = fit.extend(501), X[plain.rows(7, 20, 1500)]
    assert_array_equal(longer.replicates[:999], fit.replicates)
    assert_allclose(longer.replicates, expected.mean(axis=1), rtol=1e-13)
    assert longer.standard_error == pytest.approx(expected.mean(axis=1).std(ddof=1), rel=1e-12)
    assert_array_equal([fit.resample(5), fit.resample(-1)], expected[[5, 998]])
    with pytest.raises(ValueError, match="below n_resamples=999"):
        fit.resample(999)


def test_every_kind_of_key():
    def run(key):
        return jb.bootstrap(X[:20], "mean", n_resamples=999, key=key)

    for same in (np.int64(7), jax.random.key(7), jax.random.PRNGKey(7)):
        assert_array_equal(run(same).replicates, run(7).replicates)
    generator = np.random.default_rng(0)
    fits = [run(key) for key in (None, None, generator, generator, 8)]
    assert len({fit.standard_error for fit in fits}) == len(fits)
    for fit in fits:
        assert_array_equal(run(fit.key).replicates, fit.replicates)


def assert_uniform(cells, size):
    """Pearson's statistic lies within its central range of probability 1 − 2·10⁻⁶."""
    assert 1e-6 < scipy.stats.chisquare(np.bincount(cells.ravel(), minlength=size)).pvalue < 1 - 1e-6


@pytest.mark.parametrize("sizes", [(3, 15), (17, 31), (33, 63), (65, 1023), (1025, 65_535), (65_537, 2**31 - 1)])
def test_indices_are_uniform_and_independent(sizes):
    def draw(n):
        return jax.vmap(lambda key: leading_indices(key, n, 12, sizes[1]))(jb.random.split(jax.random.key(0), 50_000))

    draw = jax.jit(draw)
    for n in sizes:
        drawn = np.asarray(draw(np.int32(n))).astype(np.int64)
        assert drawn.min() >= 0 and drawn.max() < n
        if n < 70_000:
            assert_uniform(drawn, n)
        # Both the leading and the trailing digits, between all pairs of places and between neighbouring keys.
        k = min(n, 8)
        for digit in (lambda v, k=k, n=n: v * k // n, lambda v, k=k: v % k):
            coarse = digit(drawn)
            pairs = [(coarse[:, i], coarse[:, j]) for i in range(12) for j in range(i)]
            for first, second in [*pairs, (coarse[::2].ravel(), coarse[1::2].ravel())]:
                table = np.bincount(first * k + second, minlength=k * k).reshape(k, k)
                assert scipy.stats.chi2_contingency(table).pvalue > 1e-7


@pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")  # the strata are tiny
def test_stratified_rows_are_uniform_within_their_strata():
    labels = np.array([2, 0, 2, 0, 0, 1, 2, 2])
    drawn = jb.bootstrap(np.arange(8), lambda x: x + x.sum() * 1e-9, plan=jb.plans.Stratified(labels), key=0)
    rows = drawn.replicates.round().astype(int)
    assert (labels[rows] == labels).all()
    assert_uniform(np.searchsorted([1, 3, 4], rows[:, 1]) * 4 + np.searchsorted([0, 2, 6, 7], rows[:, 2]), 12)
