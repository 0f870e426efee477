"""The bootstrap written out in NumPy, and the few helpers that the engine's tests share."""

import contextlib

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxboot as jb

quiet = pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")

RESAMPLE, INNER, SAMPLE, DATASET, SIMULATE, PROCEDURE, INDEX = (0xB0070000 + n for n in (2, 3, 4, 5, 6, 7, 1))


def cipher(key, first, second):
    """Threefry-2x32 on arrays of words, which broadcast."""
    k0, k1, x0, x1 = (np.array(v, np.uint32, ndmin=1) for v in (*key, first, second))
    schedule = k0, k1, k0 ^ k1 ^ np.uint32(0x1BD11BDA)
    x0, x1 = x0 + k0, x1 + k1
    for number, bits in enumerate(((13, 15, 26, 6, 17, 29, 16, 24) * 3)[:20], 1):
        x0 = x0 + x1
        x1 = (x1 << bits | x1 >> 32 - bits) ^ x0
        if number % 4 == 0:
            group = number // 4
            x0, x1 = x0 + schedule[group % 3], x1 + schedule[(group + 1) % 3] + np.uint32(group)
    return x0, x1


def indices(key, n):
    """n indices below n ≤ 2¹⁶ for each key: the leading digits, in base n, of each word read as a fraction."""
    digits = 5 if n <= 16 else 4 if n <= 32 else 3 if n <= 64 else 2 if n <= 1024 else 1
    words = np.stack(cipher([k[..., None] for k in key], INDEX, np.arange(-(-n // (2 * digits)))), axis=-1)
    fractions = words.astype(np.uint64)[..., None] * n ** np.arange(digits, dtype=np.uint64) % 2**32
    return (fractions * n >> 32).reshape(*words.shape[:-2], -1)[..., :n].astype(int)


def rows(key, n, count, sample=None):
    """The rows of the first `count` resamples under an int key, or under arrays of key words."""
    key = (0, key) if isinstance(key, int) else [k[..., None] for k in key]
    keys = cipher(key, RESAMPLE, np.arange(count))
    return indices(keys if sample is None else cipher(keys, SAMPLE, sample), n)


def inner_rows(key, n, n_inner, separate=0, sample=None):
    """The inner resamples: one pattern for all, or one for each of `separate` outer resamples."""
    common = cipher((0, key), INNER, 0)
    return rows(cipher(common, INNER, np.arange(separate)) if separate else common, n, n_inner, sample)


def quantile(draws, p):
    return np.quantile(draws, p, axis=0, method="weibull")


def tails(level):
    return np.array([(1 - level) / 2, (1 + level) / 2])


def share_below(draws, value):
    return ((draws < value - 1e-12).mean(axis=-1) + (draws <= value + 1e-12).mean(axis=-1)) / 2


def left_out(x, statistic):
    return np.array([statistic(np.delete(x, i, axis=0)) for i in range(len(x))])


def acceleration(influence):
    influence = influence - influence.mean()
    return (influence**3).sum() / (6 * (influence**2).sum() ** 1.5)


def bca(replicates, estimate, a, p):
    z0 = norm.ppf(share_below(replicates, estimate))
    w = z0 + norm.ppf(p)
    return quantile(replicates, norm.cdf(z0 + w / (1 - a * w)))


def limits(ci):
    return np.array([ci.low, ci.high])


def has(result, name):
    """Which of the result's components have this flag."""
    return np.hstack([np.ravel(leaf) for leaf in jax.tree.leaves(result.status)]) & jb.Status[name] != 0


@contextlib.contextmanager
def compilations():
    """A list that gains an entry whenever XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
