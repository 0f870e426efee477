"""The data sets against figures that their sources print."""

import numpy as np
import pytest

from jaxboot import datasets


def test_manly():
    x = datasets.manly()
    assert x.shape == (20,)
    assert (x.mean(), x.std()) == pytest.approx((1.0445, 1.03285), abs=5e-6)


@pytest.mark.parametrize(("sample", "n", "correlation"), [(True, 15, 0.776), (False, 82, 0.760)])
def test_law_schools(sample, n, correlation):
    law = datasets.law_schools(sample)
    assert {name: column.shape for name, column in law.items()} == {"lsat": (n,), "gpa": (n,)}
    assert np.corrcoef(law["lsat"], law["gpa"])[0, 1] == pytest.approx(correlation, abs=5e-4)


def test_spatial():
    scores = datasets.spatial()
    assert scores["a"].shape == scores["b"].shape == (26,)
    assert scores["a"].var() == pytest.approx(171.534, abs=5e-4)
    assert np.corrcoef(scores["a"], scores["b"])[0, 1] == pytest.approx(0.821, abs=5e-4)


@pytest.mark.parametrize(("group", "pups", "deaths"), [("treated", 145, 33), ("control", 158, 16)])
def test_weil_litters(group, pups, deaths):
    litters = datasets.weil_litters(group)
    assert {name: column.sum() for name, column in litters.items()} == {"size": pups, "died": deaths}
    assert all(column.shape == (16,) and column.dtype.kind == "i" for column in litters.values())


def test_selenium():
    table = datasets.selenium()
    assert list(table) == ["method", "n", "mean", "variance"]
    assert table["method"][2] == "radiochemical"
    pooled = np.average(table["mean"], weights=table["n"] / table["variance"])
    assert pooled == pytest.approx(109.602, abs=5e-4)


def test_bowel_trial():
    trial = datasets.bowel_trial()
    assert list(trial) == ["dose", "patients", "responders"]
    assert trial["dose"].tolist() == [0, 1, 4, 12, 24]
    assert trial["patients"].sum() == 493


def test_editing_a_result_leaves_the_next_one_alone():
    datasets.manly()[:] = 0
    assert datasets.manly().all()


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match='group must be "treated" or "control"'):
        datasets.weil_litters("placebo")
    with pytest.raises(TypeError, match="sample must be True"):
        datasets.law_schools(20)
