"""A user's function gives what it gives in plain Python on the user's own columns, whether or not it is compiled."""

import decimal
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import plain
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb

pytestmark = [plain.quiet, pytest.mark.filterwarnings("ignore::jaxboot.PerformanceWarning")]

N, B = 40, 49
RUN = {"n_resamples": B, "key": 3}
ROWS = plain.rows(3, N, B)
V = np.arange(40.0)
COLUMNS = {"v": V, "ok": V >= 10, "odd": V % 2 == 1, "k": np.arange(N) % 3, "arm": np.array(["a", "b"] * 20)}


def rows_of(data, rows):
    if isinstance(data, dict):
        return {name: column[rows] for name, column in data.items()}
    return data.iloc[rows].reset_index(drop=True) if hasattr(data, "iloc") else data[rows]


def assert_plain(data, statistic, reference=None):
    fit, reference = jb.bootstrap(data, statistic, **RUN), reference or statistic
    expected = [reference(rows_of(data, rows)) for rows in (np.arange(N), *ROWS)]
    assert_allclose([fit.estimate, *fit.replicates], expected, rtol=1e-7)
    return fit


@pytest.mark.parametrize(
    ("frame", "statistic"),
    [
        (pd.DataFrame, lambda d: d.v[d.ok].mean()),
        (pd.DataFrame, lambda d: d.loc[d.ok & ~d.odd, "v"].max()),
        (pd.DataFrame, lambda d: d[d.arm == "b"].v.mean()),
        (pd.DataFrame, lambda d: d.v[d.k.astype(str) == "1"].mean()),
        (pd.DataFrame, lambda d: d["ok"].sum() / len(d)),
        (lambda c: pd.DataFrame(c).convert_dtypes(), lambda d: float(d.v[d.ok].mean())),
        (lambda c: pd.DataFrame(c).astype({"arm": "category"}), lambda d: d.arm.cat.codes.mean()),
        (pl.DataFrame, lambda d: d.filter(pl.col("ok") & (pl.col("arm") == "a"))["v"].mean()),
        (dict, lambda d: d["v"][d["ok"]].mean()),
        (dict, lambda d: np.bincount(d["k"]).max()),
        (dict, lambda d: d["v"][d["arm"] == "a"].mean()),
        (dict, lambda d: V[d["k"]].mean()),
    ],
)
def test_columns_serve_as_what_they_are(frame, statistic):
    assert_plain(frame(COLUMNS), statistic)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jaxboot.PerformanceWarning")
@pytest.mark.parametrize(
    "statistic",
    [
        lambda d: (d["ok"] & d["odd"]).sum(),
        lambda d: jnp.bincount(d["k"], length=3)[1],
        lambda d: next(iter(d.values())).mean(),
    ],
)
def test_typed_columns_are_still_compiled_and_unread_text_is_no_obstacle(statistic):
    assert_plain(COLUMNS, statistic)


@pytest.mark.filterwarnings("error::jaxboot.PerformanceWarning")
def test_floats_serve_where_they_can():
    assert_plain(COLUMNS, lambda d: (d["ok"] - d["odd"]).mean(), lambda d: d["ok"].mean() - d["odd"].mean())
    assert_plain(V.astype(np.uint8), lambda v: (v * v).mean(), lambda v: (v.astype(float) ** 2).mean())
    assert_plain(pd.Series(V), lambda v: v.std(), lambda v: v.std(ddof=0))
    assert_plain(V, lambda v: v.at[0].set(7.0).mean(), lambda v: np.r_[7.0, v[1:]].mean())
    assert_plain(V, lambda v: v.sort()[3], lambda v: np.sort(v)[3])  # as JAX's arrays allow


def test_large_integers_in_a_frame_do_not_overflow():
    data = pd.DataFrame({"n": 10**10 * np.arange(N), "ok": V >= 10})
    assert_plain(data, lambda d: (d.n * d.n)[d.ok].mean(), lambda d: (d.n.astype(float) ** 2)[d.ok].mean())


def forgiving(v):
    try:
        return np.asarray(v).mean()
    except Exception:
        return v.sum()


