"""The pictures of a study show its own numbers, in panels, with bars that stand apart."""

import io
import itertools
import types

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure

import jaxboot as jb

LABEL = "_$x^$"  # matplotlib would hide it, or fail to read it as mathematics


@pytest.fixture(autouse=True)
def drawn():
    plt.switch_backend("Agg")
    yield
    for number in plt.get_fignums():
        plt.figure(number).savefig(io.BytesIO(), format="svg")
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    """x ~ N(shift, scale²) estimates 0, so every figure is known."""

    def procedure(x, key):
        ends = {LABEL: (x - 1.96, x + 1.96), "short": (x - 1, x + 1), "lower": (x - 1.645, x + np.inf)}
        return {name: jb.Interval(*limits, estimate=x, level=0.95) for name, limits in ends.items()}

    def simulate(key, scale, shift):
        return shift + scale * jax.random.normal(key)

    return jb.evaluate(simulate, procedure, truth=0.0, grid={"scale": [1.0, 4.0, 2.0], "shift": [0.0, 0.5]}, key=0)


def heights(container):
    return container[0].get_ydata().astype(float)


def test_further_grid_names_get_labelled_panels_and_one_legend(study):
    figure = study.plot().figure
    assert [(ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes] == [
        (f"shift={shift}", "scale", "coverage") for shift in (0, 0.5)
    ]
    assert len(figure.legends[0].get_texts()) == 4
    expected = np.diff(scipy.stats.norm.cdf([[-1], [1]], 0.5, [1, 2, 4]), axis=0)[0]
    assert np.abs(heights(figure.axes[1].containers[1]) - expected).max() < 4 * 0.5 / np.sqrt(1000)
    assert len(study.plot(facets=[]).containers) == 6
    assert len(study.plot(facets=["shift", "method"]).figure.axes) == 6


@pytest.mark.parametrize("x", ["scale", "method"])
def test_no_two_bars_overlap(study, x):
    ax = study.plot(x, facets=[])
    ax.figure.canvas.draw()
    bars = [container[2][0] for container in ax.containers]
    places = sorted(b.get_transform().transform(segment)[0, 0] for b in bars for segment in b.get_segments())
    assert len(places) == 18 and ax.bbox.x0 < places[0] and places[-1] < ax.bbox.x1
    assert min(b - a for a, b in itertools.pairwise(places)) > 4 * ax.figure.dpi / 72


def test_tails_lie_on_their_own_sides_of_zero(study):
    ax = study.plot(kind="tails", where={"shift": 0.5, "method": "short"})
    above, below = map(heights, ax.containers)
    law = scipy.stats.norm(0.5, [1, 2, 4])
    np.testing.assert_allclose([above, -below], [law.cdf(-1), law.sf(1)], atol=4 * 0.5 / np.sqrt(1000))
    np.testing.assert_allclose([line.get_ydata()[0] for line in ax.lines[-2:]], [0.025, -0.025], rtol=1e-5)
    ax = study.plot(kind="tails", where={"shift": 0, "method": "lower"})
    assert ax.lines[-1].get_ydata()[0] == pytest.approx(-0.05)


def test_width_leaves_out_the_unbounded_method(study):
    ax = study.plot(kind="width", where={"shift": 0})
    np.testing.assert_allclose([heights(container) for container in ax.containers], [[3.92] * 3, [2] * 3])


def test_methods_that_share_an_estimate_share_its_bias(study):
    (container,) = study.plot(kind="bias", where={"shift": 0.5}).containers
    errors = np.array([1, 2, 4]) / np.sqrt(1000)
    assert (np.abs(heights(container) - 0.5) < 4 * errors).all()
    lengths = [np.ptp(segment[:, 1]) for segment in container[2][0].get_segments()]
    np.testing.assert_allclose(lengths, 2 * 1.96 * errors, rtol=4 / np.sqrt(2000))


def test_a_zip_plot_ranks_the_intervals_and_marks_the_misses(study):
    figure = study.plot(kind="zip", where={"scale": 1, "shift": 0.5}, count=200).figure
    records = study.records(200, scale=1.0, shift=0.5)
    x = records["estimate"][records["method"] == "short"]
    covers, misses = (np.array(lines.get_segments()) for lines in figure.axes[1].collections)
    assert len(misses) == (np.abs(x) > 1).sum() == 200 - len(covers) and misses[:, 0, 1].min() > covers[:, 0, 1].max()
    np.testing.assert_allclose(
        covers[np.argsort(covers[:, 0, 1]), :, 0].mean(axis=1), sorted(x, key=abs)[: len(covers)]
    )
    assert len(figure.axes[2].collections[1].get_segments()) == (x > 1.645).sum()
    assert len({ax.get_xlim() for ax in figure.axes}) == 1


def test_bars_follow_the_standard_error_where_data_sets_are_not_independent():
    table = {"method": ["a"], "level": [0.9], "n_datasets": [1600], "coverage": [0.5], "coverage_se": [0.05]}
    wilson = scipy.stats.binomtest(50, 100).proportion_ci(method="wilson")
    np.testing.assert_allclose(
        jb.plot.study(types.SimpleNamespace(table=table)).containers[0][2][0].get_segments()[0][:, 1], wilson, atol=1e-5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "tail"}, "Did you mean 'tails'"),
        ({"x": "zip"}, "Did you mean kind='zip'"),
        ({"kind": "bias", "y": "rmse"}, "Pass one of them"),
        ({"kind": "width", "where": {"method": "lower"}}, "needs the column 'mean_width'"),
        ({"kind": "zip", "ax": Figure().add_subplot()}, "needs 18 panels"),
        ({"kind": "zip", "x": "scale"}, "takes no x"),
        ({"kind": "zip", "count": 0}, "count must be"),
        ({"facets": "n"}, "facets names 'n'"),
    ],
)
def test_bad_options_are_refused(study, options, message):
    with pytest.raises(ValueError, match=message):
        study.plot(**options)
