"""The accumulator and `from_replicates` for NumPy users."""

import hashlib
from collections.abc import Hashable
from typing import NoReturn, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxboot._base.types import Arrays, Data, Seed
from jaxboot._compile.staging import staged
from jaxboot._host.face import as_key, deliver, numpy_face
from jaxboot._host.inference import Bootstrap
from jaxboot._host.inputs.arrays import as_array, as_columns, holds_labels, map_columns
from jaxboot._host.inputs.data import converted, has_missing
from jaxboot._host.masks import kept, length
from jaxboot._host.padding import capacity
from jaxboot._inference import accumulator as core
from jaxboot._inference.arguments import as_statistic
from jaxboot._inference.bootstrap import figures
from jaxboot._inference.given import read_replicates
from jaxboot._inference.interval import intervals
from jaxboot._inference.masks import as_mask
from jaxboot._inference.results import Interval
from jaxboot._inference.task import Task
from jaxboot.plans._labels import _is_missing
from jaxboot.stats._classes import require_labels
from jaxboot.stats._metrics import Accuracy, Metric
from jaxboot.stats._statistic import Statistic, StatisticLike

_SHORTEST = 256  # rows to which a batch is padded, since fewer would save no time


class Accumulator(core.Accumulator):
    """The sums of a Poisson bootstrap over the rows so far, in float64. Its size never changes.

    Every method leaves it as it is, so keep what `update` and `merge` return. Here `ids` may also be text.

    >>> running = jb.accumulator("mean", like=[0.0], key=0)
    >>> for start in range(0, 100, 30):
    ...     running = running.update(np.arange(100)[start : start + 30])
    >>> float(running.interval().estimate)
    49.5
    """

    def _in_numpy(self) -> Self:
        return self._replace(_state=jax.tree.map(np.asarray, self._state))

    def _room(self, n: int, fewest: int) -> int:
        return capacity(max(n, fewest, _SHORTEST))

    def update(self, batch: Data, *, ids: ArrayLike | None = None, where: ArrayLike | None = None) -> Self:
        with numpy_face("accumulator"):
            floats, numbers = self._read(batch, ids, where)
            return self if floats is None else super().update(floats, ids=numbers)._in_numpy()

    def _read(
        self, batch: Data, ids: ArrayLike | None, where: ArrayLike | None
    ) -> tuple[Arrays | None, np.ndarray | None]:
        """The real rows as floats, if there are any, and their ids as integers."""
        n = length(batch, "batch")
        if ids is not None and np.shape(ids) != (n,):
            raise ValueError(f"ids must have one entry for each of the batch's {n} rows, not shape {np.shape(ids)}.")
        if where is not None:
            mask = np.asarray(as_mask(where, n))
            batch, ids, n = kept(batch, mask), None if ids is None else kept(ids, mask), int(mask.sum())
        if n == 0:
            return None, None
        floats = _as_floats(batch, self._statistic, "batch")
        has_missing(floats, "batch", False, "Leave their rows out with where=")
        if isinstance(metric := _inner(self._statistic), Metric):
            require_labels(metric._name, [leaf.ravel() for leaf in jax.tree.leaves(floats)])
        return floats, None if ids is None else _as_ids(ids)

    def merge(self, other: Self) -> Self:
        with numpy_face("accumulator"):
            return super().merge(other)._in_numpy()

    def psum(self, axis_name: Hashable | tuple[Hashable, ...]) -> NoReturn:
        raise TypeError("psum works inside shard_map, so it needs jaxboot.core.accumulator. Here, use merge.")

    def _task(self) -> Task:
        if self._state.size < 2:
            raise ValueError(
                f"The accumulator needs at least 2 rows, but has {self._state.size:.0f}. "
                "update returns a new one, so write running = running.update(batch)."
            )
        task = super()._task()
        if isinstance(metric := _inner(self._statistic), Metric) and np.isnan(task.replicates).all():  # type: ignore[arg-type]
            raise ValueError(
                f"statistic {metric._name!r} has no value on these labels. In an accumulator a binary score needs "
                "two classes, of which 1 or pos_label is the positive one, and a macro average needs several "
                "classes, numbered from 0 to n_classes - 1."
            )
        return task

    def _intervals(self, *options: object) -> dict[str, Interval]:
        with numpy_face("accumulator"):
            task = self._task()
            return deliver(staged(intervals, task, *options), task.key)

    def bootstrap(self) -> Bootstrap:
        with numpy_face("accumulator"):
            return _as_bootstrap(self._task())