def through_a_view(v):
    w = v.copy()
    u = w[:]
    u -= 1
    return w.mean()


def sorted_by_a_method(v):
    getattr(v, "so" + "rt")()
    return v[3]


def by_type(v):
    return v.mean() if isinstance(v, np.ndarray) else v.max()


def halved(v):
    def halve(values):
        values *= 0.5

    halve(v)
    return v.mean()


@pytest.mark.parametrize("statistic", [forgiving, through_a_view, sorted_by_a_method, by_type, halved])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_trace_that_differs_is_not_used(statistic, offset):
    data = V + offset
    assert_allclose(jb.bootstrap(data, statistic, **RUN).replicates, [statistic(data[r]) for r in ROWS], rtol=1e-14)
    assert_array_equal(data, V + offset)


@pytest.mark.slow
def test_the_rule_reaches_every_entry_point_and_every_function():
    assert jb.jackknife(V, through_a_view).estimate == 18.5
    assert jb.bootstrap_test(V, forgiving, method="percentile", **RUN).statistic == 19.5
    assert jb.permutation_test((V, V + 9), lambda x, y: forgiving(x) - forgiving(y), **RUN).statistic == -9
    assert jb.interval(V, forgiving, by=V % 2, method="percentile", **RUN).estimate.tolist() == [19, 20]
    assert jb.jackknife(V, jb.stats.Weighted(lambda v, w: forgiving(v * w))).estimate == 19.5
    errors = {"wrong trace": lambda v: forgiving(v * v) ** 0.5, "right": lambda v: (v * v).mean() ** 0.5}
    found = jb.interval(V, "mean", method={k: jb.methods.Studentized(f) for k, f in errors.items()}, level=0.8, **RUN)
    assert_allclose(*map(list, found.values()))


def test_a_random_statistic_draws_for_each_resample():
    noise = jb.bootstrap(V, lambda v: 0 * v.mean() + np.random.normal(), **RUN).replicates
    assert len(set(noise)) == B


def test_what_can_run_nowhere_is_refused():
    def mixed(v):
        v.sort()
        return jnp.asarray(v)[3]

    for statistic in (mixed, jb.stats.OfMeans(lambda v: v * forgiving(v), lambda mean: mean)):
        with pytest.raises(ValueError, match=r"in plain Python and .* when JAX compiles it"):
            jb.jackknife(V, statistic)
    with pytest.raises(IndexError):
        jb.jackknife(V, lambda v: v[N])


def test_a_warm_call_makes_one_plain_call():
    seen = []

    def statistic(v):
        seen.append(isinstance(v, np.ndarray))
        return v.mean()

    jb.bootstrap(V, statistic, **RUN)
    seen.clear()
    jb.bootstrap(V, statistic, **RUN)
    assert sorted(seen) == [False, True]  # and one trace


@pytest.mark.parametrize("labels", [("a", "b", "c"), (7, 3, 5), (0, 1, 2), (0.5, 2.0, 1.0)])
def test_a_series_is_matched_by_label(labels):
    data = pd.Series(np.repeat(labels, [20, 19, 1]))
    fit = jb.bootstrap(data, lambda s: s.value_counts(normalize=True), **RUN)
    for label in labels:
        shares = (data.to_numpy()[ROWS] == label).mean(axis=1)
        assert_allclose(
            np.asarray(fit.replicates).T[label] if labels[0] == 0 else fit.replicates[label],
            np.where(shares, shares, np.nan),
        )
        assert fit.n_failed[label] == (shares == 0).sum()


def test_a_dict_may_lack_a_label_and_a_series_of_numbers_is_still_an_array():
    fit = jb.bootstrap(["x"] * 39 + ["y"], lambda v: dict(zip(*np.unique(v, return_counts=True), strict=True)), **RUN)
    assert fit.n_failed == {"x": 0, "y": (ROWS != 39).all(axis=1).sum()}
    quartiles = jb.bootstrap(pd.Series(V), lambda s: s.quantile([0.25, 0.75]), **RUN).estimate
    assert quartiles[0.75] == quartiles[1] == 29.25
    assert_array_equal(quartiles, [9.75, 29.25])


