"""Studies that are interrupted, resumed, extended, saved, watched and stopped early."""

import dataclasses
import errno
import functools
import json
import os
import pathlib
import random
import shutil
import signal
import sys
import time

import jax.numpy as jnp
import numpy as np
import pytest
from small_study import between, plain, run, simulate, start

import jaxboot as jb
from jaxboot._base import display
from jaxboot._runner import loop as runner
from jaxboot._runner import progress
from jaxboot._runner.checkpoint import document, recognition
from jaxboot._runner.checkpoint import folder as checkpoint
from jaxboot._runner.checkpoint.state import CellState, StudyState
from jaxboot._runner.checkpoint.values import Name

VERSION_1 = pathlib.Path(__file__).with_name("checkpoint_v1")


@pytest.fixture
def work(monkeypatch):
    """The length of each stretch of data sets that studies have computed."""
    sizes, advance = [], runner._Job._advance

    def counting(job, task, end):
        sizes.append(end - task.start(end))
        advance(job, task, end)

    monkeypatch.setattr(runner._Job, "_advance", counting)
    return sizes


@pytest.fixture
def saved(tmp_path):
    """A finished checkpoint, which the test must leave as it is."""
    run(checkpoint=tmp_path)
    before = (tmp_path / "study.json").read_bytes()
    yield tmp_path
    assert (tmp_path / "study.json").read_bytes() == before


def assert_same(study, other):
    """Equal counts, and sums that agree to rounding."""
    for name, expected in plain(other).items():
        found = plain(study)[name]
        assert found == (pytest.approx(expected, rel=1e-12) if "width" in name else expected), name


def test_a_rerun_does_no_work_and_needs_no_key(saved, work):
    again = run(checkpoint=str(saved), key=None)
    assert work == []
    assert plain(again) == plain(run()) == plain(jb.load_study(saved)) == plain(jb.load_study(saved / "study.json"))
    assert again.key == jb.load_study(saved).key == run().key


def test_more_data_sets_and_cells_extend_the_work(tmp_path, work):
    run(checkpoint=tmp_path, grid={"scale": [1.0, 3]})
    work.clear()
    options = {"grid": {"scale": [0.5, 3.0, 1.0]}, "n_datasets": 1500}
    longer = run(checkpoint=tmp_path, **options)
    assert work == [1500, 500, 500]
    assert_same(longer, run(**options))


def test_asking_for_less_loses_nothing(tmp_path, work):
    whole = run(checkpoint=tmp_path)
    options = {"grid": {"scale": [3.0]}, "n_datasets": 300}
    assert plain(run(checkpoint=tmp_path, **options)) == plain(run(**options))
    work.clear()
    assert plain(run(checkpoint=tmp_path)) == plain(whole) == plain(jb.load_study(tmp_path))
    assert work == []


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"key": 8}, "key is 7, not 8"),
        ({"truth": lambda scale: scale * 0.50001}, "truth was 0.5, and is now 0.50001"),
        ({"truth": lambda scale: min(scale / 2, 1)}, "'scale': 3.0}, the truth"),
        ({"simulate": lambda key, scale: simulate(key, scale * 1.001)}, "simulator"),
        ({"simulate": lambda key, scale: simulate(key, scale * 1.001), "grid": {"scale": [2.0]}}, "simulator"),
        ({"procedure": functools.partial(between, stretch=1.001)}, "procedure gives other results"),
        (
            {"procedure": lambda x, key: dataclasses.replace(between(x, key=key), level=0.9)},
            "levels were 0.5, and are now 0.9",
        ),
        ({"procedure": lambda x, key: {"range": between(x, key=key)}}, "methods were custom, and are now range"),
        ({"grid": None, "truth": 0.5}, "grid names"),
    ],
)
def test_another_study_is_refused(saved, change, named):
    with pytest.raises(jb.CheckpointError, match=named):
        run(checkpoint=saved, **change)


def test_another_stream_or_kind_of_study_is_refused(saved, monkeypatch):
    with pytest.raises(jb.CheckpointError, match="rejection_rate"):
        jb.power(simulate, between, grid={"scale": [1.0]}, checkpoint=saved)
    monkeypatch.setattr(recognition, "STREAM_VERSION", 2)
    with pytest.raises(jb.CheckpointError, match="stream version is 1, not 2"):
        run(checkpoint=saved)


