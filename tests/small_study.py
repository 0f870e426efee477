"""A study that compiles quickly, and the programs that tests run as processes of their own."""

import functools
import json
import os
import pathlib
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from jaxboot._runner.checkpoint import folder as checkpoint


def simulate(key, scale=1.0):
    return scale * jb.random.uniform(key, 2)


@jb.on_host
def in_python(rng, scale=1.0):
    return scale * rng.random(2)


def between(x, *, key, stretch=1.0):
    """Two draws enclose their median half the time. One data set in a hundred is made to fail."""
    return jb.Interval(jnp.where(x[0] < 0.01 * x[1] * 2, jnp.nan, x.min()), np.float64(stretch) * x.max(), level=0.5)


def run(simulate=simulate, procedure=between, **options):
    defaults = {"truth": lambda scale: scale / 2, "grid": {"scale": [1.0, 3.0]}, "key": 7, "batch_size": 64}
    return jb.evaluate(simulate, procedure, **defaults | {"n_datasets": 1000} | options)


def plain(study):
    return {name: column.tolist() for name, column in study.table.items()} | {"failures": repr(study.failures)}


def start(program, *arguments, devices=1):
    root = pathlib.Path(__file__).parents[1]
    paths = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    environment = {name: value for name, value in os.environ.items() if "_proxy" not in name.lower()}
    environment |= {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices), "PYTHONPATH": paths}
    command = [sys.executable, __file__, program, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def answers(*processes):
    try:
        return [json.loads(process.communicate(timeout=600)[0].splitlines()[-1]) for process in processes]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def replicates(**options):
    fit = jb.bootstrap(np.arange(20.0) ** 2, lambda x: x.mean(), n_resamples=101, **{"key": 7} | options)
    return fit.replicates.tolist()


def endless(folder):
    checkpoint.SECONDS_BETWEEN_SAVES = 0  # so that most moments are in the middle of a write
    run(grid={"scale": [1.0]}, n_datasets=10**12, checkpoint=folder)


def local_devices():
    from jaxboot._compile.staging import _cache
    from jaxboot._numerics.layout import high_product

    found = {"all": plain(run()), "programs": len(_cache._programs), "target": plain(run(target_se=0.02))}
    found |= {"shared": plain(run(shared=True, n_datasets=1100)), "python": plain(run(in_python))}
    words = np.uint32([0, 1, 0xFFFF, 0x10000, 0x89ABCDEF, 0xFFFFFFFF])
    with jax.enable_x64(False):
        found["products"] = np.asarray(jax.jit(high_product)(words[:, None], words)).tolist()
    return found | {"replicates": replicates(devices="all")}


def one_of_two(number, port, folder):
    from jaxlib import _jax

    # The CPU's collectives would listen on the address of the host's name.
    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, int(number), coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
    own = f"{folder}/{number}"  # no shared disk is needed
    run(n_datasets=640, checkpoint=own)
    found = {"resumed": plain(run(key=None, checkpoint=own)), "fresh": plain(run(key=None))}
    try:
        run(checkpoint=f"{folder}/file")
    except jb.CheckpointError as error:
        found["refused"] = str(error)
    return found | {"devices": jax.device_count(), "replicates": replicates(devices="all")}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