def test_a_resample_comes_as_the_statistic_takes_it():
    def statistic(d):
        return d["v"][d["ok"] & (d["arm"] == "a")].mean()

    fit = jb.bootstrap(COLUMNS, statistic, **RUN)
    assert statistic(fit.resample(4)) == fit.replicates[4]
    assert list(fit.resample(4)) == list(COLUMNS)


def test_integers_are_never_forced_on_a_plan_that_makes_new_values():
    fit = jb.bootstrap(COLUMNS["k"], lambda k: jnp.bincount(k, length=3)[0], plan=jb.plans.Smoothed(0.3), **RUN)
    assert fit.n_failed == B


@pytest.mark.parametrize(
    "data",
    [
        17 * 10**17 + 11 * np.arange(20),
        np.uint64(2**63) + np.arange(20, dtype=np.uint64),
        [10**30 + i for i in range(20)],
        [decimal.Decimal(10**20) + i for i in range(20)],
        pd.Series([None, *range(10**18, 10**18 + 20)], dtype="Int64"),
        pl.DataFrame({"t": range(10**18, 10**18 + 20)}),
    ],
)
def test_digits_that_float64_would_lose_are_refused(data):
    with pytest.raises(ValueError, match="more digits than float64 holds"):
        jb.jackknife(data, "std", nan_policy="omit")


def test_large_integers_whose_spread_survives_pass():
    nanoseconds = 17 * 10**17 + (10**12 + 1) * np.arange(20)
    assert jb.jackknife(nanoseconds, "std").estimate == pytest.approx(1e12 * np.arange(20).std(ddof=1))


@pytest.mark.parametrize(
    "x",
    [np.int32(17 * 10**8 + 30 * np.arange(N)), np.uint8(200 + np.arange(N)), V % 3 == 0],
    ids=lambda x: x.dtype.name,
)
def test_the_scipy_face_averages_as_numpy_does(x):
    found = jb.compat.bootstrap((x,), lambda v, axis: v.mean(axis), n_resamples=B, method="basic", rng=3)
    assert_allclose(found.bootstrap_distribution, x[ROWS].mean(axis=1), rtol=1e-14)


def test_errors_can_be_skipped():
    def fussy(v):
        if 0 not in np.asarray(v):
            raise ZeroDivisionError
        return np.asarray(v).mean()

    fit = jb.bootstrap(V, fussy, errors="skip", **RUN)
    assert_allclose(fit.replicates, np.where((ROWS == 0).any(axis=1), V[ROWS].mean(axis=1), np.nan))
    assert fit.status & jb.Status.FAILED_REPLICATES


