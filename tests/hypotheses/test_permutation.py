"""Permutation tests against enumeration in exact arithmetic, and against SciPy."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxboot as jb
from jaxboot._compile import staging
from jaxboot._hypotheses.step_down import step_down
from jaxboot.random._arrangements import count_deals, count_shuffles, dealt, dealt_totals, shuffled

SEVEN = [2, 5, 3, 6, 7, 2, 5], [20, 5, 13, 12, 7, 2, 2]
GOLDEN = [[0, 3, 4, 7], [1, 2, 5, 3, 0, 4], [0, 1, 0, 0, 1, 0]]


def difference(x, y):
    return x.mean(axis=0) - y.mean(axis=0)


def splits(x, y):
    pooled = np.concatenate([x, y])
    for chosen in itertools.combinations(range(len(pooled)), len(x)):
        yield pooled[list(chosen)], np.delete(pooled, chosen, axis=0)


def two_sided(observed, values):
    return min(1, 2 * min(sum(v >= observed for v in values), sum(v <= observed for v in values)) / len(values))


def plain_step_down(observed, draws, own):
    order, adjusted, least = np.argsort(-observed), np.empty(len(observed)), 0
    for place, j in enumerate(order):
        hits = np.sum(draws[:, order[place:]].max(axis=1) >= observed[j] - 1e-9)
        adjusted[j] = least = max(least, (hits + own) / (len(draws) + own))
    return adjusted


@pytest.mark.parametrize(
    ("arrange", "count", "total"),
    [
        (lambda source: jnp.concatenate(dealt(source, (2, 1, 2))), count_deals((2, 1, 2), 99), 30),
        (lambda source: shuffled(source, 2, 3).ravel(), count_shuffles(2, 3, 99), 36),
        (lambda source: shuffled(source, 5, 2).ravel(), count_shuffles(5, 2, 99), 32),
    ],
)
def test_every_arrangement_is_listed_once_and_drawn_equally_often(arrange, count, total):
    listed = np.unique(jax.jit(jax.vmap(arrange))(np.arange(count, dtype=np.uint32)), axis=0)
    keys = jb.random.split(jax.random.key(0), 30_000)
    drawn, counts = np.unique(jax.jit(jax.vmap(arrange))(keys), axis=0, return_counts=True)
    assert count == len(listed) == total
    np.testing.assert_array_equal(drawn, listed)
    assert scipy.stats.chisquare(counts).pvalue > 1e-5


@pytest.mark.parametrize("sizes", [(300, 701), (1000, 501), (30_000, 40_001)])
def test_long_deals_are_fair_and_sum_the_rows_that_they_give(sizes):
    n, rows = sum(sizes), np.arange(sum(sizes), dtype=np.int32)

    def deal(key):
        return dealt(key, sizes), dealt_totals(key, sizes, [rows, rows])[0]

    (first, second), totals = jax.jit(jax.vmap(deal))(jb.random.split(jax.random.key(1), 64))
    assert (np.sort(np.concatenate([first, second], axis=1)) == rows).all()
    np.testing.assert_array_equal(totals, np.sum(np.asarray(first), axis=1))
    z = (np.asarray(totals, float) - sizes[0] * (n - 1) / 2) / math.sqrt(sizes[0] * sizes[1] * (n + 1) / 12)
    assert abs(z.mean()) < 4.5 / 8 and abs(z.std() - 1) < 4.5 / math.sqrt(128)  # 4.5 standard errors


def test_the_stream_is_pinned_in_both_widths():
    for wide in (False, True):
        with jax.enable_x64(wide):
            rows = jax.jit(lambda key: (dealt(key, (4, 5))[0], shuffled(key, 1, 6)[0], shuffled(key, 6, 2)[:, 0]))
            assert [part.tolist() for part in rows(jax.random.key(0))] == GOLDEN


def test_published_exact_values():
    result = jb.permutation_test(SEVEN, "mean_difference")
    assert (result.p_value, result.mc_error, result.method) == (460 / 3432, 0, "exact permutation")
    assert result.statistic == pytest.approx(-31 / 7) and result.adjusted_p_value == result.p_value
    for scale, shift in [(1, 0), (1e13, 0), (1e-16, 0), (1, 1e6)]:
        x = np.array([0.1, 0.2, 0.3]) * scale + shift
        assert jb.permutation_test((x, x[::-1]), "mean_difference", alternative="greater").p_value == 0.7
    assert jb.permutation_test(([0.1, 0.2, 0.3], [0.3, 0.2, 0.1]), "mean_difference", alternative="greater").status == 0


@pytest.mark.parametrize(("wide", "paired"), [(False, False), (True, False), (True, True)])
def test_ties_survive_rounding(wide, paired):
    rng = np.random.default_rng(2)
    tenths = rng.integers(0, 5, (40, 2, 5))
    tenths[:10] = rng.random((10, 2, 5)) < 0.15  # most arrangements tie
    tenths += rng.choice([0, 7, 10**10 if wide else 300], (40, 1, 1))
    if paired:
        tenths += rng.integers(0, 10**7, (40, 1, 5))
    with jax.enable_x64(wide):
        test = jax.vmap(lambda data: jb.core.permutation_test(tuple(data), difference, paired=paired).p_value)
        found = np.asarray(jax.jit(test)(tenths / 10))
    signs = np.array(list(itertools.product([1, -1], repeat=5)))
    for (x, y), p in zip(tenths, found, strict=True):
        values = signs @ (x - y) if paired else [a.sum() - b.sum() for a, b in splits(x, y)]
        assert p == pytest.approx(two_sided(x.sum() - y.sum(), values), rel=1e-6)


def test_a_wild_draw_does_not_tie_the_others():
    def t(x, y):
        return difference(x, y) / (x.std() + y.std())

    x, y = np.array([0.1, 0.1, 0.7]), np.array([0.1, 0.7, 0.7])
    assert jb.permutation_test((x, y), t, alternative="less").p_value == 10 / 20


def test_random_arrangements_are_the_same_for_every_statistic_and_batch():
    x, y = np.array(SEVEN, float)
    named = jb.permutation_test((x, y), "mean_difference", n_resamples=2999, key=3)
    own = jb.permutation_test((x, y), difference, n_resamples=2999, key=named.key, batch_size=700)
    assert named.p_value == own.p_value and named.method == "permutation"
    assert abs(named.p_value - 460 / 3432) < 4.5 * named.mc_error
    assert named.mc_error == pytest.approx(math.sqrt(named.p_value * (2 - named.p_value) / 2999))


def test_no_draw_as_extreme_gives_one_over_b_plus_one():
    x = np.arange(30.0)
    assert jb.permutation_test(x + 1, "mean", paired=True, alternative="greater", n_resamples=99, key=0).p_value == 0.01


@pytest.mark.parametrize(
    ("sizes", "ours", "theirs", "options", "kind"),
    [
        ((3, 2, 3), lambda *g: sum(len(v) * v.mean() ** 2 for v in g), None, {}, "independent"),
        ((4, 4, 4), lambda *g: sum(v.mean() ** 2 for v in g), None, {"paired": True}, "samples"),
        ((8, 8), "mean_difference", difference, {"paired": True}, "samples"),
        ((4, 5), jb.stats.OfRanks(0.5, lambda a, b: a - b), lambda x, y: np.median(x) - np.median(y), {}, None),
    ],
)
def test_exact_tests_match_scipy(sizes, ours, theirs, options, kind):
    samples = [np.random.default_rng(n + i).normal(size=n) for i, n in enumerate(sizes)]
    expected = scipy.stats.permutation_test(
        samples, theirs or ours, permutation_type=kind or "independent", alternative="greater", vectorized=False
    )
    found = jb.permutation_test(samples, ours, alternative="greater", **options)
    assert (found.statistic, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_correlation_shuffles_the_pairings():
    x, y = np.random.default_rng(4).normal(size=(2, 6))
    expected = two_sided(x @ y - 1e-12, [x @ np.array(order) - 1e-12 for order in itertools.permutations(y)])
    frame = pd.DataFrame({"x": [*x, 1.0], "y": [*y, None]})
    assert jb.permutation_test(frame, "correlation", nan_policy="omit").p_value == pytest.approx(expected)


def test_a_scipy_statistic_runs_on_the_host():
    x, y = np.array([1.0, 4, 2, 9]), np.array([3.0, 8, 11, 12, 10])
    with pytest.warns(jb.PerformanceWarning):
        found = jb.permutation_test((x, y), lambda x, y: scipy.stats.rankdata(np.r_[x, y])[:4].sum())
    assert found.p_value == pytest.approx(scipy.stats.mannwhitneyu(x, y, method="exact").pvalue)


def test_adjusted_p_values_are_step_down_max_t():
    x, y = np.random.default_rng(5).normal(size=(2, 5, 4))
    x, y = (x + np.array([3, 1.5, 0, 0])) * [1, 1e6, 1e-6, 1], y * [1, 1e6, 1e-6, 1]
    draws = np.array([difference(*split) for split in splits(x, y)])
    z = np.abs(draws / draws.std(axis=0))
    found = jb.permutation_test((x, y), "mean_difference")
    np.testing.assert_allclose(found.adjusted_p_value, plain_step_down(z[0], z, 0))
    assert "adjusted_p_value" in str(found)

    x[:, 3] = y[:, 3] = 0.1
    with pytest.warns(jb.BootstrapWarning, match="does not vary"):
        found = jb.permutation_test((x, y), "mean_difference")
    assert found.status.tolist() == [0, 0, 0, jb.Status.DEGENERATE]
    np.testing.assert_allclose(found.adjusted_p_value, [*plain_step_down(z[0, :3], z[:, :3], 0), 1])


def test_step_down_counts_the_data_and_leaves_out_what_is_missing():
    draws, observed = np.random.default_rng(6).normal(size=(99, 4)), np.array([1.0, np.nan, 9.0, 1.1])
    found = np.asarray(jax.jit(step_down)(observed, np.vstack([draws, np.full(4, np.nan)])))
    assert np.isnan(found[1]) and found[2] == np.float32(0.01)
    np.testing.assert_allclose(found[[0, 2, 3]], plain_step_down(observed[[0, 2, 3]], draws[:, [0, 2, 3]], 1), 1e-6)


def test_core_flags_bad_values():
    test = jax.jit(
        lambda x: jb.core.permutation_test((x[:2], x[2:]), lambda x, y: x.sum() / y.sum() * y.max() / y.max())
    )
    assert jnp.isnan(test(jnp.array([1, 2, 3, jnp.nan])).p_value)
    assert test(jnp.array([1, 2, 3, jnp.inf])).status == jb.Status.INVALID
    partly = test(jnp.array([0.0, 1, 0, 2]))
    assert (partly.status, partly.n_failed) == (jb.Status.FAILED_REPLICATES, 1)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        ([1, 2, 3], {}, "at least 2 arrays.*paired=True"),
        (([1, 2, 3], [1]), {}, r"samples\[1\] needs at least 2 rows"),
        (([1, 2, 3], [1, 2]), {"paired": True}, "unequal lengths"),
        (([1, 2, None], [1, 2]), {}, "nan_policy"),
        (([1, 2, np.inf], [1, 2]), {}, "infinity"),
        (([1, 2], ["a", "b"]), {}, "text"),
        ((np.ones((3, 2)), np.ones((3, 3))), {}, "same columns"),
        (np.ones((4, 2)), {"paired": True}, "two arrays"),
        (SEVEN, {"alternative": "grater"}, "Did you mean 'greater'"),
        (SEVEN, {"n_resamples": 1}, "n_resamples"),
        (SEVEN, {"paired": "yes"}, "True or False"),
    ],
)
def test_bad_input_is_refused(samples, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jb.permutation_test(samples, "mean_difference", **options)


@pytest.mark.parametrize(
    ("statistic", "lengths", "options"),
    [
        ("mean_difference", (19, 40), {}),
        ("mean", (19,), {"paired": True}),
        pytest.param(jb.stats.OfRanks([0.5], lambda x, y: (x - y)[0]), (19, 40), {}, marks=pytest.mark.slow),
        pytest.param("median", (19,), {"paired": True}, marks=pytest.mark.slow),
        pytest.param("mean_difference", (19, 19), {"paired": True}, marks=pytest.mark.slow),
        pytest.param("ratio", (19, 19), {"paired": True}, marks=pytest.mark.slow),
        pytest.param("correlation", (19, 19), {}, marks=pytest.mark.slow),
        pytest.param("ols", (19, 19), {"association": True}, marks=pytest.mark.slow),
    ],
)
def test_nearby_sizes_share_a_program_and_keep_the_draws_of_unpadded_samples(statistic, lengths, options):
    rng = np.random.default_rng(0)
    first, second = (tuple(rng.normal(size=n + more).round(1) for n in lengths) for more in (0, 3))
    jb.permutation_test(first, statistic, key=1, **options)
    before = set(staging._cache._programs)
    padded = jb.permutation_test(second, statistic, key=1, **options)
    assert set(staging._cache._programs) == before
    with jax.enable_x64(True):
        plain = jb.core.permutation_test(second, statistic, key=jax.random.key(1), **options)
    np.testing.assert_allclose(padded.statistic, plain.statistic, rtol=1e-12)
    np.testing.assert_allclose(padded.p_value, plain.p_value, rtol=1e-12)
