"""What needs a fresh process: a million rows, and the first call."""

import json
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

import jaxboot as jb
from benchmarks.race import peak_gb, timed, verdict


def _plain_replicates(x: jax.Array, key: jax.Array) -> jax.Array:
    return jax.vmap(lambda k: x[jax.random.randint(k, x.shape, 0, len(x))].mean())(jax.random.split(key, 9999))


def _plain_bca(x: jax.Array, key: jax.Array) -> jax.Array:
    means = _plain_replicates(x, key)
    deleted = jax.vmap(lambda i: jnp.delete(x, i, assume_unique_indices=True).mean())(jnp.arange(len(x)))
    influence = deleted.mean() - deleted
    a = (influence**3).sum() / (6 * (influence**2).sum() ** 1.5)
    z0 = ndtri((means < x.mean()).mean())
    w = z0 + ndtri(jnp.array([0.025, 0.975]))
    return jnp.quantile(means, ndtr(z0 + w / (1 - a * w)))


def _measure(case: str) -> dict[str, float]:
    jax.jit(lambda x: x + 1)(1.0).block_until_ready()  # starting the backend costs both sides the same
    x = np.random.default_rng(0).lognormal(size=int(case) if case.isdigit() else 1000)
    if case.isdigit():
        seconds = min(timed(lambda: jb.interval(x, "mean", n_resamples=999, key=0))[0] for _ in range(4))
    elif case == "ours":
        seconds = timed(lambda: jb.interval(x, "mean", key=0))[0]
    else:
        function = _plain_bca if case == "plain" else _plain_replicates
        with jax.enable_x64(True):
            seconds = timed(lambda: np.asarray(jax.jit(function)(x, jax.random.key(0))))[0]
    return {"seconds": seconds, "gb": peak_gb()}


def fresh(module: str, case: str) -> dict[str, float]:
    """What `python -m module case` prints as JSON."""
    return json.loads(subprocess.run([sys.executable, "-m", module, case], capture_output=True, check=True).stdout)


def report() -> None:
    small, large = (fresh(__name__, str(n)) for n in (10**5, 10**6))
    ratio = large["seconds"] / small["seconds"]
    met = "met" if ratio <= 20 and large["gb"] < 1.5 else "MISSED"
    print(
        f"mean, BCa, 10^6 rows: {large['seconds']:.2f} s, {ratio:.1f} times 10^5 rows; peak {large['gb']:.2f} GB"
        f"  target 20 times, 1.5 GB {met}"
    )
    runs = [[fresh(__name__, case)["seconds"] for case in ("ours", "plain", "replicates")] for _ in range(3)]
    ours, plain, replicates = np.min(runs, axis=0)
    print(f"first call: {ours:.2f} s | plain jit(vmap) BCa {plain:.2f} s{verdict(plain / ours, 1 / 1.5)}")
    print(f"first call: {ours:.2f} s | its replicates only {replicates:.2f} s{verdict(replicates / ours, None)}")


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
