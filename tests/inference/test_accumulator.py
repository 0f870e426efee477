"""The accumulator against NumPy on the same weights, however the rows arrive."""

import io
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats as scipy_stats
from sklearn import metrics

import jaxboot as jb
from jaxboot.random import _row_weights
from jaxboot.random._cipher import Domain, threefry

KEY, B, N = jax.random.key(3), 39, 120
RNG = np.random.default_rng(0)
X, Y = RNG.exponential(size=N), RNG.normal(size=N)
TRUTH, GUESS, OTHER = np.sort(RNG.integers(2, size=N)), RNG.integers(2, size=N), RNG.integers(2, size=N)
slow = pytest.mark.slow


def weights(ids, count=B):
    """The stream as the manual states it, with SciPy's Poisson law."""
    ids, groups = np.asarray(ids, np.int64), np.arange(-(-count // 4), dtype=np.uint32)[:, None]
    keys = threefry(*jax.random.key_data(KEY), np.uint32(Domain.RESAMPLE), groups)
    high, low = map(np.asarray, threefry(*keys, (ids >> 32).astype(np.uint32), ids.astype(np.uint32)))
    halves = np.stack([high >> 16, high & 65535, low >> 16, low & 65535], axis=1).reshape(-1, len(ids))[:count]
    return (halves[..., None] < np.round(65536 * scipy_stats.poisson.sf(np.arange(12), 1))).sum(axis=-1)


def rows_of(data, rows):
    return jax.tree.map(lambda column: column[rows], data)


def replicates(running):
    return np.asarray(running.bootstrap().replicates)


def start(statistic="mean", like=X, count=B):
    return jb.core.accumulator(statistic, like=like, n_resamples=count, key=KEY)


def test_the_stream_is_pinned():
    pinned = [[1, 2, 1, 0, 1, 0], [0, 0, 2, 1, 2, 0], [1, 2, 2, 0, 1, 3], [0, 2, 1, 3, 1, 1]]
    keys = _row_weights.group_keys(KEY, 4)
    ids = np.array([[0, 0, 0, 1, 2**32 - 1, 0], [0, 1, 2, 0, 2**32 - 1, 99]], np.uint32)
    found = np.concatenate(_row_weights.row_weights(keys, ids, np.int32))
    assert found.tolist() == weights([0, 1, 2, 2**32, -1, 99], 4).tolist() == pinned


def test_the_weights_have_the_poisson_law():
    chances = -np.diff([65536, *_row_weights._TAILS, 0]) / 65536
    k = np.arange(len(chances))
    assert np.abs(chances - scipy_stats.poisson.pmf(k, 1)).max() < 2**-16
    assert (chances @ k, chances @ (k - 1) ** 2) == (1, 1 - 2**-15)


def least_squares(x, y):
    return np.linalg.lstsq(x, y, rcond=None)[0]


def with_intercept(x, y):
    level, *slopes = least_squares(np.c_[np.ones(len(y)), x - x[0]], y)
    return np.r_[level - x[0] @ slopes, slopes]


FAR = np.c_[X + 1e6, Y - 1e5]
CASES = {
    "mean": ("mean", (X,), np.mean),
    "std": ("std", (FAR,), lambda x: x.std(axis=0, ddof=1)),
    "ols": ("ols", (FAR, X + Y**2), with_intercept),
    "f1 gain": (
        jb.stats.difference("f1"),
        (TRUTH, GUESS, OTHER),
        lambda y, a, b: metrics.f1_score(y, a) - metrics.f1_score(y, b),
    ),
    "outlier": ("variance", (np.r_[1e12, X[1:]],), lambda x: x.var(ddof=1)),
    "skewness": ("skewness", (1e150 * (X + 1e3),), lambda x: scipy_stats.skew(x / 1e150)),
    "correlation": ("correlation", (X + 1e8, X + Y), lambda x, y: np.corrcoef(x - 1e8, y)[0, 1]),
    "ratio": ("ratio", (Y, X), lambda x, y: x.sum() / y.sum()),
    "mean_difference": ("mean_difference", (X + 1e12, Y + 1e12), lambda x, y: (x - y).mean()),
    "own ones": (
        jb.stats.ols(intercept=False),
        (np.c_[FAR, np.ones(N)], X + Y**2),
        lambda x, y: np.roll(with_intercept(x[:, :2], y), -1),
    ),
    "no intercept": (jb.stats.ols(intercept=False), (np.c_[X + 5, Y], X**2), least_squares),
    "accuracy": ("accuracy", (TRUTH, GUESS), metrics.accuracy_score),
    "recall of 5": (
        jb.stats.recall(pos_label=5),
        (5 + 2 * TRUTH, 5 + 2 * GUESS),
        lambda y, a: metrics.recall_score(y, a, pos_label=5),
    ),
    "macro": (
        jb.stats.f1(average="macro", n_classes=3),
        (TRUTH + OTHER, GUESS + OTHER),
        lambda y, a: metrics.f1_score(y, a, average="macro"),
    ),
    "own": (jb.stats.OfMeans(jnp.log, lambda m, n: m * n, sized=True), (X,), lambda x: np.log(x).sum()),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] * (i > 1)) for i, name in enumerate(CASES)])
