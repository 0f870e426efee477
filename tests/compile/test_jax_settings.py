"""`core` and the samplers under JAX's strict settings, and on data that is sharded over a mesh."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

import jaxboot as jb
from benchmarks.core_calls import CASES, X

pytestmark = pytest.mark.slow

r = jb.random
SAMPLERS = {
    "uniform": lambda key: r.uniform(key, (2, 3)),
    "normal": lambda key: r.normal(key, (2, 3)),
    "exponential": lambda key: r.exponential(key, (2, 3)),
    "gamma": lambda key: r.gamma(key, jnp.array([0.5, 2, 3]), (2, 3)),
    "beta": lambda key: r.beta(key, 2.0, 3, (2, 3)),
    "chisquare": lambda key: r.chisquare(key, 4, (2, 3)),
    "t": lambda key: r.t(key, 4, (2, 3)),
    "binomial": lambda key: r.binomial(key, jnp.array([4, 40, 400]), 0.3, (2, 3)),
    "poisson": lambda key: r.poisson(key, jnp.array([0.5, 5, 50]), (2, 3)),
    "hypergeometric": lambda key: r.hypergeometric(key, 30, 40, 20, (2, 3)),
    "multivariate_hypergeometric": lambda key: r.multivariate_hypergeometric(key, jnp.array([5, 9, 7]), 8),
    "wishart": lambda key: r.wishart(key, 5, jnp.eye(3)),
    "litters": lambda key: r.litters(key, 9, slope=0.005),
    "indices": lambda key: (r.indices(key, 10, (2, 3)), r.indices(key, jnp.array([4, 5, 6]), (2, 3))),
    "split": r.split,
    "fold_in": lambda key: r.fold_in(key, 3),
}


@pytest.fixture
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.mark.parametrize("name", CASES)
def test_core_under_strict_promotion(name, strict):
    keys = jax.random.split(jax.random.key(0), 2)
    lowered = jax.jit(jax.vmap(CASES[name], (None, 0))).lower(jnp.asarray(X), keys)
    assert jax.tree.leaves(lowered.out_info)


@pytest.mark.parametrize("name", r.__all__)
def test_samplers_under_strict_promotion(name, strict):
    keys = jax.random.split(jax.random.key(0), 2)
    assert jax.tree.leaves(jax.jit(jax.vmap(SAMPLERS[name])).lower(keys).out_info)[0].shape[0] == 2


def test_statistics_and_gradients_under_strict_promotion(strict):
    x, key = jnp.asarray(X), jax.random.key(0)
    assert jb.stats.std(jnp.c_[x, 2 * x]).tolist() == pytest.approx([X.std(ddof=1), 2 * X.std(ddof=1)], rel=1e-5)
    slope = jax.grad(lambda x: jb.core.interval(x, "mean", method="percentile", n_resamples=99, key=key).low)(x)
    assert slope.sum() == pytest.approx(1, rel=1e-5)


ON_A_MESH = """
import jax, numpy as np, jaxboot as jb
from jax.sharding import AxisType, NamedSharding, PartitionSpec

x, key, compiled = np.arange(16, dtype=np.float32) ** 2, jax.random.key(0), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **details: compiled.append(details.get("fun_name")) if "backend_compile" in event else None
)

def limits(x, face=jb.core, statistic=lambda v: v.std()):
    return tuple(face.interval(x, statistic, method="bca", level=0.8, n_resamples=99, key=key))

expected = limits(x)
for kind in (AxisType.Explicit, AxisType.Auto):
    mesh = jax.make_mesh((2,), ("rows",), (kind,))
    split = jax.device_put(x, NamedSharding(mesh, PartitionSpec("rows")))
    found = [limits(split)]
    with jax.set_mesh(mesh):
        compiled.clear()
        found.append(limits(split))
        assert len(compiled) < 8, compiled
        found += [limits(x), limits(split, statistic=np.std), jax.jit(limits)(split), limits(split, jb)]
    np.testing.assert_allclose(found, [expected] * len(found), rtol=1e-5)
"""


def test_data_on_a_mesh():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", ON_A_MESH], check=True, timeout=500, env=environment)
