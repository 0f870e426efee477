"""`interval(..., by=)`, and results as frames."""

import datetime

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxboot as jb
from jaxboot._compile import staging

RNG = np.random.default_rng(0)
SIZES = {"<a>": 5, "b": 9, "c": 14}
SITE = RNG.permutation(np.repeat(list(SIZES), list(SIZES.values())))
Y = RNG.lognormal(size=len(SITE))
RUN = {"method": "percentile", "level": 0.9, "n_resamples": 199, "key": 4}


def means(data, by, **options):
    return jb.interval(data, "mean", by=by, **RUN | options)


def test_limits_are_order_statistics_of_each_groups_own_resamples():
    result = means(Y, SITE)
    assert dict(zip(result, result.n, strict=True)) == SIZES
    for place, (label, ci) in enumerate(result.items()):
        rows = Y[label == SITE]
        replicates = jb.bootstrap(rows, "mean", n_resamples=199, key=ci.key).replicates
        np.testing.assert_allclose([ci.estimate, *ci], [rows.mean(), *np.sort(replicates)[[9, 189]]])
        assert (ci.low, ci.high, ci.status) == (result.low[place], result.high[place], 0)


def test_a_group_ignores_the_others_and_has_its_own_stream():
    rows = Y[SITE == "b"]
    many = means(np.tile(rows, 200), np.repeat(["b", *map(str, range(199))], len(rows)))
    assert tuple(many["b"]) == tuple(means(Y, SITE)["b"]) == tuple(means(rows, ["b"] * 9)["b"])
    assert len({tuple(jax.random.key_data(ci.key).tolist()) for ci in many.values()}) == 200
    assert tuple(means(Y, SITE, key=5)["b"]) != tuple(many["b"])


def test_new_sizes_and_counts_need_no_new_program():
    means(Y, SITE)
    before = set(staging._cache._programs)
    labels = np.repeat(np.arange(12), np.arange(5, 17))
    means(RNG.normal(size=len(labels)), labels)
    assert set(staging._cache._programs) == before


@pytest.mark.parametrize(
    ("data", "by"),
    [
        (pd.DataFrame({"site": SITE, "y": Y}, index=np.arange(len(Y))[::-1]), "site"),
        (pd.DataFrame({"site": pd.Categorical(SITE), "y": pd.array(Y, "Float64")}), ["site"]),
        (pl.DataFrame({"site": SITE, "y": Y}), "site"),
        (pl.Series(Y), pl.Series(SITE).cast(pl.Categorical)),
        ({"y": Y}, SITE.tolist()),
    ],
)
def test_every_form_of_table(data, by):
    np.testing.assert_array_equal(means(data, by).low, means(Y, SITE).low)


def test_equal_labels_share_a_stream_whatever_their_type():
    codes = np.unique(SITE, return_inverse=True)[1]
    np.testing.assert_array_equal(means(Y, codes).low, means(Y, codes.astype(float)).low)
    days = np.datetime64("2024-01-01") + codes
    by_day = means(Y, pd.Series(days.astype("datetime64[ns]")))
    np.testing.assert_array_equal(by_day.low, means(Y, days.tolist()).low)
    assert by_day[datetime.date(2024, 1, 2)].low == by_day[pd.Timestamp("2024-01-02")].low == by_day.low[1]


def test_categories_keep_their_order():
    order = ["c", "unused", "<a>", "b"]
    for by in (pd.Categorical(SITE, order), pl.Series(SITE, dtype=pl.Enum(order))):
        result = means(Y, by)
        assert (result.labels, result.n.tolist()) == (["c", "<a>", "b"], [14, 5, 9])


def test_small_and_constant_groups_bring_one_warning():
    y, site = [*Y, 1.0, np.nan, 2.0, 2.0, 7.0], [*SITE, "lone", "gone", "flat", "flat", None]
    with pytest.warns(jb.BootstrapWarning, match=r"(?s)'gone', 'lone'.*too little data.*'flat'.*does not vary") as seen:
        result = means(y, site, nan_policy="omit")
    assert len(seen) == 1
    assert np.isnan(list(result["lone"])).all() and result["gone"].status & jb.Status.SMALL_SAMPLE
    assert (*result["flat"], result["flat"].status) == (2, 2, jb.Status.DEGENERATE | jb.Status.SMALL_SAMPLE)
    assert tuple(result["b"]) == tuple(means(Y, SITE)["b"])
    assert "SMALL_SAMPLE" in repr(result) and "&lt;a&gt;" in result._repr_html_()


