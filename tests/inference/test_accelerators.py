"""What can be checked of a GPU or a TPU without one: their programs lower, and float32 is enough."""

import inspect
import re

import jax
import numpy as np
import pytest

import jaxboot as jb
from benchmarks.core_calls import CASES, X, figures
from jaxboot import core
from jaxboot._base import backend
from jaxboot._cli import doctor
from jaxboot._cli import main as cli
from jaxboot._host import precision

pytestmark = pytest.mark.slow

TPU = backend.accelerator(2**34, float64=False)


def test_every_function_has_a_case():
    assert set(CASES) == {name for name in core.__all__ if not inspect.isclass(getattr(core, name))}


@pytest.mark.parametrize("name", CASES)
def test_lowers_for_accelerators_and_is_right_in_float32(name):
    def whole(x, key):
        result = CASES[name](x, key)
        return figures(result), result

    key, quick = jax.random.key(0), {"xla_backend_optimization_level": 0}
    with backend.forced(TPU):
        module = jax.export.export(jax.jit(whole), platforms=["cuda", "tpu"])(X.astype(np.float32), key).mlir_module()
    assert not re.findall(r"callback|host_transfer|infeed|outfeed|lapack", re.sub(r"loc\(.*", "", module))
    assert "f64" not in re.findall(r"tensor<(?:\d+x)*(\w+)>", module)

    def computed(layout):
        with backend.forced(layout), jax.enable_x64(layout.float64):
            return np.asarray(
                jax.jit(lambda x, key: figures(CASES[name](x, key)), compiler_options=quick)(X.copy(), key)
            )

    narrow, wide = computed(TPU), computed(backend.CPU)
    assert (narrow.dtype, wide.dtype) == (np.float32, np.float64) and np.isfinite(wide).all()
    np.testing.assert_allclose(narrow, wide, rtol=2e-4, atol=1e-6)


def test_one_array_serves_both_widths():
    statistic = jb.stats.quantile(0.3)
    traced = jax.jit(lambda x: core.jackknife(x, statistic)).trace(X.copy())  # JAX remembers while this lives
    assert traced.out_info.estimate.dtype == np.float32
    assert jb.jackknife(X, statistic).estimate == pytest.approx(np.quantile(X, 0.3), rel=1e-14)


def test_the_numpy_face_says_when_it_uses_float32_and_avoids_it_far_from_zero():
    def error(x):
        return jb.jackknife(x, "mean").standard_error

    exact = X.std(ddof=1) / np.sqrt(20)
    precision._announce.cache_clear()
    with backend.forced(TPU):
        with pytest.warns(jb.BootstrapWarning, match="computes in float32") as caught:
            found = error(X)
        assert caught[0].filename == __file__
        assert found == np.float32(found) == pytest.approx(exact, rel=1e-6) == error(X)  # with no second warning
        with pytest.warns(jb.BootstrapWarning, match="computes on the CPU"):
            assert error(X + 1e9) == pytest.approx(exact, rel=1e-6)
        assert error(X * 1e-60) == pytest.approx(exact * 1e-60, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("data", "survives"),
    [
        ([X + 100, 0, 20, np.zeros(3)], True),
        ([2**24 + 1], False),
        ([np.c_[X, X + 1e7]], False),
        ([[X, X[:5] + 1e7]], False),
        ([{"group": ["a"] * 20, "x": X}], True),
        ([{"group": ["a"] * 20, "x": X + 1e7}], False),
        ([np.r_[X + 1e7, 0, np.nan]], False),
    ],
)
def test_which_data_survive_float32(data, survives):
    assert precision._all_survive(data) is survives


def test_doctor(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "SECONDS", 0)
    assert cli.main(["doctor"]) == 0
    assert re.search(r"(ok .*\n){12}\nAll is well", capsys.readouterr().out)

    def unsupported():
        raise NotImplementedError("no sort here")

    monkeypatch.setattr(doctor, "GROUPS", (unsupported, doctor.streams, doctor.references))
    monkeypatch.setitem(doctor.GOLDEN, "cipher", [0xC4923A9C, 0x483DF7A1])
    monkeypatch.setitem(doctor.REFERENCE["mean"], "bca", (0.637, 1.536))
    assert cli.main(["doctor"]) == 1
    assert re.findall(r"FAILED +(\S+ \S*)", capsys.readouterr().out) == ["unsupported ", "stream: cipher", "mean: bca"]
