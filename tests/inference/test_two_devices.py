"""The example of two models, in a process that has two devices."""

import pathlib
import subprocess
import sys

import pytest

ROOT = pathlib.Path(__file__).parents[2]

SCRIPT = """
import runpy
import jax, numpy as np
import jaxboot as jb
from jax.sharding import PartitionSpec as P

names = runpy.run_path("examples/two_models.py")
name = "network - linear"
rows = y, network, linear = names["columns"](names["params"], *names["test"])[name]
shared, alone = names["totals"][name].bootstrap(), names["empty"][name].update(rows).bootstrap()
np.testing.assert_allclose(shared.estimate, np.mean(y == network) - np.mean(y == linear), atol=1e-6)
np.testing.assert_allclose(shared.replicates, alone.replicates, atol=1e-6)

x = np.sort(np.random.default_rng(0).normal(100, size=48)).astype(np.float32)
empty = jb.core.accumulator("std", like=x, n_resamples=19, key=jax.random.key(0))

def on_device(x, ids):
    start = jax.lax.pcast(empty, "devices", to="varying")
    running, _ = jax.lax.scan(lambda r, b: (r.update(b[0], ids=b[1]), None), start, (x, ids))
    return running.psum("devices").bootstrap().replicates

spread = jax.jit(jax.shard_map(on_device, mesh=names["mesh"], in_specs=P("devices"), out_specs=P()))
found = spread(x.reshape(4, 12), np.arange(48).reshape(4, 12))
np.testing.assert_allclose(found, empty.update(x).bootstrap().replicates, rtol=1e-5)
"""


@pytest.mark.slow
def test_two_devices_give_what_one_gives():
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert "2 device(s)" in run.stdout and run.stdout.count(" to ") == 3
    print(run.stdout)
