"""What follows from the device and the host: tiles, memory, precision and keys."""

import dataclasses
import os
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from benchmarks import accelerators
from benchmarks.core_calls import CASES, X
from jaxboot._base import backend
from jaxboot._base.memory import host_memory
from jaxboot._host import precision
from jaxboot._host.devices import DeviceGroup

TPU, GPU = backend.accelerator(2**34, float64=False), backend.accelerator(2**34)
MIB = 2**20


@dataclasses.dataclass(frozen=True, eq=False)
class Card:
    memory: int
    platform: str = "gpu"

    def memory_stats(self):
        return {"bytes_limit": self.memory}


def test_the_processes_of_a_job_agree_on_a_tile(monkeypatch):
    assert backend._of_device(Card(2**33)) != backend._of_device(Card(2**34))
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    assert backend._of_device(Card(2**33)) == backend._of_device(Card(2**34))


@pytest.mark.parametrize("chosen", ["cpu", jax.devices("cpu")[0]])
def test_the_default_device_decides_where_a_gpu_is_present(monkeypatch, chosen):
    card, local = Card(2**30), jax.local_devices
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: local(backend=backend) if backend else [card])
    assert backend.memory_bytes() == 2**30 and not backend.current().streaming
    with jax.default_device(chosen):
        assert backend.memory_bytes() == host_memory() and backend.current() == backend.CPU
        for devices in (None, "all", "local", 1):
            assert DeviceGroup.of(devices).local.platform == "cpu"


@pytest.mark.parametrize(
    ("groups", "files", "slurm", "expected"),
    [
        ("0::/", {"memory.max": 64 * MIB}, {}, 64),
        ("0::/job/step", {"job/memory.max": 32 * MIB, "job/step/memory.max": "max"}, {}, 32),
        ("5:cpu:/a\n4:memory:/docker/a", {"memory/memory.limit_in_bytes": 48 * MIB}, {}, 48),
        ("0::/", {"memory.max": 64 * MIB}, {"MEM_PER_NODE": "20"}, 20),
        (None, {}, {"MEM_PER_CPU": "10", "CPUS_ON_NODE": "4"}, 40),
        ("0::/", {"memory.max": 64 * MIB}, {"MEM_PER_NODE": "0"}, 64),
    ],
)
def test_limits_on_the_hosts_memory(tmp_path, monkeypatch, groups, files, slurm, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups} if groups else files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in slurm.items()})
    assert host_memory(tmp_path) == expected * MIB


def test_intervals_and_studies_respect_that_limit(monkeypatch):
    monkeypatch.setattr(backend, "host_memory", lambda: 64 * MIB)
    with pytest.raises(ValueError, match="cannot fit"):
        jb.interval([1.0, 2.0, 4.0], "mean", n_resamples=10**7, key=0)
    with pytest.raises(ValueError, match="cannot fit"):
        jb.coverage(lambda key: jb.random.normal(key, 3), "mean", truth=0, n_resamples=10**7, key=0)


@pytest.mark.parametrize("layout", [TPU, GPU])
def test_a_users_products_have_full_precision_in_the_numpy_face(layout):
    with backend.forced(layout), precision.widest((), lambda notes: None):
        assert "HIGHEST" in str(jax.make_jaxpr(lambda v: v @ v)(jnp.ones(3)))
    assert jax.config.jax_default_matmul_precision is None


@pytest.mark.parametrize("name", CASES)
def test_x64_on_a_tpu_is_refused_with_the_cure(x64, name):
    with backend.forced(TPU), pytest.raises(TypeError, match=r"enable_x64\(False\)"):
        jax.eval_shape(CASES[name], X.copy(), jax.random.key(0))


@pytest.mark.parametrize("kind", ["rbg", "unsafe_rbg", "threefry2x32"])
def test_raw_words_are_the_key_that_they_stand_for(kind):
    keys = jax.random.split(jax.random.key(5, impl=kind), 2)
    draws = jax.jit(jax.vmap(lambda key: jb.random.indices(key, 1000, 4)))
    typed = draws(keys)
    np.testing.assert_array_equal(draws(jax.random.key_data(keys)), typed)
    np.testing.assert_array_equal(jb.random.indices(np.asarray(jax.random.key_data(keys[0])), 1000, 4), typed[0])
    assert (typed[0] != typed[1]).any()


def test_the_benchmark_keeps_libtpu_from_the_network(monkeypatch):
    started = []
    monkeypatch.setattr(accelerators.importlib.util, "find_spec", lambda name: name)
    monkeypatch.setattr(accelerators.shutil, "which", lambda name: name)
    monkeypatch.setattr(os, "execve", lambda *call: started.append(call))
    monkeypatch.delenv("TPU_SKIP_MDS_QUERY", raising=False)
    accelerators.isolate()
    ((program, command, environment),) = started
    assert program == "unshare" and command[command.index(sys.executable) - 1] == "-n"
    assert environment["TPU_SKIP_MDS_QUERY"] == "1"
    monkeypatch.setenv(accelerators.RESTARTED, "1")
    with pytest.raises(SystemExit, match="only with TPU_SKIP_MDS_QUERY=1"):
        accelerators.isolate()
