"""Simulators and procedures in plain Python."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from small_study import between, in_python, plain, run, simulate

import jaxboot as jb

ONE = {"grid": {"scale": [1.0]}}


@jb.on_host
def extremes(x, rng):
    if x[0] < 0.02 * x[1]:
        raise ZeroDivisionError("too lopsided")
    return x.min(), x.max()


def test_a_python_simulator_resumes_and_replays(tmp_path):
    study = run(in_python, **ONE)
    assert abs(study.table["coverage"][0] - 0.495) < 4 * study.table["coverage_se"][0]
    assert pickle.loads(pickle.dumps(in_python)) is in_python
    records = study.records(100)
    x, ci = study.replay(70)
    assert records["high"][70] == x.max() == ci.high
    assert not np.array_equal(run(in_python, key=8, **ONE).replay(70)[0], x)
    run(in_python, checkpoint=tmp_path, n_datasets=256, **ONE)
    assert plain(run(in_python, checkpoint=tmp_path, **ONE)) == plain(study)
    with pytest.raises(jb.CheckpointError, match="simulator gives other data"):
        run(jb.on_host(lambda rng, scale: 1.01 * in_python(rng)), checkpoint=tmp_path, **ONE)


@pytest.mark.parametrize("simulator", [simulate, in_python])
def test_a_python_procedure_that_raises_fails_that_data_set(simulator, tmp_path):
    compiled = run(simulator, between, **ONE)
    first = compiled.failures[0][0]
    for count in (300, 1000):
        with pytest.warns(jb.BootstrapWarning, match=rf"ZeroDivisionError: too lopsided \(data set {first}\)"):
            study = run(simulator, extremes, checkpoint=tmp_path, n_datasets=count, **ONE)
    assert study.failures == compiled.failures
    for name in ("coverage", "failed", "mean_width"):
        assert study.table[name] == pytest.approx(compiled.table[name])
    assert "too lopsided" in repr(jb.load_study(tmp_path))
    with pytest.raises(ZeroDivisionError):
        study.replay(first)


def test_a_procedure_that_always_raises_fails_everywhere():
    with pytest.warns(jb.BootstrapWarning, match="KeyError"):
        assert run(in_python, jb.on_host(lambda x, rng: {}["a"]), n_datasets=200, **ONE).table["failed"] == [1]


@pytest.mark.slow
def test_frames_of_any_length_scipys_results_and_the_cell(tmp_path):
    def frame(rng):
        return pd.DataFrame({"y": rng.normal(size=rng.integers(4, 9)), "site": "a"})

    def procedure(data, rng, level):
        test = scipy.stats.ttest_1samp(data.y.to_numpy(), 0)
        return {"t": test.confidence_interval(level), "more": {"test": test, "noise": rng.normal()}}

    options = {"truth": 0, "grid": {"size": [0.95]}, "n_datasets": 400, "key": 0, "checkpoint": tmp_path}
    marked = jb.on_host(lambda data, rng, size: procedure(data, rng, size))
    study = jb.evaluate(jb.on_host(frame), marked, shared=True, **options)
    assert study.table["method"].tolist() == ["t", "more/test", "more/noise"]
    assert study.table["coverage"][0] == pytest.approx(1 - study.table["rejection_rate"][1])
    assert abs(study.table["coverage"][0] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 400)
    assert len(set(study.records(400)["estimate"][2::3])) == 2  # one for each block


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")
def test_a_frame_feeds_a_shared_bootstrap():
    frame = jb.on_host(lambda rng: pd.DataFrame({"y": rng.normal(size=8)}))
    options = {"truth": 0, "methods": "percentile", "n_resamples": 39, "n_datasets": 600, "key": 0}
    study = jb.coverage(frame, lambda d: d["y"].mean(), shared=True, **options)
    data, found = study.replay(555)
    records = study.records(600)
    assert [records["estimate"][555], records["low"][555]] == pytest.approx([data.y.mean(), found["percentile"].low])


@pytest.mark.parametrize(
    ("simulator", "procedure", "message"),
    [
        (lambda rng, scale: rng.random(rng.integers(2, 9)), between, "needs one shape and type"),
        (lambda rng, scale: rng.random(2 + (rng.random() < 0.01)), between, "needs one shape and type"),
        (lambda rng, scale: np.random.default_rng().random(2), between, "two different data sets"),
        (lambda rng, scale: np.random.default_rng(0).random(2), between, "ignores rng"),
        (lambda rng, scale: (rng.random(2), "a"), between, "arrays of numbers"),
        (in_python, jb.on_host(lambda x, rng: np.random.default_rng().random()), "two different results"),
        (in_python, jb.on_host(lambda x, rng: "wide"), r"must return \(low, high\)"),
    ],
)
def test_bad_functions_are_refused(simulator, procedure, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(jb.on_host(simulator), procedure, **ONE)


def test_only_a_numpy_study_takes_them():
    with pytest.raises(TypeError, match="never calls the host"):
        jb.core.evaluate(in_python, between, truth=0, key=jax.random.key(0))
    with pytest.raises(TypeError, match="statistic cannot"):
        jb.coverage(simulate, extremes, truth=0)
    with pytest.raises(TypeError, match="on_host takes a function"):
        jb.on_host(3)


def test_a_checkpoint_refuses_a_procedure_whose_rare_failure_was_mended(tmp_path):
    with pytest.warns(jb.BootstrapWarning, match="too lopsided"):
        run(in_python, extremes, checkpoint=tmp_path, **ONE)
    with pytest.raises(jb.CheckpointError, match="now succeeds on data sets that had failed"):
        run(in_python, jb.on_host(lambda x, rng: (x.min(), x.max())), checkpoint=tmp_path, **ONE)


def test_a_reversed_pair_is_explained_and_no_result_is_a_failure():
    with pytest.warns(jb.BootstrapWarning, match=r"read as \(low, high\)"):
        reversed_pairs = run(in_python, jb.on_host(lambda x, rng: (x[0], x[1])), **ONE)
    absent = run(in_python, jb.on_host(lambda x, rng: (x[0], x[1]) if x[0] < x[1] else None), **ONE)
    np.testing.assert_equal(plain(absent), plain(reversed_pairs))
    assert abs(absent.table["failed"][0] - 0.5) < 4 * 0.5 / 1000**0.5


@pytest.mark.parametrize("procedure", [lambda x: x.mean(), jb.on_host(lambda x: x.mean())])
def test_a_procedure_must_take_its_key_or_generator(procedure):
    with pytest.raises(TypeError, match=r"even if it draws nothing, but it takes \(x\)"):
        run(in_python, procedure)


def test_an_interrupted_study_says_that_cells_are_missing(tmp_path):
    @jb.on_host
    def interrupted(rng, scale):
        if scale > 1:
            raise KeyboardInterrupt
        return in_python(rng)

    with pytest.raises(KeyboardInterrupt):
        run(interrupted, checkpoint=tmp_path)
    assert "1 of its 2 cells have not begun" in str(jb.load_study(tmp_path))
