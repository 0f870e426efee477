"""Studies and bootstraps on several devices and in several processes, and their sizes."""

import socket

import jax
import numpy as np
import pytest
from small_study import answers, between, in_python, plain, replicates, run, simulate, start

import jaxboot as jb
from jaxboot._base import backend
from jaxboot._runner.checkpoint import folder as checkpoint
from jaxboot._runner.program import CellProgram
from jaxboot._studies.settings import Settings
from jaxboot._studies.tiles import tile_size


@pytest.mark.slow
def test_three_devices_give_the_bits_of_one():
    (found,) = answers(start("local_devices", devices=3))
    assert found["all"] == plain(run())
    assert found["shared"] == plain(run(shared=True, n_datasets=1100))
    assert found["python"] == plain(run(in_python))
    assert found["target"] == plain(run(target_se=0.02))
    assert found["programs"] == 1  # both cells share it
    np.testing.assert_allclose(found["replicates"], replicates(), rtol=1e-14)
    words = [0, 1, 0xFFFF, 0x10000, 0x89ABCDEF, 0xFFFFFFFF]
    assert found["products"] == [[a * b >> 32 for b in words] for a in words]


@pytest.mark.slow
def test_two_processes_give_the_bits_of_one(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    (tmp_path / "file").touch()
    first, second = answers(*(start("one_of_two", number, port, tmp_path, devices=2) for number in (0, 1)))
    assert first == second  # with key=None too, and the leader's error reaches both
    assert first["devices"] == 4 and "is a file" in first["refused"]
    assert first["resumed"] == plain(run()) == plain(jb.load_study(tmp_path / "0")) != first["fresh"]
    assert not (tmp_path / "1").exists()
    np.testing.assert_allclose(first["replicates"], replicates(), rtol=1e-14)


@pytest.mark.parametrize(
    ("devices", "error", "message"),
    [
        (999, ValueError, "JAX_NUM_CPU_DEVICES"),
        (0, ValueError, "at least 1"),
        ("gpu", ValueError, "'all', 'local'"),
        ([], TypeError, "list of JAX devices"),
        ([0, 1], TypeError, "list of JAX devices"),
    ],
)
def test_bad_devices(devices, error, message):
    for call in (run, replicates):
        with pytest.raises(error, match=message):
            call(devices=devices)


def test_ways_to_name_devices():
    for devices in (1, "LOCAL", "all", jax.devices()[0], jax.devices()):
        assert plain(run(devices=devices)) == plain(run())
    with pytest.raises(ValueError, match="distinct"):
        run(devices=jax.devices()[:1] * 2)


@pytest.mark.filterwarnings("ignore:This device has no float64")
def test_counts_stay_exact_past_32_bits_without_x64(tmp_path):
    first, more, options = 2**32 - 70, 150, {"grid": {"scale": [1.0]}, "checkpoint": tmp_path}
    with backend.forced(backend.CPU._replace(float64=False)):
        # A checkpoint is given the totals of a long run, which the study then continues across the boundary.
        state = run(n_datasets=2**16, **options)._state
        work = state.cells[0]
        totals = jax.tree.map(np.copy, work.latest())
        totals.by_row.counts[:4, 0] = first, 2**31 + 1, 2**30, 2**30 - 71
        totals.by_row.moments[0, 1] = first
        work.keep(totals)
        checkpoint.write(tmp_path, state)
        study = run(n_datasets=first + more, **options)
        intervals = [study.replay(r)[1] for r in range(first, first + more)]
    assert state.settings["precision"] == "float32"
    covered = sum(ci.low <= 0.5 <= ci.high for ci in intervals)
    assert study.table["n_datasets"].tolist() == [2**32 + 80]
    assert study.table["coverage"].tolist() == [(2**31 + 1 + covered) / (2**32 + 80)]
    widths = np.array([ci.width for ci in intervals if np.isfinite(ci.width)])
    before = totals.by_row.moments[1, 1, 0]
    moved = (widths - before).sum() / (first + len(widths))  # too little for float32 to hold
    assert study.table["mean_width"][0] - before == pytest.approx(moved, rel=1e-3)


def test_tiles_follow_the_memory_and_not_the_study():
    def size(layout):
        with backend.forced(layout):
            settings = Settings.checked(simulate, between, None, 2**40, None, False, truth=0.5)
            return tile_size(settings.experiment({}), jax.random.key(0)).size

    assert size(backend.accelerator(2**33)) == 8 * size(backend.accelerator(2**30))
    assert size(backend.CPU) <= backend.CPU.tile_lanes
    # All that grows is four totals for each doubling.
    assert len(run(n_datasets=2**16, grid={"scale": [1.0]})._state.cells[0].snapshots) == 4 * 8 + 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"n_datasets": 9000}, {"n_datasets": 10**9, "target_se": 0.012}])
def test_an_accelerator_works_in_proportion_to_what_is_asked(options, tmp_path, monkeypatch):
    sizes, unstacked = [], CellProgram._unstacked
    monkeypatch.setattr(CellProgram, "_unstacked", lambda *given: sizes.append(given[1].size) or unstacked(*given))
    with backend.forced(backend.accelerator(2**35)):
        options = options | {"grid": {"scale": [1.0]}, "batch_size": None, "checkpoint": tmp_path}
        count = run(**options).table["n_datasets"][0]
        assert count <= sum(sizes) <= 4 * count
        sizes.clear()
        (work,) = run(**options)._state.cells
    singles = 6 + len(work.failures)  # the probes, and the data sets that had failed
    assert sizes[:singles] == [1] * singles and sum(sizes[singles:]) <= 256  # and a recount of the flags
