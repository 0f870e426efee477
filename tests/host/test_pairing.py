"""Calls whose data suggest that the user meant something else."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from jaxboot._host.inputs.data import HostTask

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), columns=[*"abc"])
PAIR = FRAME[["a", "b"]]


def read(data, statistic, plan=None):
    return HostTask.read(data, statistic, plan, "raise")


def test_a_frame_that_is_taken_for_independent_samples_says_so():
    with pytest.warns(jb.BootstrapWarning, match="plan='paired'"):
        assert read(PAIR, "mean_difference").plan.separate
    with pytest.warns(jb.BootstrapWarning, match="paired=True"):
        jb.permutation_test(PAIR[:3], "mean_difference")
    assert read(PAIR, "mean_difference", "independent").plan.separate
    assert read((PAIR["a"], PAIR["b"]), "mean_difference").plan.separate


def test_paired_entries_whose_index_is_reordered_bring_a_warning():
    shuffled = FRAME["c"].sort_values()
    with pytest.warns(jb.BootstrapWarning, match="different orders"):
        assert (read((PAIR, shuffled), "ols").data[1] == shuffled).all()
    with pytest.warns(jb.BootstrapWarning, match="different orders"):
        read({"a": FRAME["a"], "c": shuffled}, "correlation")
    read((FRAME["a"], shuffled), "mean_difference")
    read((FRAME["a"][1:], FRAME["a"][:-1]), "correlation")  # a lag is meant to go by position


GROUP = pd.Series(np.arange(12) // 2 + 1)


@pytest.mark.parametrize(
    "plan",
    [
        jb.plans.Cluster,
        jb.plans.Stratified,
        jb.plans.Counts,
        lambda labels: jb.plans.Cluster(np.arange(12), strata=labels),
        lambda labels: jb.plans.Wild(clusters=labels),
    ],
)
def test_labels_whose_index_is_reordered_bring_a_warning(plan):
    ordered = FRAME.sort_values("c")
    data = ordered["a"], ordered["c"]
    with pytest.warns(jb.BootstrapWarning, match="labels of its rows"):
        read(data, "ols", plan(GROUP))
    read(data, "ols", plan(GROUP[ordered.index]))
    read(data, "ols", plan(GROUP.to_numpy()))
    assert b"pandas" not in pickle.dumps(plan(GROUP))


def test_the_wild_cluster_test_watches_its_indexes():
    ordered = FRAME.sort_values("c")
    with pytest.raises(jb.BootstrapWarning, match="labels of its rows"):  # warnings are errors here
        jb.wild_cluster_test(ordered[["a"]], ordered["c"], GROUP, coefficient="a")
    with pytest.raises(jb.BootstrapWarning, match="entries of data"):
        jb.wild_cluster_test(PAIR, ordered["c"], GROUP, coefficient="a")


@pytest.mark.parametrize(
    ("data", "statistic", "message"),
    [
        ((FRAME["c"], PAIR), "ols", "the predictors first"),
        (FRAME.groupby(FRAME["c"] > 0)["a"], "mean", "ungrouped data and by="),
        ((FRAME["a"], FRAME["b"]), "median", "'median' takes one sample"),
    ],
)
def test_a_mistaken_form_is_named(data, statistic, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(data, statistic)
