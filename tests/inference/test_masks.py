"""`where=` gives the result of the real rows alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxboot as jb

KEY = jax.random.key(0)
OPTIONS = {"n_resamples": 99, "key": KEY}
X = np.random.default_rng(0).exponential(size=70).astype(np.float32)
slow = pytest.mark.slow


def masked(n):
    real = np.random.default_rng(n).permutation(len(X)) < n
    return np.where(real, X, np.nan), real


def test_one_program_draws_as_every_size_does():
    program = jax.jit(lambda x, real: jb.core.bootstrap(x, "mean", where=real, **OPTIONS))
    for n in 5, 16, 17, 33, 64, 65, 70:
        x, real = masked(n)
        resample = jb.random.indices(jb.random._cipher.derive(KEY, jb.random._cipher.Domain.RESAMPLE, 7), n, n)
        assert program(x, real).replicates[7] == pytest.approx(X[real][np.asarray(resample)].mean(), rel=1e-5)
    for n in 0, 1:
        fit = program(*masked(n))
        assert fit.status & jb.Status.INVALID and np.isnan(fit.estimate) and np.isnan(fit.replicates).all()


@slow
@pytest.mark.parametrize(
    ("statistic", "plan", "method"),
    [
        ("median", None, "bca"),
        ("std", "poisson", "bca"),
        (jb.stats.Weighted(lambda x, w: w @ jnp.log(x)), None, "bca"),
        ("mean_difference", None, "studentized"),
    ],
)
def test_intervals_are_those_of_the_real_rows(statistic, plan, method):
    x, real = masked(21)
    alone = x[real]
    if statistic == "mean_difference":
        x, real, alone = (x, X[:9]), (real, np.arange(9) > 1), (alone, X[2:9])
    found, expected = (
        jb.core.interval(data, statistic, plan=plan, method=method, level=0.8, where=where, **OPTIONS)
        for data, where in ((x, real), (alone, None))
    )
    np.testing.assert_allclose([*found, found.status], [*expected, expected.status], rtol=1e-4)


def test_the_jackknife_and_its_gradient_see_no_masked_row():
    x, real = masked(21)

    def error(x):
        found = jb.core.jackknife(x, "mean", where=real)
        return found.standard_error, found

    (value, found), slopes = jax.jit(jax.value_and_grad(error, has_aux=True))(x)
    centred = np.where(real, X - X[real].mean(), 0)
    assert value == pytest.approx(X[real].std(ddof=1) / 21**0.5, rel=1e-5)
    np.testing.assert_allclose(found.influence, centred, atol=1e-5)
    np.testing.assert_allclose(slopes, centred / (21 * 20 * value), atol=1e-6)


def test_the_numpy_face_drops_rows_first():
    x, real = masked(21)
    for data in x, [v if keep else "n/a" for v, keep in zip(X.tolist(), real, strict=True)], pl.DataFrame({"x": x}):
        assert jb.jackknife(data, "mean", where=real).pseudovalues == pytest.approx(X[real])


@slow
def test_labels_lose_the_same_rows():
    x, real = masked(21)
    frame = pd.DataFrame({"x": x, "g": np.arange(70) % 2})
    options = {"method": "percentile", **OPTIONS}
    expected = jb.interval(frame[real], "mean", by="g", **options)
    for data, by in (frame, "g"), (frame, ["g"]), (frame.x, frame.g), (x, frame.g.tolist()):
        assert jb.interval(data, "mean", by=by, where=real, **options).low.tolist() == expected.low.tolist()
    labels = np.arange(70) % 10
    found = jb.jackknife(x, "mean", plan=jb.plans.Cluster(labels), where=real)
    assert found.values == pytest.approx([X[real & (labels != c)].mean() for c in np.unique(labels[real])], rel=1e-6)


@slow
def test_counts_lose_the_same_rows():
    data, where = ([1, 2, np.nan, 6], [0, 9, 4]), ([True, True, False, True], [True, False, True])
    for plan, expected in (jb.plans.Counts(([2, 1, 5, 1], [3, 5, 1])), 2.5 - 1), ("counts", 3 - 2):
        assert jb.jackknife(data, "mean_difference", plan=plan, where=where).estimate == pytest.approx(expected)


def test_what_cannot_be_masked_is_refused():
    x, real = masked(21)
    with pytest.raises(ValueError, match="must accept weights"):
        jb.core.interval(x, lambda x: x.max(), where=real, key=KEY)
    with pytest.raises(ValueError, match="under plan Block"):
        jb.core.interval(x, "mean", plan=jb.plans.Block(3), where=real, key=KEY)
    for face in jb, jb.core:
        with pytest.raises(TypeError, match="True or False"):
            face.jackknife(x, "mean", where=real.astype(int))
        with pytest.raises(ValueError, match="each of the 70 rows"):
            face.jackknife(x, "mean", where=real[1:])