def accumulator(statistic: StatisticLike, *, like: Data, n_resamples: int = 999, key: Seed = None) -> Accumulator:
    """An empty `Accumulator`: a Poisson bootstrap in one pass, for data that comes in batches.

    A row's weight in a resample depends only on the key, the resample and the row's id. So the result does not
    depend on how the rows are batched, ordered or shared out.

    Args:
        statistic: A function of means: a name such as "mean", "std", "ratio", "ols" or "f1", `stats.difference` of
            one, or `stats.OfMeans`. The arrays of a tuple are paired, row by row.
        like: A batch, or a pytree of `jax.ShapeDtypeStruct`. Only its form is read, and its rows are not added.
        n_resamples: The number of resamples.
        key: As for `bootstrap`. Accumulators that will be merged need the same one.

    >>> x = jb.datasets.manly()
    >>> running = jb.accumulator("std", like=x, key=0).update(x[:15]).update(x[15:])
    >>> bool(np.isclose(running.bootstrap().estimate, x.std(ddof=1)))
    True
    """

    def concrete(leaf: object) -> object:
        return np.zeros((2, *leaf.shape[1:])[: leaf.ndim]) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf

    if any(isinstance(leaf, jax.ShapeDtypeStruct) for leaf in jax.tree.leaves(like, lambda v: hasattr(v, "shape"))):
        like = jax.tree.map(concrete, like)
    with numpy_face("accumulator"):
        floats = _as_floats(like, as_statistic(statistic, np.zeros(2)), "like")
        return Accumulator._of(statistic, floats, n_resamples, as_key(key))._in_numpy()


def from_replicates(estimate: Data, replicates: Data, *, jackknife: Data | None = None) -> Bootstrap:
    """A `Bootstrap` from replicates made elsewhere, such as by refitting a model on a cluster of machines.

    Args:
        estimate: The statistic of the data: a number, an array or a dict of them.
        replicates: The same for each resample, along a first axis. NaN marks a resample that failed.
        jackknife: The same with each row of one sample left out in turn, which "bca" and "jackknife" need.

    >>> fit = jb.from_replicates(50, np.arange(1, 100))
    >>> [round(limit) for limit in fit.interval("percentile", level=0.9)]
    [5, 95]
    """
    given = {"estimate": estimate, "replicates": replicates, "jackknife": jackknife}
    with numpy_face("from_replicates", replicates):
        value, drawn, left_out = (
            None if v is None else map_columns(_rounded, v, name, name != "estimate") for name, v in given.items()
        )
        if value is None or drawn is None or not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(value)):
            raise ValueError("from_replicates needs a finite estimate, and its replicates.")
        return _as_bootstrap(read_replicates(value, drawn, left_out))


def _rounded(value: object, argument: str) -> np.ndarray:
    return as_array(value, argument, exact=False)


def _as_bootstrap(task: Task) -> Bootstrap:
    return Bootstrap._of(deliver(staged(figures, task, task.n_resamples)), task)


def _inner(statistic: Statistic) -> Statistic:
    """The statistic itself, or the one of which it is a difference."""
    return getattr(statistic, "statistic", statistic)


def _as_floats(batch: Data, statistic: Statistic, argument: str) -> Arrays:
    """Text is numbered batch by batch, which only accuracy can bear."""
    if isinstance(_inner(statistic), Accuracy):
        return converted(batch, statistic, argument=argument)[0]
    return as_columns(batch, argument)


def _as_ids(ids: ArrayLike) -> np.ndarray:
    """Whole numbers as they are, and text by a hash that is the same in every process."""
    array = np.asarray(ids)
    if array.dtype.kind in "iu":
        return array
    if any(map(_is_missing, array)):
        raise ValueError("ids has missing values. Give every row an id, or leave those rows out with where=.")
    if holds_labels(array):
        texts = array.astype("M8[ns]").astype(str) if array.dtype.kind == "M" else array.astype(str)
        return np.frombuffer(b"".join(hashlib.blake2b(t.encode(), digest_size=8).digest() for t in texts), "<i8")
    if array.dtype.kind == "f" and (np.abs(array) > 2.0 ** (np.finfo(array.dtype).nmant + 1)).any():
        raise ValueError("ids holds floats so large that different ids round to one. Pass them as integers or text.")
    if (array != (whole := array.astype(np.int64))).any():
        raise ValueError("ids must be whole numbers or text, but holds a fraction.")
    return whole