def test_rounding_is_no_difference(saved):
    wobble = 1 + 1e-14
    close = {
        "simulate": lambda key, scale: simulate(key, scale * wobble),
        "procedure": functools.partial(between, stretch=wobble),
        "truth": lambda scale: scale / 2 * wobble,
    }
    assert plain(run(checkpoint=saved, **close)) == plain(run())


def test_a_change_that_shows_only_in_rare_data_sets_is_found(tmp_path):
    def study(rate=1.0, stretch=1.0):
        rate, stretch = np.array([rate]), np.array([stretch])
        return run(
            lambda key, p: 1.0 * (jb.random.uniform(key, 1) < p * rate),
            lambda x, key: jb.TestResult(x[0], 1 - (stretch * x)[0] / 2),
            grid={"p": [0.002]},
            key=7,
        )

    def run(simulate, test, **options):
        return jb.power(simulate, test, alpha=0.5, n_datasets=10_000, checkpoint=tmp_path, **options)

    first = study()
    assert not any(first.replay(r)[0] for r in range(8))
    assert plain(study()) == plain(first) == plain(jb.load_study(tmp_path))
    with pytest.raises(jb.CheckpointError, match="simulator"):
        study(rate=2.0)
    with pytest.raises(jb.CheckpointError, match="procedure"):
        study(stretch=0.9)


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: b"", "damaged"),
        (lambda text: b"[]", "damaged"),
        (lambda text: b"\xff\xfe\x00" + text, "damaged"),
        (lambda text: text.replace(b'"n_datasets":256', b'"n_datasets":257'), "checksum"),
        (lambda text: text.replace(b'"version":1', b'"version":3'), "format version 3"),
    ],
)
def test_a_damaged_file_is_reported_and_kept(tmp_path, damage, named):
    content = damage((VERSION_1 / "study.json").read_bytes())
    (tmp_path / "study.json").write_bytes(content)
    for use in (lambda: run(checkpoint=tmp_path), lambda: jb.load_study(tmp_path), lambda: run().save(tmp_path)):
        with pytest.raises(jb.CheckpointError, match=named):
            use()
    assert (tmp_path / "study.json").read_bytes() == content


def test_a_version_1_file_loads_and_resumes(tmp_path, work):
    folder = shutil.copytree(VERSION_1, tmp_path / "copy")
    longer = run(checkpoint=folder, key=None, n_datasets=1200)
    assert work == [200, 200]
    assert_same(longer, run(n_datasets=1200))
    assert json.loads((folder / "study.json").read_text())["version"] == 2
    assert plain(jb.load_study(folder)) == plain(longer)
    assert_same(jb.load_study(VERSION_1), run())


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_killed_at_random_moments(tmp_path):
    def reached():
        return jb.load_study(tmp_path).table["n_datasets"][0] if (tmp_path / "study.json").exists() else 0

    options, done = {"grid": {"scale": [1.0]}}, 0
    for _ in range(3):
        with start("endless", tmp_path) as process:
            try:
                while reached() == done:  # each of these reads must find a whole file too
                    assert process.poll() is None
                    time.sleep(0.05)
                with pytest.raises(jb.CheckpointError, match="in use"):
                    run(checkpoint=tmp_path, **options)
                time.sleep(random.uniform(0, 0.05))
            finally:
                process.kill()
        assert reached() > done
        done = reached()
    options["n_datasets"] = done + 100
    assert plain(run(checkpoint=tmp_path, **options)) == plain(run(**options))


@pytest.mark.parametrize("target_se", [None, 0.017])
def test_ctrl_c_keeps_every_finished_tile(tmp_path, monkeypatch, work, target_se):
    tiles = iter(range(19))

    def interrupt(*_):
        if next(tiles, None) is None:
            signal.default_int_handler(signal.SIGINT, None)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress.Progress, "advance", interrupt)
        run(checkpoint=tmp_path, target_se=target_se)
    assert jb.load_study(tmp_path).table["n_datasets"].tolist() == ([896, 384] if target_se else [1000, 256])
    work.clear()
    resumed = run(checkpoint=tmp_path, target_se=target_se)
    assert sum(work) == (896 - 384 if target_se else 1000 - 256)
    assert plain(resumed) == plain(run(target_se=target_se))


