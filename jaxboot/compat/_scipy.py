"""`scipy.stats.bootstrap`, on this engine."""

import contextlib
import dataclasses
import inspect
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from jaxboot._base import checks
from jaxboot._base.types import AnyArray, Arrays, Seed, Value
from jaxboot._engine.resampling import Resampling
from jaxboot._host.call import run
from jaxboot._host.face import as_key, numpy_face, warn
from jaxboot._host.inputs.arrays import as_array, to_numpy
from jaxboot._host.inputs.data import Calling, HostTask
from jaxboot._inference.arguments import as_statistic
from jaxboot._inference.limits import SIDE_OF, make_interval, method_bounds
from jaxboot._inference.results import Interval
from jaxboot._inference.task import Task
from jaxboot.methods import Basic, BCa, Method, Percentile
from jaxboot.plans import Iid, Independent, Plan
from jaxboot.stats import Statistic
from jaxboot.stats._statistic import Function

_Rng = Seed | np.random.SeedSequence | np.random.BitGenerator | Sequence[int] | ModuleType

_METHODS = {"percentile": Percentile, "basic": Basic, "bca": BCa}
_BATCH_ELEMENTS = 2**22  # of the resamples that a vectorized statistic gets at once, unless `batch` says otherwise


class ConfidenceInterval(NamedTuple):
    """The limits in a `BootstrapResult`.

    >>> low, high = jb.compat.ConfidenceInterval(low=0.0, high=1.0)
    """

    low: Value
    high: Value


@dataclasses.dataclass
class BootstrapResult:
    """SciPy's three fields. The last axis of `bootstrap_distribution` runs over the resamples.

    >>> jb.compat.bootstrap((jb.datasets.manly(),), np.mean, rng=0).bootstrap_distribution.shape
    (9999,)
    """

    confidence_interval: ConfidenceInterval
    bootstrap_distribution: np.ndarray
    standard_error: Value


def bootstrap(
    data: Sequence[npt.ArrayLike] | np.ndarray,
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
    bootstrap_result: object = None,
    rng: _Rng = None,
    random_state: _Rng = None,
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

        calling = Calling(batched=vectorized, quiet=True)
        task = HostTask(rows, function, plan, key, count, batch, kept, calling=calling)
        interval, replicates, error = to_numpy(run(_summary, task, chosen, level, side))
    warn(interval.notes)
    return BootstrapResult(ConfidenceInterval(*interval), np.moveaxis(np.asarray(replicates), 0, -1), error)


def _samples(data: Sequence[npt.ArrayLike] | np.ndarray, axis: int, paired: bool) -> list[np.ndarray]:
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


def _kept(result: object) -> np.ndarray | None:
    """An earlier result's replicates, with the resamples first."""
    if result is None:
        return None
    if not hasattr(result, "bootstrap_distribution"):
        raise ValueError("bootstrap_result must have a bootstrap_distribution. Pass the result of an earlier call.")
    replicates = np.asarray(result.bootstrap_distribution, float)
    return np.moveaxis(replicates, -1, 0) if replicates.size else None


def _key(rng: _Rng) -> Array:
    """Without a seed SciPy draws from NumPy's global state, which `np.random.seed` sets."""
    if rng is None or rng is np.random:
        rng = int.from_bytes(np.random.bytes(8), "little")
    if isinstance(rng, np.random.RandomState | Array) or (isinstance(rng, int | np.integer) and 0 <= rng < 2**64):
        return as_key(rng)
    return as_key(np.random.default_rng(rng))  # type: ignore[arg-type]


def _problem(
    samples: list[np.ndarray], statistic: Callable[..., Any], vectorized: bool, paired: bool
) -> tuple[Arrays, Statistic, Plan]:
    """The data, statistic and plan for the engine."""
    first = samples[0]
    named = as_statistic(statistic, np.zeros(2))
    known = len(samples) == 1 and named is not statistic and not isinstance(named, Function)
    shaped = first.ndim <= 2 and first.shape[:-1] != (1,)  # a named statistic drops an axis of length 1
    if known and shaped and first.dtype.kind in "biuf" and np.isfinite(first).all():
        return as_array(first.T, "data"), named, Iid()

    # Resampling row numbers leaves the samples their own types: integers can index, and NaN reaches np.nanmean.
    def of_samples(parts: list[np.ndarray], rows: tuple[AnyArray, ...], xp: ModuleType) -> Value:
        taken = [xp.asarray(s)[..., r] for s, r in zip(parts, rows * len(parts) if paired else rows, strict=True)]
        if not vectorized:
            return _each_slice(statistic, taken, xp)
        value = xp.asarray(statistic(*taken, axis=-1))
        return np.moveaxis(value, -1, 0) if rows[0].ndim > 1 else value

    def of_rows(*rows: AnyArray) -> Value:
        if isinstance(rows[0], np.ndarray):
            return of_samples(samples, tuple(own.astype(np.intp) for own in rows), np)
        # JAX averages booleans and narrow integers in float32, and NumPy does so in float64.
        with contextlib.suppress(TypeError):
            return of_samples([s.astype(float) if s.dtype.kind in "biu" else s for s in samples], rows, jnp)
        return of_samples([s.astype(np.int64) if s.dtype.kind in "iu" else s for s in samples], rows, jnp)

    numbers = tuple(np.arange(sample.shape[-1], dtype=np.int32) for sample in samples)
    if paired or len(samples) == 1:
        return numbers[0], Function(of_rows), Iid()
    return numbers, Function(of_rows), Independent()


def _each_slice(statistic: Callable[..., Any], samples: list[AnyArray], xp: ModuleType) -> Value:
    """A statistic of vectors on every slice. Its own axes come first in the result."""

    def one(*vectors: AnyArray) -> Value:
        return xp.asarray(statistic(*vectors))

    shape = samples[0].shape[:-1]
    if not shape:
        return one(*samples)
    flat = [sample.reshape(math.prod(shape), -1) for sample in samples]
    values = jax.vmap(one)(*flat) if xp is jnp else np.array(list(map(one, *flat)))
    return xp.moveaxis(values, 0, -1).reshape(*values.shape[1:], *shape)


def _summary(task: Task, method: Method, level: Array, side: str) -> tuple[Interval, Array, Array]:
    """The task's replicates are those of an earlier call, in the statistic's shape."""
    assert task.key is not None
    problem, key, count, batch, kept = task.problem(), task.key, task.n_resamples, task.batch_size, task.replicates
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
