"""What a type checker knows of a user's program."""

import pathlib

import pytest
from mypy import api

PROGRAM = """
from typing import assert_type

import jax
import numpy as np

import jaxboot as jb

x, key, names = np.arange(9.0), jax.random.key(0), ["basic", "bca"]
ci = assert_type(jb.interval(x, "mean"), jb.Interval)
assert_type(jb.interval([1, 2, 6], np.median, method=jb.methods.BCa(), level=[0.8, 0.9], key=0), jb.Interval)
assert_type(jb.interval((x, x), lambda a, b: a @ b, plan="paired", method=names), dict[str, jb.Interval])
assert_type(jb.interval({"x": x}, jb.stats.mean, method={"mine": "bca"}), dict[str, jb.Interval])
assert_type(jb.interval({"x": x, "g": x % 2}, "mean", by="g"), jb.GroupedIntervals)
assert_type(jb.interval(x, "mean", by=x % 2, method=("t", "bca")), dict[str, jb.GroupedIntervals])
assert_type(jb.bootstrap(x, "mean").interval(), jb.Interval)
assert_type(jb.bootstrap(x, "mean").extend(9).interval(names), dict[str, jb.Interval])
assert_type(jb.jackknife(x, "mean").interval(), jb.Interval)
assert_type(jb.bootstrap_test(x, "mean", null=3), jb.TestResult)
assert_type(jb.variance_ratio_test(x, x, method=names), dict[str, jb.TestResult])
assert_type(jb.permutation_test((x, x), "mean_difference"), jb.TestResult)
assert_type(jb.coverage(lambda key: jb.random.normal(key, 9), "mean", truth=0.0), jb.Study)
assert_type(jb.core.interval(x, "mean", key=key), jb.Interval)
assert_type(jb.core.interval(x, "mean", method=names, key=key), dict[str, jb.Interval])
assert_type(jb.core.bootstrap(x, "mean", key=key), jb.core.Bootstrap)

low, high = ci
print(float(ci.low), ci.high - low, 0 < ci.width < 2, ci.low[0], ci.status & jb.Status.INVALID, ci.notes[0].upper())

ci.lower  # type: ignore[attr-defined]
jb.interval(x, "mean", n_resamples="many")  # type: ignore[call-overload]
jb.core.interval(x, "mean")  # type: ignore[call-overload]
"""


@pytest.mark.slow
def test_results_have_their_types_and_mistakes_are_caught(tmp_path, monkeypatch):
    monkeypatch.chdir(pathlib.Path(__file__).parent.parent)
    (program := tmp_path / "program.py").write_text(PROGRAM)
    report, _, _ = api.run([str(program), "--warn-unused-ignores", "--follow-imports=silent"])
    assert report.startswith("Success"), report