def test_a_failed_write_keeps_the_old_file_and_the_result(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    with pytest.warns(jb.BootstrapWarning, match="No space left") as caught:
        study = run(checkpoint=saved, n_datasets=1200)
    assert len(caught) == 2  # the first failure and the last
    assert_same(study, run(n_datasets=1200))
    assert sorted(os.listdir(saved)) == ["lock", "study.json"]


def test_save_makes_a_checkpoint(tmp_path, work):
    study = run()
    study.save(tmp_path)
    study.save(tmp_path)
    loaded = jb.load_study(tmp_path)
    assert plain(loaded) == plain(study) and repr(loaded) == repr(study)
    loaded.save(tmp_path / "copy")
    work.clear()
    assert plain(run(checkpoint=tmp_path / "copy")) == plain(study) and work == []
    with pytest.raises(jb.CheckpointError, match="overwrite=True"):
        run(key=8).save(tmp_path)
    run(key=8).save(tmp_path, overwrite=True)
    assert plain(jb.load_study(tmp_path)) == plain(run(key=8))
    with pytest.raises(ValueError, match="Repeat the call"):
        loaded.replay(0, scale=1.0)
    with pytest.raises(FileNotFoundError, match="No study"):
        jb.load_study(tmp_path / "missing")


def test_save_notices_a_variable_that_has_changed(tmp_path):
    factor = 1.0
    study = run(lambda key, scale: simulate(key, scale * factor))
    factor = 1.001
    with pytest.raises(ValueError, match="has changed"):
        study.save(tmp_path)


def test_any_grid_value_is_saved_as_strict_json():
    cell = {"a": np.inf, "b": (1, [2.5, "x"]), "c": {"d": None}, "e": np.array([[1, np.nan]]), "f": jnp.exp, "g": True}
    twins = [{"f": lambda: 0}, {"f": lambda: 1}]
    text = json.dumps(document.of(StudyState({}, [CellState(own) for own in (cell, *twins)])), allow_nan=False)
    state = document.read(json.loads(text))
    np.testing.assert_equal(state.cells[0].cell, cell | {"f": Name("exp")})
    assert [*map(id, state.states_of([cell, *twins]))] == [*map(id, state.cells)]


def test_target_se_stops_where_the_error_is_first_small_enough(tmp_path, work):
    # Coverage is near 1/2 in the first cell, so 0.012 takes 1,736 data sets. In the second it is 0.
    options = {"target_se": 0.012, "n_datasets": 10**9, "truth": lambda scale: scale**2 / 2}
    study = run(**options)
    assert study.table["n_datasets"].tolist() == [1792, 256]
    assert (study.table["coverage_se"] <= 0.012).all()
    assert_same(run(batch_size=100, **options), study)
    run(checkpoint=tmp_path, **options | {"target_se": None, "n_datasets": 5000})
    work.clear()
    assert plain(run(checkpoint=tmp_path, **options)) == plain(study) and work == []
    with pytest.warns(jb.BootstrapWarning, match="1 of 2 cells reached n_datasets"):
        assert run(**options | {"n_datasets": 1000}).table["n_datasets"].tolist() == [1000, 256]


def test_the_first_failures_are_listed_and_replayed():
    study = run(grid={"scale": [3.0]}, n_datasets=3000)
    numbers = [r for r, _ in study.failures]
    assert len(numbers) == 10 and study.failures[0][1] == {"scale": 3.0}
    assert all(np.isnan(study.replay(r, **cell)[1].low) for r, cell in study.failures)
    assert run(grid={"scale": [3.0]}, n_datasets=numbers[-1]).table["failed"][0] == 9 / numbers[-1]
    assert f"replay({numbers[0]}, scale=3.0)" in repr(study)


def test_progress_shows_for_long_runs_in_a_terminal(capsys, monkeypatch):
    def shown(**options):
        run(**options)
        return capsys.readouterr().err

    assert "cell 2/2: 100%" in shown(progress=True) and "100%" in shown(progress=True, target_se=0.02)
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    assert shown() == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "2.00k/2.00k" in shown() and shown(progress=False) == ""
    monkeypatch.setattr(display, "QUIET_SECONDS", 3600)
    assert shown() == ""


@pytest.mark.parametrize(
    ("name", "value"),
    [("target_se", 0), ("target_se", np.nan), ("target_se", "0.1"), ("progress", "yes"), ("checkpoint", True)],
)
def test_bad_options(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        run(**{name: value})
