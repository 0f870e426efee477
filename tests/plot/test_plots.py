"""The plots draw the results' own numbers, and results render as HTML with users' labels escaped."""

import dataclasses
import io
import subprocess
import sys

import jax
import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure

import jaxboot as jb
from jaxboot._base import backend
from jaxboot._base.table import Tabular

X = np.r_[np.linspace(0, 1, 11), 5.0]
LABEL = "<b>$_x^$&"  # neither valid mathematics nor safe HTML
ESCAPED = "&lt;b&gt;$_x^$&amp;"


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), format="svg")


def pair(x):
    return {LABEL: x.mean(), "large": (x > 0.5).mean()}


@pytest.fixture(scope="module")
def fit():
    return jb.bootstrap(X, pair, n_resamples=999, key=0)


@pytest.fixture(scope="module")
def study():
    def procedure(x, key):
        return {name: jb.Interval(x - z, x + z, level=0.95) for name, z in ((LABEL, 1.96), ("short", 1.0))}

    grid = {"scale": [1.0, 4.0, 2.0], "shift": [0.0, 0.5]}
    simulate = lambda key, scale, shift: shift + scale * jax.random.normal(key)  # noqa: E731
    return jb.evaluate(simulate, procedure, truth=0.0, grid=grid, key=0)


def test_importing_loads_no_matplotlib_and_its_absence_names_the_extra(monkeypatch, study):
    code = "import sys, jaxboot as jb; jb.plot.study; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"jaxboot\[plot\]"):
        study.plot()


@pytest.mark.parametrize("kind", ["histogram", "ecdf"])
def test_the_estimate_and_the_limits_are_marked(fit, ax, kind):
    assert fit.plot(kind, component=LABEL, method="percentile", ax=ax) is ax
    expected = [X.mean(), *np.quantile(fit.replicates[LABEL], [0.025, 0.975], method="weibull")]
    np.testing.assert_allclose([line.get_xdata()[0] for line in ax.lines[-3:]], expected)


def test_a_lattice_gets_a_bar_for_each_value(fit, ax):
    fit.plot(component=1, method=[], ax=ax)
    counts = np.bincount(np.round(12 * fit.replicates["large"]).astype(int))
    assert [bar.get_height() for bar in ax.patches] == list(np.trim_zeros(counts))


