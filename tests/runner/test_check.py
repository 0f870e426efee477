"""`check`: its populations, its agreement with a study of the true population, its verdict and its refusals."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.stats as st

import jaxboot as jb
from jaxboot._host.inputs.data import HostTask
from jaxboot._runner.check import shapes
from jaxboot._runner.check.design import Design, arranged, written_out
from jaxboot._runner.check.populations import FITTED, Maker

matplotlib.use("Agg")

QUICK = {"methods": "percentile", "n_datasets": 512, "n_resamples": 199, "key": 0}
SIZES = [2, 3, 4, 5, 6] * 2
GROUPS = np.repeat(np.arange(10), SIZES)


def grid(law, n):
    """A sample that has its population's shape, in no order."""
    return np.random.default_rng(0).permutation(law.ppf((np.arange(n) + 0.5) / n)).astype(float)


def design_of(data, plan=None):
    return Design.of(written_out(HostTask.read(data, lambda *_: 0.0, plan, "raise")))


def table_of(data, name, plan=None):
    design = design_of(data, plan)
    counts = arranged(design.samples[0], design.models(design.n)[0], 2**14)[1]
    return Maker(design.samples[0], [False] * len(jax.tree.leaves(data))).table(name, counts)


@pytest.mark.parametrize("law", [st.norm(5, 2), st.uniform(), st.expon(), st.t(5), st.lognorm(1), st.beta(10, 2)])
def test_a_long_sample_gives_back_its_population(law):
    x, shares = grid(law, 2000), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    for shape in shapes.plausible(x).values():
        found = shapes.quantiles(shape, x, 2**14)
        assert np.abs(np.quantile(found, shares) - law.ppf(shares)).max() < 0.1 * law.std()


def test_a_short_sample_leaves_room_for_lighter_heavier_and_more_skewed_populations():
    light, heavy, skewed = (table_of(grid(st.logistic(), 12), name) for name in FITTED)
    assert st.kurtosis(light) < st.kurtosis(heavy) and st.skew(light) < st.skew(skewed)


def test_the_data_is_a_population_exactly():
    x = grid(st.expon(), 30)
    values, counts = np.unique(table_of(x, "data"), return_counts=True)
    assert np.array_equal(values, np.sort(x)) and np.ptp(counts) == 0


@pytest.mark.parametrize("name", FITTED)
def test_populations_keep_to_the_support(name):
    positive, shares = grid(st.gamma(0.5), 25), grid(st.beta(0.7, 0.7), 25)
    assert table_of(positive, name).min() > 0 > table_of(-positive, name).max()
    assert 0 < table_of(shares, name).min() < table_of(shares, name).max() < 1
    counts = table_of(grid(st.nbinom(1, 0.1), 40), name)
    assert counts.min() == 0 and (counts % 1 == 0).all() and len(np.unique(counts)) > 30
    assert (table_of(5 * grid(st.nbinom(3, 0.3), 60), name) % 5 == 0).all()
    assert (table_of(np.append(positive, np.zeros(25)), name) == 0).mean() == 0.5
    assert (table_of(np.append(grid(st.norm(), 30), np.zeros(10)), name) == 0).mean() == 0.25
    assert set(table_of(grid(st.binom(4, 0.7), 40), name)) <= {0, 1, 2, 3, 4}


def test_a_rate_moves_by_one_standard_error():
    x = np.arange(400) < 80
    assert table_of(x, "less even").mean() == pytest.approx(0.18, abs=0.002)
    assert table_of(x, "more even").mean() == pytest.approx(0.22, abs=0.002)


@pytest.mark.parametrize("name", FITTED)
def test_columns_keep_their_line_and_their_unequal_variance(name):
    x = grid(st.uniform(), 200)
    y = 30 * x + x * np.random.default_rng(1).normal(size=200)
    new_x, new_y, same = table_of((x, y, 2 * x - y), name, "paired")
    assert np.polyfit(new_x, new_y, 1)[0] == pytest.approx(np.polyfit(x, y, 1)[0], abs=0.2)
    growth = [np.corrcoef(a, np.abs(b - 30 * a))[0, 1] for a, b in ((x, y), (new_x, new_y))]
    assert growth[1] == pytest.approx(growth[0], abs=200**-0.5) and growth[0] > 0.3
    assert np.isclose(same, 2 * new_x - new_y).mean() > 0.99


def test_other_sizes_keep_the_proportions_of_samples_and_strata():
    assert [len(m) for m in design_of((np.arange(10.0), np.arange(30.0)), "independent").models(100)] == [25, 75]
    plan = design_of(np.arange(40.0), jb.plans.Stratified(GROUPS)).plan_for(120)
    assert np.bincount(plan.labels).tolist() == [3 * size for size in SIZES]
    plan = design_of(np.arange(40.0), jb.plans.Cluster(GROUPS)).plan_for(20)
    assert sorted(np.bincount(plan.labels)) == sorted(SIZES * 2)


