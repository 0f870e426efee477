"""Checkpoints whose study gains methods, changes its flags or its null, or lies on a disk without locks."""

import errno
import functools
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_study import between, plain, run

import jaxboot as jb
from jaxboot._runner import progress
from jaxboot._runner.program import CellProgram

STRETCHES = {"short": 1.0, "long": 1.5}


def with_methods(*names, **options):
    def procedure(x, key):
        return {name: between(x, key=key, stretch=STRETCHES[name]) for name in names}

    return run(procedure=procedure, **{"grid": {"scale": [1.0]}} | options)


def assert_close(found, expected):
    assert list(found) == list(expected)
    for name, column in expected.items():
        assert found[name].tolist() == (column.tolist() if name == "method" else pytest.approx(column, rel=1e-10))


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_a_new_method_is_computed_and_the_old_ones_are_kept(tmp_path, monkeypatch, shared):
    study = functools.partial(with_methods, checkpoint=tmp_path, shared=shared)
    first = study("short", n_datasets=600)
    stretches, pieces = [], CellProgram.pieces

    def watched(program, first, end, rows=None, **options):
        stretches.extend([(first, end, rows and [row.method for row in rows])] * bool(options))
        return pieces(program, first, end, rows, **options)

    monkeypatch.setattr(CellProgram, "pieces", watched)
    both, fresh = study("long", "short"), with_methods("long", "short", shared=shared)
    assert stretches[:2] == [(0, 600, ["long"]), (600, 1000, None)]
    assert_close(both.table, fresh.table)
    assert_close(both.compare("short", "long"), fresh.compare("short", "long"))
    loaded = jb.load_study(tmp_path)
    assert_close(loaded.table, fresh.table)
    assert np.isnan(loaded.compare("short", "long")["width_difference"]).all()
    assert "Repeat the call" in repr(loaded.compare("short", "long"))
    assert plain(study("short", n_datasets=600)) == plain(first)
    study("short", n_datasets=1100)
    assert jb.load_study(tmp_path).table["n_datasets"].tolist() == [1100, 1000]


@pytest.mark.slow
def test_an_interruption_while_a_method_catches_up_loses_nothing(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with_methods("short", checkpoint=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress.Progress, "advance", interrupt)
        with_methods("long", "short", checkpoint=tmp_path)
    assert jb.load_study(tmp_path).table["n_datasets"].tolist() == [64, 1000]
    assert_close(with_methods("long", "short", checkpoint=tmp_path).table, with_methods("long", "short").table)


@pytest.mark.parametrize("n_datasets", [64, 1000])  # it stops after its last tile, or before
def test_a_study_that_was_stopped_in_its_last_cell_says_so(tmp_path, monkeypatch, n_datasets):
    def interrupt(*_):
        raise KeyboardInterrupt

    study = functools.partial(run, grid={"scale": [1.0]}, n_datasets=n_datasets, checkpoint=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress.Progress, "advance", interrupt)
        study()
    assert "unfinished" in repr(jb.load_study(tmp_path))
    assert "unfinished" not in repr(study()) + repr(jb.load_study(tmp_path))


@pytest.mark.parametrize("n_datasets", [500, 1000])  # the same call again, and more data sets
@pytest.mark.parametrize("fault", [(0.0, 5.0), (5.0, 5.0)])  # a limit too high, and both
def test_a_change_that_misses_the_probes_is_refused(tmp_path, n_datasets, fault):
    def study(fault, **options):
        def procedure(x, key):
            low, high = jnp.sort(x) + jnp.where((x[0] > 0.3) & (x[0] < 0.34), fault, 0)
            return jb.Interval(low, high, level=0.5)

        return run(procedure=procedure, grid={"scale": [1.0]}, checkpoint=tmp_path, **options)

    study(np.array(fault), n_datasets=500)
    with pytest.raises(jb.CheckpointError, match="other results on some of the first 256"):
        study(np.zeros(2), n_datasets=n_datasets)


def test_flags_that_have_changed_are_not_added_to_the_old_ones(tmp_path):
    def study(rare, **options):
        def procedure(x, key):
            return between(x, key=key)._replace(status=jnp.where(x[1] < rare, jb.Status.SMALL_SAMPLE, 0))

        return run(procedure=procedure, grid={"scale": [1.0]}, **options)

    before, after = np.array([0.0]), np.array([0.03])
    study(before, checkpoint=tmp_path, n_datasets=500)
    assert study(before, checkpoint=tmp_path, n_datasets=600).table["flagged"] == [0]
    with pytest.warns(jb.BootstrapWarning, match="flags of custom have changed"):
        mixed = study(after, checkpoint=tmp_path)
    assert np.isnan([mixed.table["flagged"], mixed.flags["SMALL_SAMPLE"]]).all() and "flags changed" in repr(mixed)
    assert_allclose(mixed.table["coverage"], study(after).table["coverage"])


def test_a_null_may_not_change(tmp_path):
    run(checkpoint=tmp_path, null=0.2)
    with pytest.raises(jb.CheckpointError, match=r"null was 0\.2, and is now 0\.3"):
        run(checkpoint=tmp_path, null=0.3)
    with pytest.raises(jb.CheckpointError, match="has a null"):
        run(checkpoint=tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_warns_once_and_goes_on(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(jb.BootstrapWarning, match="has no file locks") as caught:
        run(checkpoint=tmp_path, n_datasets=500)
        study = run(checkpoint=tmp_path)
    assert len(caught) == 1 and plain(jb.load_study(tmp_path)) == plain(study)