def test_replicates_are_the_statistic_of_repeated_rows(name):
    statistic, data, plain = CASES[name]
    like = tuple(jax.ShapeDtypeStruct(column.shape, column.dtype) for column in data)
    first = second = jb.accumulator(statistic, like=like, n_resamples=B, key=KEY)
    for rows in np.split(np.arange(50), [1, 3, 30]):
        first = first.update(rows_of(data, rows))
    for rows in np.split(np.random.default_rng(1).permutation(np.arange(50, N)), [9, 69]):
        second = second.update(rows_of(data, rows), ids=rows)
    fit = second.merge(first).bootstrap()
    expected = [plain(*rows_of(data, np.repeat(np.arange(N), w))) for w in weights(np.arange(N))]
    np.testing.assert_allclose(fit.estimate, plain(*data), rtol=1e-8)
    np.testing.assert_allclose(fit.replicates, expected, rtol=1e-8, atol=1e-12)


def test_scan_masks_and_gradients():
    real = np.arange(N) % 3 > 0
    real[:40] = False

    def final(x):
        batches = x.reshape(3, 40), real.reshape(3, 40)
        running = start(jb.stats.OfMeans(jnp.log, lambda mean: mean))
        ci = jax.lax.scan(lambda r, b: (r.update(b[0], where=b[1]), None), running, batches)[0].interval(level=0.9)
        return ci.estimate, ci

    slopes, ci = jax.jit(jax.grad(final, has_aux=True))(np.where(real, X, np.nan))
    w = weights(np.arange(real.sum()))
    np.testing.assert_allclose(list(ci), np.sort(w @ np.log(X[real]) / w.sum(axis=1))[[1, -2]], rtol=1e-5)
    np.testing.assert_allclose(slopes, real / X / real.sum(), rtol=1e-5)


def test_repeated_ids_are_clusters():
    ids, x = np.arange(N) % 24 - 5, Y + 3 * np.tile(X[:24], 5)
    empty = jb.accumulator("mean", like=x, n_resamples=1999, key=KEY)
    running = empty.update(x[:70], ids=ids[:70]).update(x[70:], ids=ids[70:])
    w, fit = weights(ids, 1999), running.bootstrap()
    np.testing.assert_allclose(fit.replicates, w @ x / w.sum(axis=1))
    # The effective number of clusters has a relative standard error of about √(2/B). Four of them are allowed.
    df = scipy_stats.t.ppf(0.975, 24 * (1 + 4 * math.sqrt(2 / 1999) * np.array([1, -1])) - 1)
    assert df[0] < running.interval("t").width / 2 / fit.standard_error < df[1]
    named = empty.update(x, ids=[f"user {i}" for i in ids]).bootstrap()
    assert named.standard_error == pytest.approx(fit.standard_error, rel=4 / math.sqrt(1999))  # 4 standard errors


def test_state_is_plain_arrays_and_ids_are_any_integers():
    ids = np.arange(N, dtype=np.int32) - 7
    running, file = start().update(X, ids=jnp.asarray(ids)), io.BytesIO()
    np.savez(file, *jax.tree.leaves(running))
    file.seek(0)
    restored = jax.tree.unflatten(jax.tree.structure(start()), np.load(file).values())
    wide = ids.astype(np.int64) + 2**40
    w = np.hstack([weights(ids), weights(wide)])
    for state in restored, pickle.loads(pickle.dumps(running)):
        found = replicates(state.update(Y, ids=wide))
        np.testing.assert_allclose(found, w @ np.r_[X, Y] / w.sum(axis=1), rtol=1e-5)


@slow
def test_narrow_floats_and_wide_integers():
    batch = {"narrow": jnp.asarray(X, jnp.bfloat16), "wide": (10**9 + 7 * TRUTH).astype(np.int32)}
    found = start("std", batch).update(batch).bootstrap().estimate
    assert found == pytest.approx({name: np.asarray(v, float).std(ddof=1) for name, v in batch.items()}, rel=1e-5)


def test_unsound_merges_are_refused_or_flagged():
    numbered = start().update(X)
    with pytest.raises(ValueError, match="Pass ids="):
        numbered.merge(numbered)
    with pytest.raises(ValueError, match="different key"):
        numbered.merge(jb.core.accumulator("mean", like=X, n_resamples=B, key=jax.random.key(4)))
    with pytest.raises(ValueError, match="different statistic"):
        numbered.merge(start("std"))
    for spoilt in jax.jit(lambda a: a.merge(a))(numbered), start(), start().update(np.r_[np.nan, X[1:]]):
        assert np.isnan(spoilt.interval().low) and spoilt.interval().status & jb.Status.INVALID


