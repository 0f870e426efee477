"""A plan that names a column is the plan of that column, on the data without it."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from jaxboot._host.inputs.data import HostTask
from jaxboot.plans import Cluster, Counts, Stratified, Wild

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")

X = np.random.default_rng(0).normal(size=24)
LABELS = np.arange(24) % 6 + 1


def assert_same(task, other):
    assert jax.tree.structure(task.bare()) == jax.tree.structure(other.bare())
    jax.tree.map(np.testing.assert_array_equal, task.bare(), other.bare())


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
@pytest.mark.parametrize("plan", [Cluster, Stratified, Counts, lambda c: Wild(clusters=c)])
def test_a_name_stands_for_its_column_and_a_missing_label_drops_its_row(plan, kind):
    labels, y = np.where(np.arange(24) == 0, np.nan, LABELS), np.append(X[:-1] ** 2, np.nan)
    data = kind({"g": labels, "x": X}), y
    task = HostTask.read(data, "ols", plan("g"), "omit")
    assert_same(task, HostTask.read(({"x": X[1:-1]}, y[1:-1]), "ols", plan(LABELS[1:-1]), "raise"))
    assert task.omitted == 2
    with pytest.raises(ValueError, match="column 'g' has missing values"):
        jb.interval(data, "ols", plan=plan("g"))
    with pytest.raises(ValueError, match=r"'h' names no column.*\['g', 'x'\]"):
        jb.interval(data, "ols", plan=plan("h"))
    with pytest.raises(ValueError, match="only NumPy functions"):
        jb.core.bootstrap(({"g": LABELS, "x": X}, X), "ols", plan=plan("g"), key=jax.random.key(0))


@pytest.mark.parametrize("strata", ["site", LABELS % 2])
def test_text_labels_and_strata(strata):
    data = {"x": X, "school": [None, *(f"s{g}" for g in LABELS[1:])]}
    data |= {"site": np.array(["a", "b"])[LABELS % 2]} if isinstance(strata, str) else {}
    task = HostTask.read(data, "mean", Cluster("school", strata=strata), "omit")
    assert_same(task, HostTask.read({"x": X[1:]}, "mean", Cluster(LABELS[1:], strata=LABELS[1:] % 2), "raise"))


def test_two_tables_are_independent_samples():
    tables = {"x": X, "n": LABELS}, {"x": [1, np.nan, 3], "n": [4, 5, 6]}
    task = HostTask.read(tables, "mean_difference", Counts("n"), "omit")
    assert task.plan.separate and task.plan.counts[1].tolist() == [4, 6]


@pytest.mark.slow
def test_groups_of_a_table():
    frame = pd.DataFrame({"arm": list("aaabbbb"), "x": [1, 2, 4, 1, 2, 5, 9], "n": [30, 20, 50, 20, 30, 50, None]})
    found = jb.interval(frame, np.mean, plan=Counts("n"), by="arm", method="jackknife", nan_policy="omit")
    for arm, part in frame.dropna().groupby("arm"):
        rows = np.repeat(part.x.to_numpy(), part.n.astype(int))
        np.testing.assert_allclose(tuple(found[arm]), tuple(jb.interval(rows, "mean", method="jackknife")))


@pytest.mark.slow
def test_groups_and_clusters_in_the_predictors():
    x, y, options = pd.DataFrame({"x": X, "g": LABELS, "arm": np.arange(24) // 12}), X**2, {"method": "jackknife"}
    found = jb.interval((x, y), "ols", plan=Cluster("g"), by="arm", **options)
    alone = jb.interval((x[["x"]][12:], y[12:]), "ols", plan=Cluster(LABELS[12:]), **options)
    assert found[1].low == pytest.approx(alone.low)