def test_tidy_table_of_methods_levels_and_components():
    frame = pd.DataFrame({"site": np.tile(SITE, 2), "n": np.repeat([1, 2], len(Y))})
    frame = frame.assign(u=RNG.normal(size=len(frame)), v=RNG.normal(size=len(frame)))
    result = means(frame, ["site", "n"], method=["percentile", "basic"], level=[0.5, 0.9])
    table = result.to_frame()
    assert list(table) == ["site", "by_n", "n", "method", "level", "component", "estimate", "low", "high", "status"]
    assert len(table) == 6 * 2 * 2 * 2
    expected = frame.groupby(["site", "n"]).mean()
    for row in table.itertuples():
        ci = result[row.method][row.site, row.by_n]
        assert row.estimate == pytest.approx(expected.loc[(row.site, row.by_n), row.component])
        assert row.high == ci.high[row.component][[0.5, 0.9].index(row.level)]
    own = table.query("site == 'b' and by_n == 2 and method == 'basic'").iloc[:, 3:].reset_index(drop=True)
    pd.testing.assert_frame_equal(result["basic"]["b", 2].to_frame(), own)


def test_a_dict_of_intervals_as_a_frame():
    found = jb.interval(Y[:9], "mean", **RUN | {"method": ["percentile", "basic"]})
    table = found.to_frame().set_index("method")
    assert {name: (row.low, row.high) for name, row in table.iterrows()} == {k: tuple(v) for k, v in found.items()}


@pytest.mark.filterwarnings("ignore::jaxboot.PerformanceWarning")
def test_a_function_gets_the_resamples_of_a_named_statistic():
    site = np.repeat(["p", "q", "r"], 9)
    frame = pd.DataFrame({"site": site, "y": Y[:27]})
    np.testing.assert_allclose(jb.interval(frame, lambda d: d.y.mean(), by="site", **RUN).low, means(frame, "site").low)


def test_a_plans_labels_follow_their_rows():
    # Each stratum is constant, so stratified resamples cannot vary.
    site, stratum = np.tile(["p", "q"], 6), np.array([0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 1])
    with pytest.warns(jb.BootstrapWarning, match="does not vary"):
        result = means(stratum, site, plan=jb.plans.Stratified(stratum))
    np.testing.assert_allclose([result.low, result.high], [[3 / 6, 4 / 6]] * 2)


def test_a_group_that_the_plan_refuses_is_flagged():
    site, cluster = [0] * 8 + [1] * 3, [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]
    with pytest.warns(jb.BootstrapWarning, match="too little data"):
        result = means(Y[:11], site, plan=jb.plans.Cluster(cluster))
    np.testing.assert_allclose(result.estimate, [Y[:8].mean(), np.nan])
    with pytest.raises(ValueError, match="11 labels, but data has 8 rows"):
        means(Y[:8], site[:8], plan=jb.plans.Cluster(cluster))


def test_interleaved_time_series():
    plan, site = jb.plans.Block(2), np.tile(["p", "q"], 9)
    ci = means(Y[:18], site, plan=plan)["q"]
    assert tuple(ci) == tuple(jb.interval(Y[1:18:2], "mean", plan=plan, **RUN | {"key": ci.key}))
    with pytest.raises(ValueError, match="within a time series"):
        means(np.where(np.arange(18) == 7, np.nan, Y[:18]), site, plan=plan, nan_policy="omit")


def test_independent_samples_with_their_own_labels():
    other, its_site = RNG.normal(size=8), ["b"] * 4 + ["c"] * 4
    with pytest.warns(jb.BootstrapWarning, match="'<a>'"):
        result = jb.interval((Y, other), "mean_difference", by=(SITE, its_site), **RUN)
    expected = [np.nan, Y[SITE == "b"].mean() - other[:4].mean(), Y[SITE == "c"].mean() - other[4:].mean()]
    np.testing.assert_allclose(result.estimate, expected)


@pytest.mark.parametrize(
    ("data", "by", "message"),
    [
        (Y, SITE[1:], "a label for each of the 28 rows"),
        (Y, "site", "no frame or dict in data has it"),
        ({"site": SITE, "y": Y}, "place", "'place', which is not a column"),
        ({"site": SITE, "y": Y}, ["site", "site"], "twice"),
        ({"site": SITE}, "site", "leaves none"),
        (Y, [None, *SITE[1:]], "1 missing label"),
        (Y, np.arange(len(Y)), "no group"),
        (pd.Series(Y).sort_values(), pd.Series(SITE), "different pandas indexes"),
    ],
)
def test_refusals(data, by, message):
    with pytest.raises(ValueError, match=message):
        means(data, by)
