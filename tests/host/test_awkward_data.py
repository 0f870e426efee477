"""Data in every ordinary form, data that is hard but legitimate, and input that is refused."""

import decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import plain
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb

VALUES = [3, 0, 1, 4, 1, 5, 9, 2, 6, 5]
X = np.array(VALUES, float)
FIVE = np.array([1.0, 2, 3, 4, 10])


def bca(data, statistic="mean", **options):
    return jb.interval(data, statistic, key=0, **options)


def flagged(name, *args, **options):
    """The interval, which must have this flag and come with a single warning at the caller's line."""
    with pytest.warns(jb.BootstrapWarning) as caught:
        ci = bca(*args, **options)
    assert [(w.filename, str(w.message)) for w in caught] == [(__file__, "\n".join(ci.notes))]
    assert plain.has(ci, name).any()
    return ci


def test_ordinary_forms_give_the_same_interval():
    frozen = X.copy()
    frozen.flags.writeable = False
    forms = [
        *(VALUES, tuple(VALUES), (X,), frozen, np.repeat(X, 2)[::2], X[:, None], jnp.array(VALUES), jnp.array(X)),
        *(X.astype(kind) for kind in (np.int8, np.uint64, np.float16, np.float32, ">f8", ">i4", object)),
        *([decimal.Decimal(v) for v in VALUES], tuple(map(decimal.Decimal, VALUES)), np.ma.array(X)),
        *(pd.Series(VALUES, index=range(20, 0, -2), dtype=kind) for kind in ("Int64", "Float32", int, "category")),
        *(pd.DataFrame({"x": VALUES}), pl.Series(VALUES), pl.DataFrame({"x": VALUES}), {"x": VALUES}),
    ]
    for form in forms:
        assert tuple(bca(form)) == tuple(bca(X)), repr(form)
    assert tuple(bca(range(10))) == tuple(bca(np.arange(10.0)))
    assert tuple(bca(X > 3)) == tuple(bca(1.0 * (X > 3)))
    assert tuple(bca(X, "MEAN", method="BCa", plan="IID", n_resamples=9999.0)) == tuple(bca(X[:, None], np.mean))


def test_missing_values_are_refused_or_omitted():
    holed = [None, *VALUES]
    masked = np.ma.array([7, *VALUES], mask=[True] + [False] * 10)
    for form in (holed, [np.nan, *VALUES], [pd.NA, *VALUES], pd.Series(holed, dtype="Int64"), pl.Series(holed), masked):
        with pytest.raises(ValueError, match="nan_policy='omit'"):
            bca(form)
        assert tuple(bca(form, nan_policy="omit")) == tuple(bca(X))


@pytest.mark.slow
@plain.quiet
def test_omitting_drops_whole_rows_of_paired_data_and_their_labels():
    x, y = np.array([np.nan, 1, *X]), np.array([1, np.nan, *X**2])
    assert tuple(bca((x, y), "correlation", nan_policy="omit")) == tuple(bca((X, X**2), "correlation"))
    assert tuple(bca((x, y), "mean_difference", nan_policy="omit")) == tuple(
        bca((x[1:], [1, *X**2]), "mean_difference")
    )
    labels = list("abbabaabba")
    expected = tuple(bca(X, plan=jb.plans.Stratified([label == "b" for label in labels])))
    for form in (["c", *labels], pd.Categorical(["a", *labels]), pl.Series(["b", *labels], dtype=pl.Categorical)):
        assert tuple(bca([None, *X], plan=jb.plans.Stratified(form), nan_policy="omit")) == pytest.approx(expected)


def test_a_flat_jackknife_gives_no_acceleration():
    x = np.array([1, 2, 2, 2, 2, 3, 4])
    ci = flagged("FLAT_JACKKNIFE", x, "median")
    assert_allclose(plain.limits(ci), plain.bca(np.median(x[plain.rows(0, 7, 9999)], axis=1), 2, 0, plain.tails(0.95)))