@pytest.mark.parametrize("nanmean", [np.nanmean, jnp.nanmean])
def test_missing_values_can_reach_the_statistic(nanmean):
    holed = np.where(V % 7 == 0, np.nan, V)
    fit = jb.bootstrap(holed, nanmean, nan_policy="propagate", **RUN)
    assert_allclose(fit.replicates, np.nanmean(holed[ROWS], axis=1))
    assert fit.status == 0
    assert_array_equal(fit.resample(2), holed[ROWS[2]])
    with pytest.raises(ValueError, match="reads the data's values"):
        jb.bootstrap(holed, nanmean, plan="smoothed", nan_policy="propagate", **RUN)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [np.arange(N) % 10, np.minimum(np.arange(N) // 3, 9)], ids=["equal", "unequal"])
def test_any_function_under_clusters(labels):
    x, plan = np.sin(V), jb.plans.Cluster(labels)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if np.ptp(np.bincount(labels)) else "error", jb.PerformanceWarning)
        ours = jb.interval(x, lambda v: v.std(), plan=plan, method=["bca", "studentized"], level=0.8, **RUN)
    named = jb.interval(x, np.std, plan=plan, method=["bca", jb.methods.Studentized("jackknife")], level=0.8, **RUN)
    assert_allclose([list(ci) for ci in ours.values()], [list(ci) for ci in named.values()])


@pytest.mark.slow
def test_messages_name_the_column_the_count_and_the_component():
    frame = pd.DataFrame({"whole": V, "holed": np.where(V < 3, np.nan, 1.0)})
    with pytest.raises(ValueError, match=r"data\['holed'\] has 3 missing"):
        jb.jackknife(frame, "mean")
    with pytest.raises(ValueError, match=r"data\[:, 1\] has 3 missing"):
        jb.jackknife(frame.to_numpy(), "mean")
    options = {"nan_policy": "omit", **RUN}
    fit = jb.bootstrap(frame, "mean", **options)
    assert fit.notes[0].endswith("This concerns the component holed.")
    for result in (fit, fit.interval("basic"), jb.interval(frame, "mean", by=V % 2, method="basic", **options)):
        assert result.notes[-1] == "3 rows with missing values were omitted."


@pytest.mark.parametrize("function", [np.mean, np.median, jnp.std, np.max])
def test_a_function_of_one_sample_is_refused_for_two(function):
    for call in (
        lambda: jb.interval((V, V), function, plan="independent"),
        lambda: jb.permutation_test((V, V), function),
    ):
        with pytest.raises(TypeError, match="mean_difference"):
            call()


def test_a_plan_that_draws_with_numpy_is_refused():
    plan = jb.plans.Parametric(jnp.mean, lambda key, m: m + jax.random.normal(key, (N,)) + np.random.normal(size=N))
    with pytest.raises(ValueError, match=r"np\.random"):
        jb.bootstrap(V, "mean", plan=plan, **RUN)


def test_ordered_categories_keep_their_order():
    grades, order = np.repeat(["low", "medium", "high"], [10, 10, 20]), ["low", "medium", "high"]
    series = pd.Series(pd.Categorical(grades, order, ordered=True)), pl.Series(grades, dtype=pl.Enum(order))
    for column in series:
        assert_plain(column, lambda s: (s >= "medium").mean())
    assert_plain(pd.DataFrame({"g": series[0], "v": V}), lambda d: d["v"][d["g"] < "high"].mean())


def test_a_caught_error_does_not_hide_that_a_function_wants_its_frame():
    def median_if_possible(s):
        try:
            return s.median()
        except Exception:
            return s.mean()

    assert_plain(pd.Series(V**2), median_if_possible)
    assert_plain(pd.DataFrame({"v": V**2}), lambda d: median_if_possible(d["v"]))


@pytest.mark.filterwarnings("error::jaxboot.PerformanceWarning")
def test_a_frame_read_as_arrays_is_compiled():
    assert_plain(
        pd.DataFrame(COLUMNS),
        lambda d: jnp.log1p(d["v"]).mean() + np.mean(d["k"]),
        lambda d: np.log1p(d.v).mean() + d.k.mean(),
    )
    assert_plain(pd.Series(V), lambda s: jnp.mean(s) + s.max(), lambda s: s.mean() + s.max())


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (pl.DataFrame({"k": [0] * 20 + [3] * 10 + [None] * 10}), lambda d: d.filter(pl.col("k") > 1).height),
        (pl.Series([*V[:30], *[None] * 10]), lambda s: s.drop_nulls().median()),
        (pd.DataFrame({"v": V, "ok": pd.array([True, False, None, True] * 10)}), lambda d: d.v[d.ok].mean()),
    ],
)
def test_nulls_stay_nulls(data, statistic):
    fit = jb.bootstrap(data, statistic, nan_policy="propagate", **RUN)
    assert_allclose(fit.replicates, [statistic(rows_of(data, rows)) for rows in ROWS])


@pytest.mark.parametrize("function", [lambda v: jnp.mean(v), lambda v: v.at[0].add(0.0).mean()])
def test_a_jax_function_under_unequal_clusters(function):
    options = {"plan": jb.plans.Cluster(np.minimum(np.arange(N) // 3, 11)), "level": 0.8, **RUN}
    assert_allclose(list(jb.interval(np.sin(V), function, **options)), list(jb.interval(np.sin(V), "mean", **options)))
