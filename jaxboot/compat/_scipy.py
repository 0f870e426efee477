"""`scipy.stats.bootstrap`, on this engine."""

import dataclasses
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._compile.staging import staged
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._host.face import as_key, numpy_face, warn
from jaxboot._host.inputs.arrays import to_numpy
from jaxboot._host.padding import padded
from jaxboot._host.python.fallback import with_fallback
from jaxboot._inference.arguments import as_statistic
from jaxboot._inference.limits import SIDE_OF, make_interval, method_bounds
from jaxboot.methods import Basic, BCa, Method, Percentile
from jaxboot.plans import Iid, Independent, Plan
from jaxboot.stats import Statistic
from jaxboot.stats._statistic import Function

_METHODS = {"percentile": Percentile, "basic": Basic, "bca": BCa}
_BATCH_ELEMENTS = 2**22  # of the resamples that a vectorized statistic gets at once, unless `batch` says otherwise


class ConfidenceInterval(NamedTuple):
    """The limits in a `BootstrapResult`.

    >>> low, high = jb.compat.ConfidenceInterval(low=0.0, high=1.0)
    """

    low: Any
    high: Any


@dataclasses.dataclass
class BootstrapResult:
    """SciPy's three fields. The last axis of `bootstrap_distribution` runs over the resamples.

    >>> jb.compat.bootstrap((jb.datasets.manly(),), np.mean, rng=0).bootstrap_distribution.shape
    (9999,)
    """

    confidence_interval: ConfidenceInterval
    bootstrap_distribution: np.ndarray
    standard_error: Any