def test_a_minimum_has_no_replicate_below_it():
    ci = flagged("ESTIMATE_AT_EDGE", range(1, 11), np.min)
    assert ci.low == 1 <= ci.high <= 10


@pytest.mark.parametrize("scale", [1e13, 1e-16])
def test_limits_scale_with_the_data_in_both_widths(scale):
    expected = plain.bca(FIVE[plain.rows(0, 5, 9999)].mean(axis=1), 4, 0.0848528, plain.tails(0.95))
    narrow = jb.core.interval(np.float32(FIVE * scale), "mean", key=jax.random.key(0))
    for ci in (bca(FIVE * scale), narrow):
        assert_allclose(plain.limits(ci) / scale, expected, rtol=1e-6)
        assert ci.status == 0
    for result in (jb.jackknife(FIVE * scale, "mean"), jb.core.jackknife(np.float32(FIVE * scale), "mean")):
        assert result.acceleration == pytest.approx(0.0848528, abs=1e-6)


@plain.quiet
@pytest.mark.parametrize("statistic", ["variance", "std", "correlation"])
def test_a_large_offset_changes_no_measure_of_spread(statistic):
    def limits(offset):
        data = (FIVE + offset, FIVE[[1, 0, 4, 2, 3]] - offset) if statistic == "correlation" else FIVE + offset
        return plain.limits(bca(data, statistic))

    assert_allclose(limits(1e9), limits(0), rtol=1e-9)


def test_failed_resamples_are_counted_and_left_out():
    x, y, rows = np.array([1, 2, 3, 4]), np.array([1, 3, 2, 5]), plain.rows(0, 4, 9999)
    ci = flagged("FAILED_REPLICATES", (x, y), "correlation")
    assert ci.n_failed == (np.ptp(rows, axis=1) == 0).sum() > 0
    assert -1 <= ci.low < ci.high <= 1
    mostly = flagged("INVALID", ([1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]), "correlation")
    assert np.isnan(plain.limits(mostly)).all() and mostly.n_failed > 5000


def test_any_structure_of_any_type_comes_back_as_floats_with_its_own_flags():
    def statistic(x):
        return {"count": (x > 3).sum(), "pair": (x.mean() > 3, jnp.stack([x.mean(), 7.0]))}

    ci = flagged("DEGENERATE", X, statistic)
    assert jax.tree.map(lambda v: (v.dtype, v.shape), ci.low) == {
        "count": (float, ()),
        "pair": ((float, ()), (float, (2,))),
    }
    assert ci.status["count"] == 0
    assert ci.status["pair"][1].tolist() == [0, jb.Status.DEGENERATE]
    assert_allclose([ci.low["pair"][1], ci.high["pair"][1]], np.column_stack([plain.limits(bca(X)), [7, 7]]))
    assert "pair.1[0]" in str(ci)


def test_a_share_written_as_a_mean_of_booleans():
    """JAX averages booleans in float32, even where the data is float64."""
    fit = jb.bootstrap(X, lambda x: (x > 3).mean(), key=0)
    expected = plain.bca((X[plain.rows(0, 10, 9999)] > 3).mean(axis=1), 0.5, 0, plain.tails(0.95))
    assert_allclose(plain.limits(fit.interval()), expected, rtol=1e-6)
    assert 0.1 < fit.p_value(0.3) < 0.5


def test_ties_with_the_estimate_survive_rounding():
    """Tenths are not exact in binary, so equal sums of them differ in their last bits."""
    counts = np.random.default_rng(0).integers(0, 4, size=60)
    expected = plain.bca(counts[plain.rows(0, 60, 9999)].mean(axis=1), counts.mean(), 0, plain.tails(0.95))
    for statistic in ("mean", lambda x: x.mean()):
        for offset in (0, -0.15, 1, 100.3, 1e4 + 0.7):
            ci = bca(counts / 10 + offset, statistic, method="bc")
            assert_allclose((plain.limits(ci) - offset) * 10, expected, rtol=1e-9)