@slow
def test_psum_is_a_merge_and_notices_misuse():
    def parts(x, ids):
        once = start("std").update(x, ids=ids).psum("parts")
        return once, once.psum("parts"), start("std").update(x).psum("parts")

    x = np.sort(X + 100).astype(np.float32)
    found = jax.jit(jax.vmap(parts, axis_name="parts"))(x.reshape(3, 40), np.arange(N).reshape(3, 40))
    once, twice, numbered = (rows_of(running, 1) for running in found)
    np.testing.assert_allclose(replicates(once), replicates(start("std").update(x)), rtol=1e-5)
    assert np.isnan(replicates(twice)).all() and np.isnan(replicates(numbered)).all()


def test_refusals_say_why():
    running = jb.accumulator("mean", like=X, n_resamples=B, key=0)
    full = running.update(X)
    for method in "bca", "studentized", "double", "jackknife", "abc":
        with pytest.raises(ValueError, match="second pass"):
            full.interval(method)
    for call, words in [
        (lambda: jb.accumulator("median", like=X), "function of means"),
        (lambda: full.bootstrap().extend(1), "second pass"),
        (lambda: running.interval(), "at least 2 rows"),
        (lambda: running.update(FAR), "form of like"),
        (lambda: running.update([1, np.nan]), "missing value"),
        (lambda: running.update(X, ids=X), "whole numbers"),
        (lambda: running.update(X, ids=[1]), "one entry for each"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@slow
def test_labels_are_judged_over_all_batches():
    running = jb.accumulator("recall", like=(TRUTH, GUESS), n_resamples=B, key=0).update((TRUTH, GUESS))
    with pytest.raises(ValueError, match="two classes"):
        running.update((TRUTH + 1, GUESS + 1)).interval()
    frame = pd.DataFrame({"truth": np.array(["a", "b"])[TRUTH], "guess": np.array(["a", "b"])[GUESS]})
    running = jb.accumulator("accuracy", like=frame, n_resamples=B, key=0).update(frame[:1]).update(frame[1:])
    assert running.bootstrap().estimate == pytest.approx(np.mean(TRUTH == GUESS))


@slow
def test_float32_keeps_its_accuracy_over_a_hundred_million_rows():
    batch, steps = (1000 + RNG.exponential(size=4096)).astype(np.float32), 24_415
    shifts = (np.arange(steps) % 16 / 4).astype(np.float32)
    running = jax.lax.scan(lambda r, shift: (r.update(batch + shift), None), start("std", batch, 4), shifts)[0]
    exact = math.sqrt(batch.astype(float).var() + shifts.astype(float).var())
    assert float(running.bootstrap().estimate) == pytest.approx(exact, rel=1e-6)


@slow
def test_coverage():
    def covers(key):
        data, own = jb.random.split(key)
        x = jb.random.normal(data, (400,))
        found = jb.core.accumulator("mean", like=x, n_resamples=199, key=own).update(x).interval(["percentile", "t"])
        return jnp.stack([(ci.low < 0) & (ci.high > 0) for ci in found.values()])

    rates = jax.lax.map(covers, jb.random.split(KEY, 4000)).mean(axis=0)
    assert np.abs(rates - 0.95).max() < 4 * math.sqrt(0.95 * 0.05 / 4000)  # 4 standard errors


def test_few_clusters_are_flagged_and_rounded_ids_refused():
    empty, x = jb.accumulator("mean", like=np.zeros(1), key=0), np.sin(np.arange(70.0))
    with pytest.warns(jb.BootstrapWarning, match="number of clusters"):
        empty.update(x, ids=np.arange(70) % 6).interval()
    assert empty.update(x, ids=np.arange(70) % 35).interval().status == 0
    with pytest.raises(ValueError, match="round to one"):
        empty.update(x, ids=2.0**60 + np.arange(70))


def test_accumulators_that_were_combined_leaf_by_leaf_give_no_number():
    empty = jb.core.accumulator("mean", like=X, n_resamples=B, key=jax.random.key(0))  # whose words survive addition
    one = empty.update(X, ids=np.arange(N))
    doubled = jax.tree.map(jnp.add, one, one)
    for spoilt in doubled, one.merge(doubled), doubled.update(X, ids=np.arange(N)):
        assert spoilt.interval().status & jb.Status.INVALID
    stack = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), one)
    for combine in jax.lax.psum, jax.lax.pmean:
        with pytest.raises(ValueError, match="their own methods"):
            jax.vmap(lambda own, combine=combine: combine(own, "d").interval(), axis_name="d")(stack)
    for stacked in stack, jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), one.bootstrap()):
        with pytest.raises(ValueError, match=r"a stack of shape \(2,\)"):
            stacked.interval("percentile")
