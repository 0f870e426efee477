"""What can be checked of a GPU or a TPU without one: their programs lower, and float32 is enough."""

import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot import core
from jaxboot._base import backend
from jaxboot._cli import doctor
from jaxboot._cli import main as cli
from jaxboot._host import precision

pytestmark = pytest.mark.slow

TPU = backend.accelerator(2**34, float64=False)
X = jb.datasets.manly() + np.linspace(0, 0.01, 20) ** 2  # no ties for rounding to decide
B = {"n_resamples": 199}
STUDY = {"n_datasets": 100}


def simulate(key):
    return jb.random.uniform(key, 6) - 0.4


def summaries(x):
    return x[:2] + 3, x[2:4] + 1, [7, 9]


# Each takes positive data and a key. The engine's many statistics and methods are spread over the cases.
CASES = {
    "anova_test": lambda x, key: core.anova_test((x[:10], x[10:]), key=key, **B),
    "binomial_coverage": lambda x, key: core.binomial_coverage(x[:3] / 9, 5),
    "binomial_interval": lambda x, key: core.binomial_interval((x > 1).sum(), 20),
    "bootstrap": lambda x, key: core.bootstrap(x, "median", key=key, **B),
    "bootstrap_test": lambda x, key: core.bootstrap_test(x, "mean", null=0.8, method="bc", key=key, **B),
    "common_mean_interval": lambda x, key: core.common_mean_interval(*summaries(x), key=key, **B),
    "correlation_interval": lambda x, key: core.correlation_interval(jnp.tanh(x[0]) / 2, 15, key=key, **B),
    "coverage": lambda x, key: core.coverage(simulate, "mean", truth=0.1, methods="basic", key=key, **B, **STUDY),
    "dose_response": lambda x, key: core.dose_response(
        [0, 1, 2, 4], [30] * 4, np.array([5, 9, 14, 20]) + (x[:4] > 1), effect=0.15, models="logistic", key=key, **B
    ),
    "evaluate": lambda x, key: core.evaluate(
        simulate, lambda u, key: jb.Interval(u[0], u[1] + 1, level=0.5), truth=0.1, key=key, **STUDY
    ),
    "interval": lambda x, key: core.interval(
        x, "mean", method=["bca", jb.methods.Double(n_inner=50)], level=0.6, key=key, **B
    ),
    "jackknife": lambda x, key: core.jackknife(x, "std"),
    "largest_eigenvalue_interval": lambda x, key: core.largest_eigenvalue_interval(
        jnp.diag(x[:2] + np.array([5, 1])), 30, key=key, **B
    ),
    "lattice_mean_interval": lambda x, key: core.lattice_mean_interval(jnp.round(3 * x), key=key, **B),
    "litter_interval": lambda x, key: core.litter_interval(jnp.round(x), np.arange(20) % 5 + 6, key=key, **B),
    "permutation_test": lambda x, key: core.permutation_test((x[:10], x[10:]), "mean_difference", key=key, **B),
    "poisson_mean_interval": lambda x, key: core.poisson_mean_interval(jnp.round(x.sum()), 5, key=key, **B),
    "power": lambda x, key: core.power(simulate, lambda u, key: jb.TestResult(u[0], u[0] + 0.4), key=key, **STUDY),
    "prediction_error": lambda x, key: core.prediction_error(
        lambda u, y: (u @ y) / (u @ u), lambda slope, u: slope * u, x, x**2, key=key, **B
    ),
    "ratio_of_means_interval": lambda x, key: core.ratio_of_means_interval(*summaries(x), key=key, **B),
    "typical_value_interval": lambda x, key: core.typical_value_interval(x, key=key, **B),
    "variance_ratio_test": lambda x, key: core.variance_ratio_test(x[:10], x[10:], method="percentile", key=key, **B),
}
FIELDS = ("low", "high", "p_value", "p_values", "statistic", "statistics", "standard_error", "e632_plus", "apparent")


def figures(result):
    if isinstance(result, dict):
        return jnp.concatenate([figures(entry) for entry in result.values()])
    if isinstance(result, core.Study):
        return jnp.concatenate([column for column in result.table.values() if isinstance(column, jax.Array)])
    found = [getattr(result, name) for name in FIELDS if isinstance(getattr(result, name, None), jax.Array)] or [result]
    return jnp.concatenate([jnp.ravel(array) for array in found])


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