def test_too_few_resamples_are_flagged_with_the_number_needed():
    ci = flagged("TOO_FEW_RESAMPLES", X, method="percentile", level=0.99, n_resamples=25)
    assert ci.resamples_needed == 199 and "at least 199" in ci.notes[0]
    assert bca(X, method="percentile", level=1 - 2 / 26, n_resamples=25).status == 0


@pytest.mark.slow
def test_swapping_independent_samples_mirrors_the_interval():
    x, y = np.split(np.random.default_rng(0).exponential(size=30), [20])
    one, other = bca((x, y), "mean_difference"), bca((y, x), "mean_difference")
    errors = np.hypot(one.mc_error, other.mc_error[::-1])
    assert (np.abs(plain.limits(one) + plain.limits(other)[::-1]) < 4 * errors).all()


def test_more_rows_than_resamples():
    x = np.random.default_rng(0).lognormal(size=3000)
    expected = plain.bca(x[plain.rows(0, 3000, 199)].mean(axis=1), x.mean(), plain.acceleration(x), plain.tails(0.8))
    assert_allclose(plain.limits(bca(x, level=0.8, n_resamples=199)), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("data", "statistic", "options", "message"),
    [
        ([], "mean", {}, "data needs at least 2 rows"),
        ([1.0], "mean", {}, "data needs at least 2 rows"),
        (3.0, "mean", {}, "data must have a row"),
        (np.ones((5, 0)), "mean", {}, "data has no columns"),
        ([1.0, None], "mean", {"nan_policy": "omit"}, "data needs at least 2 rows"),
        ([1, 2, np.inf], "mean", {"nan_policy": "omit"}, "data holds an infinity"),
        (["1", "2"], "mean", {}, "data holds text"),
        ([1j, 2], "mean", {}, "data is complex"),
        ([[1, 2], [3]], "mean", {}, "data is ragged"),
        ((X, X[1:]), "correlation", {}, "unequal lengths"),
        ((X, X), lambda x, y: x @ y, {}, "plan='paired'"),
        ((X, X), "correlation", {"plan": "independent"}, "plan='paired'"),
        ((np.eye(4)[:3], X[:3]), "ols", {}, "at least 5"),
        (X, "correlation", {}, "takes two arrays"),
        (X, "mean", {"plan": "independent"}, "needs data as a tuple"),
        (X, "mean", {"plan": jb.plans.Stratified([0, 1])}, "2 labels"),
        (X, "mean", {"level": 95}, r"level .* Did you mean 0\.95"),
        (X, "mean", {"level": [0.9, 1]}, "level must lie"),
        (X, "mean", {"method": "percentil"}, "method.* Did you mean 'percentile'"),
        (X, "mean", {"method": []}, "method is empty"),
        (X, "meen", {}, "statistic.* Did you mean 'mean'"),
        (X, lambda x: None, {}, "statistic must return"),
        (X, lambda x: "text", {}, "statistic holds text"),
        (X, lambda x: x.sum() * 1j, {}, "statistic is complex"),
        (X, lambda x: x[1:] - x[:-1], {}, "shape must not depend"),
        (X, "mean", {"side": "both"}, "side="),
        (X, "mean", {"n_resamples": 1}, "n_resamples must be a whole number of at least 2"),
        (X, "mean", {"n_resamples": 99.5}, "n_resamples must be a whole number"),
        (X, "mean", {"n_resamples": 2**31}, "n_resamples.* The limit is 2,147,483,647"),
        (np.ones((4, 5000)), "mean", {"n_resamples": 2**30}, "n_resamples.* the limit is"),
        (X, "mean", {"batch_size": 0}, "batch_size"),
    ],
)
def test_bad_input_is_refused_before_compiling(data, statistic, options, message):
    with plain.compilations() as seen, pytest.raises((ValueError, TypeError), match=message):
        bca(data, statistic, **options)
    assert not [name for name in seen if "intervals" in name]
