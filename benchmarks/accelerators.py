"""Compile for a TPU or a GPU that is not there: `python -m benchmarks.accelerators tpu`, or `cuda`.

The figures are the compiler's estimates, not timings. See docs/accelerators.md.

On loading, libtpu asks the network for a cloud's metadata. Wherever it is installed, this program therefore restarts
itself with no network and with that query turned off. JAX is imported only after that, inside the functions.
"""

import argparse
import importlib.util
import os
import pathlib
import re
import shutil
import sys
import time

# The fields of XLA's description of a GPU, for an H100 SXM.
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_929_347_584,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_core_limit": 2048,
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
MEMORY = {"tpu": 16 * 2**30, "cuda": 60 * 2**30}
RESTARTED = "JAXBOOT_BENCHMARK_RESTARTED"


def is_isolated() -> bool:
    """Whether the query is off, in a network namespace that has no address, not even a loopback one."""
    tables = [pathlib.Path("/proc/self/net", name) for name in ("fib_trie", "if_inet6")]
    return (
        os.environ.get("TPU_SKIP_MDS_QUERY") == "1"
        and tables[0].exists()
        and not any(re.search(r"LOCAL|[0-9a-f]{32}", table.read_text()) for table in tables if table.exists())
    )


def isolate() -> None:
    """Return only if libtpu is absent or can reach nothing."""
    if importlib.util.find_spec("libtpu") is None or is_isolated():
        return
    unshare = shutil.which("unshare")
    if unshare is None or RESTARTED in os.environ:
        sys.exit("libtpu is loaded only with TPU_SKIP_MDS_QUERY=1 and under `unshare -n`, which did not work here.")
    flags = ["-n"] if os.geteuid() == 0 else ["-r", "-n"]
    command = [unshare, *flags, sys.executable, "-m", "benchmarks.accelerators", *sys.argv[1:]]
    os.execve(unshare, command, {**os.environ, "TPU_SKIP_MDS_QUERY": "1", RESTARTED: "1"})


def absent_device(platform: str):
    """A sharding on one device of a TPU v5e or an H100, for which programs can be compiled but not run."""
    import jax
    from jax.experimental.topologies import get_topology_desc

    if platform == "tpu":
        found = get_topology_desc("v5e:2x2", "tpu")
    else:
        fields = " ".join(f"{name}: {value}" for name, value in H100.items())
        versions = "dnn_version_info { major: 9 minor: 29 } runtime_version { major: 13 }"
        description = f'platform_name: "CUDA" gpu_device_info {{ {fields} }} {versions}'
        found = get_topology_desc(platform="cuda", topology="1x1x1", target_config=description)
    return jax.sharding.NamedSharding(jax.sharding.Mesh(found.devices[:1], "one"), jax.P())


def build(platform: str, function, shape: tuple[int, ...], tiled: bool):
    """`function(data, key)`, compiled. Unless it is `tiled`, one tile holds all the work."""
    import jax

    from jaxboot._base import backend

    layout = backend.accelerator(MEMORY[platform], float64=platform != "tpu")
    if not tiled:
        layout = layout._replace(tile_elements=2**40, tile_lanes=2**40)
    device, kinds = absent_device(platform), (jax.dtypes.canonicalize_dtype(float), jax.random.key(0).dtype)
    data, key = (jax.ShapeDtypeStruct(*pair, sharding=device) for pair in zip((shape, ()), kinds, strict=True))
    with backend.forced(layout):
        lowered = jax.jit(function, keep_unused=True).lower(data, key)
    return lowered.compile({"xla_gpu_collect_cost_model_stats": True} if platform == "cuda" else None)


def workloads() -> dict:
    """For each name, a function of data and a key, the data's shape, and whether it runs in its usual tiles.

    The compilers count a loop's body once. So the work is put in one tile, unless its memory is what matters.
    """
    import jax

    import jaxboot as jb

    def interval(statistic, method, **options):
        return lambda x, key: tuple(jb.core.interval(x, statistic, method=method, key=key, **options))

    def study(**options):
        def simulate(key):
            return jb.random.exponential(key, 20)

        options.update(truth=1.0, methods=["percentile", "bca"], n_datasets=1024)
        return lambda _, key: jax.tree.leaves(jb.core.coverage(simulate, "mean", key=key, **options))

    def permutation(x, key):
        return jb.core.permutation_test((x[:500], x[500:]), "mean_difference", key=key).p_value

    def many(x, key):
        return jax.vmap(interval(lambda v: jax.numpy.sort(v)[100], "percentile"))(x, jb.random.split(key, len(x)))

    return {
        "mean, BCa, n = 1,000": (interval("mean", "bca"), (1000,), False),
        "median, percentile, n = 1,000": (interval("median", "percentile"), (1000,), False),
        "study, 1,024 data sets of 20": (study(), (), False),
        "study, shared": (study(shared=True), (), False),
        "permutation test, 500 + 500": (permutation, (1000,), False),
        "vmap over 1,000 data sets, tiled": (many, (1000, 1000), True),
    }


def every_function() -> dict:
    """Like `workloads`, with a small call of each function of `core`, and of each further kind of kernel."""
    import jax

    from benchmarks.core_calls import CASES, KERNELS, X

    calls = CASES | KERNELS
    return {name: (lambda x, key, f=f: jax.tree.leaves(f(x, key)), X.shape, True) for name, f in calls.items()}


def estimates(compiled) -> str:
    """What the compiler expects of a program."""
    text = compiled.as_text()
    moved = (compiled.cost_analysis() or {}).get("bytes accessed")
    modelled = sum(float(number) for number in re.findall(r'"exec_time_us":([-+.\de]+)', text))
    cost = f"{modelled:8.0f} µs without sorts" if moved is None else f"{moved / 1e9:8.2f} GB moved"
    scratch = compiled.memory_analysis().temp_size_in_bytes
    return f"{cost}, {scratch / 1e9:.2f} GB scratch, {text.count(' while(')} loops"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accelerators", description=__doc__.splitlines()[0])
    parser.add_argument("platform", choices=MEMORY)
    parser.add_argument("--every", action="store_true", help="compile a small call of every core function")
    parser.add_argument("--only", default="", help="just the programs whose name matches this regular expression")
    parser.add_argument("--hlo", type=pathlib.Path, help="a folder in which to save the optimised programs")
    options = parser.parse_args()
    isolate()
    os.environ.update(JAX_PLATFORMS="cpu", JAX_ENABLE_X64="0")
    os.environ.update(TPU_ACCELERATOR_TYPE="v5litepod-4", TPU_WORKER_ID="0", TPU_WORKER_HOSTNAMES="localhost")
    try:
        absent_device(options.platform)
    except Exception as error:
        extra = "tpu" if options.platform == "tpu" else "cuda13"
        sys.exit(f'No compiler for {options.platform}: pip install "jax[{extra}]". JAX said: {error}')

    failures = 0
    for name, work in (every_function() if options.every else workloads()).items():
        if not re.search(options.only, name):
            continue
        start = time.process_time()
        try:
            compiled = build(options.platform, *work)
        except Exception as error:
            failures += 1
            print(f"{name:34} FAILED {type(error).__name__}: {str(error)[:300]}", flush=True)
            continue
        print(f"{name:34} {estimates(compiled)}, compiled in {time.process_time() - start:.1f} CPU-s", flush=True)
        if options.hlo:
            options.hlo.mkdir(parents=True, exist_ok=True)
            (options.hlo / (re.sub(r"\W+", "_", name) + ".txt")).write_text(compiled.as_text())
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
