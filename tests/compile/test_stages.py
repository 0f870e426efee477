"""Long loops run a stretch at a time, with a bar."""

import sys
import time

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._base import display
from jaxboot._compile import cache, executable, stages, staging

X = np.random.default_rng(0).lognormal(size=30)
FEW = {"n_resamples": 199, "batch_size": 16, "key": 0}
CALLS = {
    "bootstrap": lambda: jb.bootstrap(X, "mean", **FEW).replicates,
    "nested": lambda: tuple(jb.interval(X, lambda x: x.std(), method=jb.methods.Double(n_inner=49), level=0.8, **FEW)),
    "permutation": lambda: jb.permutation_test((X, 1 + X), "mean_difference", **FEW).p_value,
    "clusters": lambda: tuple(jb.interval((X, X**2), "ols", plan=jb.plans.Cluster(np.arange(30) // 2), **FEW)),
}


@pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")
@pytest.mark.parametrize("name", ["bootstrap", *(pytest.param(n, marks=pytest.mark.slow) for n in list(CALLS)[1:])])
def test_cutting_a_program_changes_no_result(name, monkeypatch, tmp_path):
    whole, counts, counting = CALLS[name](), [], display.counting
    monkeypatch.setenv("JAXBOOT_CACHE", str(tmp_path))
    monkeypatch.setattr(stages, "LONG", 0)
    monkeypatch.setattr(display, "counting", lambda count: counts.append(count) or counting(count))
    found = []
    for seconds in (0, 100):  # the second comes from the store
        monkeypatch.setattr(executable, "_STRETCH_SECONDS", seconds)
        monkeypatch.setattr(staging, "_cache", cache.ProgramCache())
        found.append(CALLS[name]())
    assert counts[0].done == counts[0].total == 13 and list(tmp_path.glob("programs/*.program"))
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(found[0], whole, rtol=1e-12)


@pytest.mark.parametrize("used", [False, True])
def test_stages_get_their_own_arguments_whether_or_not_a_loop_is_used(used, monkeypatch):
    def function(unread, a, b):
        looped = jax.lax.map(lambda i: i * a, np.arange(3.0))
        return b - a + (looped[2] if used else 0), a, 7.0

    monkeypatch.setattr(stages, "LONG", 0)
    found = staging.staged(staging._apply, function, *map(np.float32, (1, 10, 100)))
    assert found == (110 if used else 90, 10, 7)


@pytest.fixture
def terminal(capsys, monkeypatch):
    def shown(call):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        call()
        return capsys.readouterr().err

    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    monkeypatch.setattr(display, "_TICK_SECONDS", 0.01)
    return shown


def _drawn(note):
    with display.doing(note) as line:
        line.draw()


def test_a_terminal_is_told_what_goes_on_and_is_left_clean(terminal, monkeypatch):
    text = terminal(lambda: _drawn("compiling"))
    assert "jaxboot: compiling [0 s]" in text and text.split("\r")[-2].isspace() and text.endswith("\r")
    monkeypatch.setenv("JAXBOOT_PROGRESS", "off")
    assert terminal(lambda: _drawn("compiling")) == ""


def test_a_file_is_told_nothing(capsys, monkeypatch):
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    _drawn("compiling")
    assert capsys.readouterr().err == ""


@pytest.mark.filterwarnings("ignore::jaxboot.PerformanceWarning")
def test_a_python_statistic_gets_a_bar(terminal):
    def slow(x):
        time.sleep(0.004)
        return float(np.asarray(x).mean())

    text = terminal(lambda: jb.bootstrap(X, slow, n_resamples=300, key=0))
    assert "compiling" in text and "resampling: " in text and " left" in text


def test_a_committed_array_keeps_its_results_committed():
    x = jax.device_put(X.astype(np.float32), jax.devices()[0])
    assert [staging.staged(staging._apply, lambda x: x + 1, own).committed for own in (x, X)] == [True, False]