def test_a_simulated_cluster_comes_from_one_cluster_of_its_stratum():
    design = design_of(GROUPS * 1.0, jb.plans.Cluster(GROUPS, strata=GROUPS // 5))
    layout, counts = arranged(design.samples[0], design.models(10)[0], 2**12)
    drawn = Maker(design.samples[0], [False]).table("data", counts)[np.asarray(layout.rows(jax.random.key(0)))]
    plan = design.plan_for(10)
    assert all(np.ptp(drawn[plan.labels == g]) == 0 for g in range(10))
    assert np.array_equal(drawn // 5, plan.strata)


class Unknown(jb.plans.Iid):
    pass


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"plan": "block"}, ValueError, "cannot simulate plan Block: one series"),
        ({"plan": Unknown()}, ValueError, "cannot simulate plan Unknown"),
        ({"plan": jb.plans.Stratified(np.arange(20) > 0)}, ValueError, "stratum that has one row"),
        ({"plan": jb.plans.Counts(np.full(20, 10**4))}, ValueError, "stand for 200,000"),
        ({"plan": jb.plans.Stratified(np.arange(20) % 4), "n": 6}, ValueError, "n=6 leaves"),
        ({"level": [0.9, 0.95]}, ValueError, "level must be one number"),
        ({"n": [10, 1]}, ValueError, "n must"),
        ({"n": "many"}, TypeError, "n must"),
        ({"n_datasets": 10}, ValueError, "n_datasets must"),
        ({"methods": []}, ValueError, "methods is empty"),
        ({"nan_policy": "propagate"}, ValueError, "nan_policy"),
        ({"data": [1.0, np.nan, 2.0]}, ValueError, "missing value"),
        ({"data": np.zeros(20)}, ValueError, "data is constant"),
        ({"statistic": jb.stats.Keyed(lambda x, key: x.mean())}, ValueError, "statistic is random"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        jb.check(**{"data": jb.datasets.manly(), "statistic": "mean"} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (np.sum, "changes with the number of rows"),
        (lambda x: x.std() / len(x) ** 0.5, "changes with the number of rows"),
        (np.max, "only on which values occur"),
        (lambda x: x @ np.arange(20.0), "any number of rows"),
        (lambda x: np.sort(x)[len(x) // 2], "could take days"),
    ],
)
def test_statistics_that_cannot_be_checked(statistic, message):
    with pytest.raises(ValueError, match=message):
        jb.check(grid(st.norm(), 20), statistic)


@pytest.fixture(scope="module")
def normal():
    return jb.check(grid(st.norm(1), 10), "mean", methods=["percentile", "t"], n_datasets=4096, key=0)


def with_coverage(result, **coverage):
    column = np.array([coverage[method] for method in result.table["method"]])
    return dataclasses.replace(result, table=result.table | {"coverage": column})


def test_the_result_is_a_study_of_each_population(normal):
    table = normal.table
    assert isinstance(normal, jb.Study) and normal.n == 10 and set(table["n"]) == {10}
    assert table["population"][::2].tolist() == ["data", *FITTED]
    assert normal.worst == {m: table["coverage"][table["method"] == m].min() for m in ("percentile", "t")}
    assert table["truth"] == pytest.approx(1)
    # In normal theory the percentile interval is ±1.96 plug-in standard errors. Other shapes and ties cost a little.
    expected = 2 * st.t(9).cdf(1.96 * 0.9**0.5) - 1
    assert table["coverage"][::2] == pytest.approx(expected, abs=0.025)
    assert (normal.compare("t", "percentile")["coverage_difference"] > 0).all()


def test_the_verdict_follows_the_worst_coverage(normal):
    good, poor = with_coverage(normal, percentile=0.919, t=0.92), with_coverage(normal, percentile=0.8, t=0.919)
    assert good.recommended == "t" and "Use t" in str(good) and "percentile (91.9%) falls" in good.verdict
    assert poor.recommended is None and "Do not rely" in poor._repr_html_() and "The best is t" in poor.verdict
    assert with_coverage(normal, percentile=0.95, t=0.99).recommended == "percentile"  # the narrower


def test_its_page_escapes_the_users_labels(normal):
    methods = np.where(normal.table["method"] == "t", "<b>t</b>", "<b>p</b>")
    page = dataclasses.replace(normal, table=normal.table | {"method": methods})._repr_html_()
    assert "<b>" not in page and all("&lt;b&gt;t" in part for part in page.split("</table>"))


def test_it_pickles_without_its_populations(normal):
    stored = pickle.dumps(normal)
    again = pickle.loads(stored)
    assert len(stored) < 200_000 and repr(again) == repr(normal) and again.worst == normal.worst
    with pytest.raises(ValueError, match="pickled"):
        again.records(1, population="data")


def test_the_plot_shows_each_population(normal):
    lines = {line.get_label(): line.get_xdata() for line in normal.plot().lines}
    assert np.array_equal([lines[name] for name in ("data", *FITTED)], normal.table["coverage"].reshape(4, 2))
    assert normal.plot("population", kind="width").get_ylabel() == "mean width"
    with pytest.raises(TypeError, match=r"result of jaxboot\.check"):
        jb.plot.check(normal.table)
    plt.close("all")


@pytest.mark.slow
def test_single_data_sets_come_back_and_the_study_is_saved(normal, tmp_path):
    data, intervals = normal.replay(3, population="data")
    assert set(data) <= set(grid(st.norm(1), 10)) and intervals["t"].estimate == pytest.approx(data.mean())
    normal.save(tmp_path)
    assert np.array_equal(jb.load_study(tmp_path).table["coverage"], normal.table["coverage"])


@pytest.mark.slow
def test_fitted_populations_show_what_the_data_alone_hides():
    result = jb.check(grid(st.lognorm(1), 30), "std", **QUICK)
    assert result.recommended is None and result.worst["percentile"] < result.table["coverage"][0] - 0.1


@pytest.mark.slow
def test_a_proportion_has_its_exact_coverage_at_each_size():
    result = jb.check(np.arange(20) < 2, "mean", **QUICK | {"n_datasets": 4096, "methods": "normal"}, n=100)
    table = result.table
    assert table["population"].tolist() == ["data", "more even", "less even"] * 2
    for n, p, found, error in zip(*(table[name] for name in ("n", "truth", "coverage", "coverage_se")), strict=True):
        k = np.arange(n + 1)
        # The bootstrap's standard error is Wald's, give or take its noise, which is 5% with 199 resamples.
        half = 1.96 * np.sqrt(k * (n - k) / n**3)
        low, high = (st.binom(n, p).pmf(k) @ (np.abs(k / n - p) <= scale * half) for scale in (0.9, 1.1))
        assert low - 4 * error <= found <= high + 4 * error
    assert result.worst["normal"] == table["coverage"][:3].min()
    assert result.plot().lines[1].get_ydata().tolist() == table["coverage"].reshape(2, 3).min(axis=1).tolist()
    plt.close("all")


@pytest.mark.slow
def test_clusters_cover_as_their_number_says():
    """With no variation within them, 10 clusters of 4 rows are 10 observations."""
    frame = pd.DataFrame({"y": np.repeat(grid(st.norm(), 10), 4), "school": np.repeat(list("abcdefghij"), 4)})
    result = jb.check(frame, lambda d: jnp.mean(d["y"]), plan=jb.plans.Cluster("school"), **QUICK)
    expected = 2 * st.t(9).cdf(1.96 * 0.9**0.5) - 1
    assert result.n == 10 and "10 clusters" in repr(result)
    assert (np.abs(result.table["coverage"] - expected) < 4 * result.table["coverage_se"]).all()


@pytest.mark.slow
def test_a_vector_is_judged_by_its_worst_component_that_varies():
    x, y = grid(st.norm(), 30), grid(st.lognorm(1.5), 20)
    result = jb.check((x, y), lambda a, b: {"a": a.mean(), "b": b.mean(), "one": 1.0}, plan="independent", **QUICK)
    assert result.n == 50 and result.table["truth"][:3] == pytest.approx([x.mean(), y.mean(), 1])
    assert result.verdict.endswith("for b.") and result.notes[-1].startswith("one is the same")


@pytest.mark.slow
def test_a_numpy_function_runs_in_python_and_a_tiny_sample_is_called_optimistic():
    with pytest.warns(jb.PerformanceWarning, match="runs in Python"):
        result = jb.check([1.0, 2.0, 6.0], lambda x: float(np.mean(x)), side="lower", level=0.99, **QUICK)
    assert result.table["population"].tolist() == ["data"] and "optimistic" in result.verdict
    # The 1% point of the resampled means is the least value, which exceeds the mean of 3 only if all three are 6.
    assert abs(result.worst["percentile"] - 26 / 27) < 4 * result.table["coverage_se"][0]


@pytest.mark.slow
def test_a_statistic_of_the_order_of_rows_is_refused():
    with pytest.raises(ValueError, match="order of the rows"):
        jb.check(np.sin(np.arange(60) / 5), lambda x: jnp.corrcoef(x[1:], x[:-1])[0, 1], **QUICK)