def test_wild_and_failed_replicates_are_reported(fit, ax):
    spoiled = fit.replicates | {LABEL: np.r_[np.nan, 1e9, fit.replicates[LABEL][2:]]}
    dataclasses.replace(fit, replicates=spoiled).plot(component=0, method=[], ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == 997
    assert ax.get_title("left").endswith(": 1") and ax.get_title("right").endswith(": 1")


def test_normal_quantiles(fit, ax):
    z, values = fit.plot("qq", component=0, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(z, scipy.stats.norm.ppf(np.arange(1, 1000) / 1000), atol=1e-12)
    np.testing.assert_array_equal(values, np.sort(fit.replicates[LABEL]))


def test_jackknife_after_bootstrap_singles_out_the_outlier(fit, ax):
    fit.plot("jackknife", component=0, ax=ax)
    influence, top = next(line for line in ax.lines if line.get_label() == "95%").get_data()
    rows = jb.bootstrap(X, lambda x: x, n_resamples=999, key=0).replicates
    without = rows[(rows < 5).all(axis=1)].mean(axis=1)
    assert top[-1] == pytest.approx(np.quantile(without, 0.95) - without.mean())
    assert influence[-1] > 3 and ax.texts[0].get_text() == "11"


def test_coverage_against_a_grid_variable(study, ax):
    study.plot(where={"shift": 0}, ax=ax)
    table = study.table
    assert (ax.get_xlabel(), len(ax.containers), ax.lines[-1].get_ydata()[0]) == ("scale", 2, 0.95)
    scales, coverage = ax.containers[1][0].get_data()
    rows = (table["method"] == "short") & (table["shift"] == 0)
    assert list(scales) == [1, 2, 4] and list(coverage) == list(table["coverage"][rows][[0, 2, 1]])
    wilson = scipy.stats.binomtest(round(1000 * coverage[0]), 1000).proportion_ci(method="wilson")
    np.testing.assert_allclose(ax.containers[1][2][0].get_segments()[0][:, 1], wilson, atol=1e-5)


def test_every_other_combination_gets_a_line(study, ax):
    study.plot("method", y="mean_width", ax=ax)
    assert len(ax.containers) == 6
    np.testing.assert_allclose(ax.containers[0][0].get_ydata().astype(float), [3.92, 2])


def test_rejection_rates(ax):
    def test(u, key):
        return jb.TestResult(u, u)

    power = jb.power(lambda key: jax.random.uniform(key, (2,)), test, alpha=[0.05, 0.2], key=0)
    power.plot(component="any", ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("alpha", "rejection rate")
    assert list(ax.containers[0][0].get_ydata()) == list(
        power.table["rejection_rate"][power.table["component"] == "any"]
    )


def test_the_sawtooth_is_the_exact_coverage(ax):
    p, coverage = jb.plot.binomial_coverage(10, method="wilson", ax=ax).lines[0].get_data()
    low, high = np.transpose([scipy.stats.binomtest(k, 10).proportion_ci(method="wilson") for k in range(11)])
    covers = (low <= p[:, None]) & (p[:, None] <= high)
    inner = (p > 0.31) & (p < 0.69)  # out of reach of the rule for 0 or 10 successes
    expected = (scipy.stats.binom.pmf(np.arange(11), 10, p[:, None]) * covers).sum(axis=1)
    np.testing.assert_allclose(coverage[inner], expected[inner])


def test_the_sawtooth_needs_no_float64(ax):
    with backend.forced(backend.CPU._replace(float64=False)):
        coverage = jb.plot.binomial_coverage(1, p=[0.01, 0.5], method="exact", ax=ax).lines[0].get_ydata()
    np.testing.assert_allclose(coverage, [0.99, 1], atol=1e-5)  # one success rules out the rates below 0.025


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit, study: fit.plot(), "2 components"),
        (lambda fit, study: fit.plot(component=2), "out of range"),
        (lambda fit, study: fit.plot("histgram"), "Did you mean 'histogram'"),
        (lambda fit, study: study.plot("n"), "not a variable"),
        (lambda fit, study: study.plot(where={"scale": 3}), "no row has"),
        (lambda fit, study: study.plot(ax=Figure()), "one matplotlib Axes"),
        (lambda fit, study: jb.plot.bootstrap(study), "result of jaxboot.bootstrap"),
    ],
)
def test_bad_input_is_refused(fit, study, draw, message):
    with pytest.raises((ValueError, TypeError), match=message):
        draw(fit, study)


def test_results_render_as_html_with_labels_escaped(fit, study):
    value = {LABEL: 0.5, "other": 0.25}
    results = [
        fit,
        fit.summary(),
        study,
        fit.interval(["percentile"])["percentile"],
        fit.interval({LABEL: "percentile"}),
        jb.Interval(0.0, 1.0, method=LABEL),
        jb.jackknife(X, pair),
        jb.TestResult(value, value, method=LABEL),
        jb.interval(X, "mean", by=[LABEL, "other"] * 6, method="percentile", n_resamples=99, key=0),
    ]
    for result in results:
        page = result._repr_html_()
        assert page.startswith("<table>") and ESCAPED in page and "<b>" not in page, type(result)


def test_every_result_type_renders_through_the_escaping_table():
    exported = [getattr(face, name) for face in (jb, jb.core) for name in face.__all__]
    results = [c for c in exported if isinstance(c, type) and (hasattr(c, "notes") or hasattr(c, "_table"))]
    assert {jb.DoseResponse, jb.PredictionError, jb.Study, jb.core.Study} <= set(results)
    own_way = [c for c in results if getattr(c, "_repr_html_", None) is not Tabular._repr_html_]
    assert {c.__name__ for c in own_way} <= {"GroupedIntervals", "Check"}  # tested above, and in test_check.py