def bootstrap(
    data: Any,
    statistic: Callable[..., Any],
    *,
    n_resamples: int = 9999,
    batch: int | None = None,
    vectorized: bool | None = None,
    paired: bool = False,
    axis: int = 0,
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    method: str = "BCa",
    bootstrap_result: Any = None,
    rng: Any = None,
    random_state: Any = None,
) -> BootstrapResult:
    """A bootstrap interval, with the arguments, conventions and result of `scipy.stats.bootstrap`.

    `data` is a sequence of samples, each with its observations along `axis`. A vectorized statistic takes an
    `axis` argument. `bootstrap_result` brings replicates to keep, and may come from SciPy. The resamples are
    jaxboot's, so a seed gives other draws than it does there.

    >>> result = jb.compat.bootstrap((jb.datasets.manly(),), np.mean, rng=0)
    >>> print(f"{result.confidence_interval.low:.1f} {result.standard_error:.2f}")
    0.7 0.23
    """
    if vectorized not in (True, False, None) or paired not in (True, False):
        raise ValueError("paired must be True or False, and vectorized must be True, False or None.")
    if rng is not None and random_state is not None:
        raise TypeError("rng and random_state are two names for one argument. Pass only rng.")
    if not callable(statistic):
        raise TypeError(f"statistic must be a function such as np.mean, not {statistic!r}.")
    samples = _samples(data, checks.whole("axis", axis, -64), paired)
    chosen = _METHODS[checks.choice("method", method, _METHODS)](interpolation="linear")
    level, side = (
        checks.probability("confidence_level", float(confidence_level)),
        SIDE_OF[checks.alternative(alternative)],
    )
    count, batch = checks.whole("n_resamples", n_resamples, 0), checks.optional_size("batch", batch)
    kept = _kept(bootstrap_result)
    if count == 0 and kept is None:
        raise ValueError("n_resamples must be positive unless bootstrap_result holds some replicates.")
    if vectorized is None:
        vectorized = "axis" in inspect.signature(statistic).parameters
    with numpy_face("bootstrap", *(sample.T for sample in samples if sample.dtype.kind == "f")):
        key = _key(random_state if rng is None else rng)
        rows, function, plan = _problem(samples, statistic, vectorized, paired)
        if batch is None and isinstance(function, Function) and samples[0].ndim > 1:
            batch = max(1, _BATCH_ELEMENTS // sum(sample.size for sample in samples))

        def run(function: Statistic, _: Any) -> Any:
            return staged(_summary, padded(rows, function, plan), key, count, batch, kept, chosen, level, side)

        interval, replicates, error = to_numpy(with_fallback(run, rows, function, plan, batched=vectorized, quiet=True))
    warn(interval.notes)
    return BootstrapResult(ConfidenceInterval(*interval), np.moveaxis(replicates, 0, -1), error)


def _samples(data: Any, axis: int, paired: bool) -> list[np.ndarray]:
    """The samples with their observations last, broadcast along the other axes."""
    samples = [np.asarray(sample) for sample in data] if hasattr(data, "__len__") else []
    if not samples or any(sample.ndim == 0 for sample in samples):
        raise ValueError("data must be a sequence of samples. For one sample x, pass (x,).")
    rank = max(sample.ndim for sample in samples)
    samples = [np.moveaxis(s.reshape((1,) * (rank - s.ndim) + s.shape), axis, -1) for s in samples]
    lengths = [sample.shape[-1] for sample in samples]
    if min(lengths) < 2:
        raise ValueError(f"Each sample in data needs at least 2 observations along axis, but they have {lengths}.")
    if paired and len(set(lengths)) > 1:
        raise ValueError(f"With paired=True the samples in data need one length along axis, but they have {lengths}.")
    shape = np.broadcast_shapes(*(sample.shape[:-1] for sample in samples))
    samples = [sample.astype(np.float64) if sample.dtype.kind == "f" else sample for sample in samples]
    return [np.broadcast_to(sample, (*shape, sample.shape[-1])) for sample in samples]


def _kept(result: Any) -> np.ndarray | None:
    """An earlier result's replicates, with the resamples first."""
    if result is None:
        return None
    if not hasattr(result, "bootstrap_distribution"):
        raise ValueError("bootstrap_result must have a bootstrap_distribution. Pass the result of an earlier call.")
    replicates = np.asarray(result.bootstrap_distribution, float)
    return np.moveaxis(replicates, -1, 0) if replicates.size else None


def _key(rng: Any) -> Array:
    """Without a seed SciPy draws from NumPy's global state, which `np.random.seed` sets."""
    if rng is None or rng is np.random:
        rng = int.from_bytes(np.random.bytes(8), "little")
    plain = isinstance(rng, int | np.integer) and 0 <= rng < 2**64
    return as_key(rng if plain or isinstance(rng, np.random.RandomState | Array) else np.random.default_rng(rng))


def _problem(
    samples: list[np.ndarray], statistic: Callable[..., Any], vectorized: bool, paired: bool
) -> tuple[Any, Statistic, Plan]:
    """The data, statistic and plan for the engine."""
    first = samples[0]
    named = as_statistic(statistic, np.zeros(2))
    known = len(samples) == 1 and named is not statistic and not isinstance(named, Function)
    shaped = first.ndim <= 2 and first.shape[:-1] != (1,)  # a named statistic drops an axis of length 1
    if known and shaped and first.dtype.kind in "biuf" and np.isfinite(first).all():
        return first.T.astype(np.float64, order="C"), named, Iid()

    # Resampling row numbers leaves the samples their own types: integers can index, and NaN reaches np.nanmean.
    def of_rows(*rows: Any) -> Any:
        xp: Any = jnp if is_traced(rows) else np
        taken = [xp.asarray(s)[..., r] for s, r in zip(samples, rows * len(samples) if paired else rows, strict=True)]
        if not vectorized:
            return _each_slice(statistic, taken, xp)
        value = xp.asarray(statistic(*taken, axis=-1))
        return np.moveaxis(value, -1, 0) if rows[0].ndim > 1 else value

    numbers = tuple(np.arange(sample.shape[-1], dtype=np.int32) for sample in samples)
    if paired or len(samples) == 1:
        return numbers[0], Function(of_rows), Iid()
    return numbers, Function(of_rows), Independent()


def _each_slice(statistic: Callable[..., Any], samples: list[Any], xp: Any) -> Any:
    """A statistic of vectors on every slice. Its own axes come first in the result."""

    def one(*vectors: Any) -> Any:
        return xp.asarray(statistic(*vectors))

    shape = samples[0].shape[:-1]
    if not shape:
        return one(*samples)
    flat = [sample.reshape(math.prod(shape), -1) for sample in samples]
    values = jax.vmap(one)(*flat) if xp is jnp else np.array(list(map(one, *flat)))
    return xp.moveaxis(values, 0, -1).reshape(*values.shape[1:], *shape)


def _summary(
    parts: tuple[Any, Statistic, Plan],
    key: Array,
    count: int,
    batch: int | None,
    kept: Array | None,
    method: Method,
    level: Array,
    side: str,
) -> tuple[Any, Array, Array]:
    problem = Problem(*parts)
    (shape,) = problem.structure.shapes
    if kept is not None and kept.shape[1:] != shape:
        raise ValueError(f"bootstrap_result is for a statistic of shape {kept.shape[1:]}, but this one has {shape}.")
    blocks = [] if kept is None else [kept.reshape(len(kept), -1)]
    if count:  # numbered after the kept ones, so that one seed used twice does not repeat them
        blocks.append(Resampling(problem, key, count, batch, start=sum(map(len, blocks))).drawn)
    drawn = jnp.concatenate(blocks)
    fit = Resampling(problem, key, len(drawn), drawn=drawn)
    interval = make_interval(method_bounds(method, fit, side), fit.estimate, level, side, method.name, fit.structure)
    return interval, fit.structure.restore(drawn), fit.structure.restore(fit.moments[1])
