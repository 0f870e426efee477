"""The store and Ctrl-C in real processes."""

import contextlib
import os
import pathlib
import pty
import shutil
import signal
import subprocess
import sys

import pytest

import jaxboot as jb

pytestmark = pytest.mark.slow

PACKAGE = pathlib.Path(jb.__file__).parent
START = """
import jax, jax.numpy as jnp, numpy as np, jaxboot as jb
from jaxboot._compile.executable import Executable
compile_ = Executable.compile
Executable.compile = lambda *arguments: print("compiled") or compile_(*arguments)
x = np.random.default_rng(0).normal(size=(30, 2))
"""
MEAN = "print(repr(jb.bootstrap(x[:, 0], 'mean', n_resamples=99, key=0).standard_error))"


def start(code, folder, source=PACKAGE.parent, stderr=None, **variables):
    variables = os.environ | {"JAXBOOT_CACHE": str(folder / "store"), "PYTHONPATH": str(source)} | variables
    command = [sys.executable, "-c", START + code]
    return subprocess.Popen(command, env=variables, cwd=folder, stdout=subprocess.PIPE, stderr=stderr, text=True)


def finish(process):
    """What it printed, and whether it compiled."""
    printed = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return printed.replace("compiled\n", ""), "compiled" in printed


def test_two_writers_at_once_leave_a_program_for_the_third(tmp_path):
    first, second = map(finish, [start(MEAN, tmp_path) for _ in range(2)])
    assert first[0] == second[0] and finish(start(MEAN, tmp_path)) == (first[0], False)
    assert len(list(tmp_path.glob("store/programs/*"))) == 1


def test_an_edited_package_misses(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "copy" / "jaxboot")
    original = finish(start(MEAN, tmp_path))[0]
    assert finish(start(MEAN, tmp_path, tmp_path / "copy")) == (original, False)
    with open(tmp_path / "copy" / "jaxboot" / "_engine" / "resampling.py", "a") as file:
        file.write("\n_plain = Resampling._draw\nResampling._draw = lambda self: 2 * _plain(self)\n")
    edited, compiled = finish(start(MEAN, tmp_path, tmp_path / "copy"))
    assert compiled and edited != original


@pytest.mark.parametrize(
    ("code", "variables"),
    [
        (  # LAPACK's routines are looked up while lowering, which a stored program skips
            "f = lambda x: jnp.linalg.eigvalsh(x.T @ x)\n"
            "print(jb.core.bootstrap(x, f, n_resamples=9, key=jax.random.key(0)).replicates)",
            {},
        ),
        (
            "f = lambda key: jax.random.normal(key, (9,))\n"
            "print(jb.evaluate(f, lambda x, key: x.mean(), truth=0, key=0).table['bias'])",
            {"JAX_NUM_CPU_DEVICES": "2"},
        ),
    ],
    ids=["lapack", "two devices"],
)
def test_a_second_process_compiles_nothing(tmp_path, code, variables):
    first, second = (finish(start(code, tmp_path, **variables)) for _ in range(2))
    assert first[1] and second == (first[0], False)


def test_the_cache_of_jax_works_beside_it(tmp_path):
    own = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    code = MEAN + "\nprint(jax.config.jax_compilation_cache_dir)"
    first = finish(start(code, tmp_path, JAXBOOT_CACHE="off", **own))[0]
    assert str(tmp_path / "jax") in first and list(tmp_path.glob("jax/*figures*"))
    assert [finish(start(code, tmp_path, **own))[0] for _ in range(2)] == [first] * 2


def test_ctrl_c_ends_an_interval_that_would_take_hours(tmp_path):
    ours, theirs = pty.openpty()
    code = "jb.interval(np.arange(1e6), 'mean', method='normal', n_resamples=10**7, key=0)"
    process, seen = start(code, tmp_path, stderr=theirs), b""
    os.close(theirs)
    try:
        while b" left" not in seen:
            seen += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # the end of a terminal's input
            while part := os.read(ours, 1000):
                seen += part
        assert process.wait() == -signal.SIGINT and b"KeyboardInterrupt" in seen
    finally:
        process.kill()
        process.communicate()
        os.close(ours)
