"""A Poisson bootstrap in one pass over batches."""

from collections.abc import Callable, Hashable
from typing import Self, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import Record, is_traced
from jaxboot._base.types import AnyArray, Arrays, Data, Key, Level
from jaxboot._compile import settings
from jaxboot._compile.staging import staged
from jaxboot._inference import running
from jaxboot._inference.arguments import ManyMethods, as_asked, as_data, as_statistic, prepare, require_single
from jaxboot._inference.bootstrap import Bootstrap, figures
from jaxboot._inference.given import DrawnInPassing, Known, KnownSmooth, given_task
from jaxboot._inference.interval import interval_settings, intervals
from jaxboot._inference.masks import as_mask
from jaxboot._inference.results import Interval
from jaxboot._inference.task import Task
from jaxboot.methods._method import MethodLike
from jaxboot.random._cipher import as_key
from jaxboot.stats._coefficients import Coefficients
from jaxboot.stats._means import FromMeans, OfMeans
from jaxboot.stats._shapes import widened
from jaxboot.stats._statistic import StatisticLike
from jaxboot.stats._streamed import width_of

T = TypeVar("T")


class Accumulator(Record):
    """The sums of a Poisson bootstrap over the rows so far: a pytree of plain arrays, whose size never changes.

    Every method leaves it as it is, so keep what `update`, `merge` and `psum` return.

    >>> running = jb.core.accumulator("mean", like=jnp.zeros(4), key=jax.random.key(0))
    >>> running = running.update(jnp.arange(50.0)).update(jnp.arange(50.0, 100))
    >>> float(running.interval().estimate)
    49.5
    """

    n_resamples: int
    _statistic: FromMeans
    _tree: PyTreeDef
    _columns: tuple[tuple[tuple[int, ...], str], ...]  # each array's shape in the shortest batch, and its type
    _state: running.Running

    @classmethod
    def _of(cls, statistic: StatisticLike, like: Data, n_resamples: int, key: Key) -> Self:
        like, count = as_data(like), checks.whole("n_resamples", n_resamples, 2)
        chosen = as_statistic(statistic, like)
        if not isinstance(chosen, FromMeans):
            raise ValueError(
                "An accumulator keeps only sums, so statistic must be a function of means: a name such as 'mean', "
                "'std' or 'accuracy', or stats.OfMeans(features, finish). A macro average needs n_classes=. For "
                "ranks, 'auc' or a plain function, collect the rows and call interval."
            )
        _length(like, "like")
        rows = _fewest(chosen, like)
        blank = _each(lambda column: widened(np.zeros((rows, *column.shape[1:]), column.dtype)), like)
        leaves, tree = jax.tree.flatten(prepare(blank, chosen, "paired")[0])
        columns = tuple((leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype).name) for leaf in leaves)
        state = staged(running.empty, chosen, _blank(tree, columns), as_key(key), count)
        return cls(count, chosen, tree, columns, state)

    def _run(self, compute: Callable[..., T], *args: object) -> T:
        return staged(compute, self._statistic, _blank(self._tree, self._columns), self._checked(), *args)

    def _checked(self) -> running.Running:
        """The state, unless something but these methods has visibly combined it with others."""
        state = self._state
        require_single("accumulator", state.copies)
        if state.copies.dtype.kind != "u" or state.spoilt.dtype != bool:
            raise ValueError(
                "The accumulator's leaves were added or averaged one by one, which spoils them. "
                "Combine accumulators with their own methods, merge and psum."
            )
        return state

    def update(self, batch: Data, *, ids: ArrayLike | None = None, where: ArrayLike | None = None) -> Self:
        """The accumulator with the rows of one more batch, of any length.

        Args:
            batch: Data in the form of `like`.
            ids: A whole number for each row, which decides its weights. Rows with one id are one cluster, in
                whichever batches they come. By default the real rows are numbered as they arrive.
            where: A boolean for each row. The others may hold anything, and count for nothing.
        """
        batch = as_data(batch)
        n = _length(batch, "batch")
        real = np.ones(n, bool) if where is None else as_mask(where, n)
        words = None if ids is None else _as_words(ids, n)
        if n == 0:
            return self
        if (more := self._room(n, _fewest(self._statistic, batch)) - n) > 0:
            batch, real = _each(lambda column: _longer(column, more), batch), _longer(real, more)
            words = None if words is None else _longer(words.T, more).T
        batch = prepare(batch, self._statistic, "paired")[0]
        expected = self._tree.unflatten(str(("n", *shape[1:])) for shape, _ in self._columns)
        if (found := jax.tree.map(lambda leaf: str(("n", *leaf.shape[1:])), batch)) != expected:
            raise ValueError(f"batch must have the form of like, {expected}, but has {found}.".replace("'n'", "n"))
        return self._replace(_state=staged(running.updated, self._statistic, self._checked(), batch, words, real))

    def _room(self, n: int, fewest: int) -> int:
        """The length to which a batch of n rows is padded."""
        return max(n, fewest)

    def merge(self, other: Self) -> Self:
        """The accumulator of the rows of both. They need one statistic and key, and ids in at least one of them.

        Under `jit`, where that cannot be refused, the result is NaN and `INVALID`.
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"other must be an accumulator, not a {type(other).__name__}.")
        forms = [(a.n_resamples, a._tree, [c[0] for c in a._columns], _outline(a._statistic)) for a in (self, other)]
        if forms[0] != forms[1]:
            raise ValueError("other has a different statistic, like or n_resamples. Start both from one accumulator.")
        one, two = self._checked(), other._checked()
        if not is_traced((one, two)):
            keys, numbered = jax.device_get(((one.key, two.key), (one.numbered, two.numbered)))
            if not np.array_equal(*keys):
                raise ValueError("other has a different key. Start both from one accumulator, or give both one key.")
            if all(numbered):
                raise ValueError(
                    "Both accumulators numbered their own rows from 0, so different rows would share their weights. "
                    "Pass ids= to update, such as each row's place in the whole data set."
                )
        return self._replace(_state=self._run(running.merged, two))

    def psum(self, axis_name: Hashable | tuple[Hashable, ...]) -> Self:
        """The merge of the accumulators along a named axis of `shard_map`, `pmap` or `vmap`, on every device.

        Each must have started empty, and its rows need ids. Summing over one axis twice gives `INVALID`.
        """
        like = _blank(self._tree, self._columns)
        axes = axis_name if isinstance(axis_name, tuple) else (axis_name,)
        with settings.promotion():
            return self._replace(_state=running.summed(self._statistic, like, self._checked(), axes))

    def _task(self) -> Task:
        estimate, replicates, rows, clusters = self._run(running.finished)
        statistic = (Known if isinstance(self._statistic, OfMeans) else KnownSmooth)(estimate)
        return given_task(statistic, DrawnInPassing(rows, clusters), replicates, staged(as_key, self._state.key))

    @overload
    def interval(self, method: MethodLike = ..., *, level: Level = ..., side: str = ...) -> Interval: ...  # type: ignore[overload-overlap]
    @overload
    def interval(self, method: ManyMethods, *, level: Level = ..., side: str = ...) -> dict[str, Interval]: ...
    def interval(
        self, method: MethodLike | ManyMethods = "percentile", *, level: Level = 0.95, side: str = "two-sided"
    ) -> Interval | dict[str, Interval]:
        """An `Interval` from the rows so far, by any method that needs only the replicates, or a dict of them."""
        return as_asked(self._intervals(*interval_settings(method, level, side)), method)

    def _intervals(self, *options: object) -> dict[str, Interval]:
        return staged(intervals, self._task(), *options)

    def bootstrap(self) -> Bootstrap:
        """The `Bootstrap` of the rows so far. It has no rows to draw again, so name its methods as for `interval`."""
        task = self._task()
        return Bootstrap._of(staged(figures, task, self.n_resamples), task)


def accumulator(statistic: StatisticLike, *, like: Data, n_resamples: int = 999, key: Key) -> Accumulator:
    """An empty `Accumulator`, for `jit`, `scan` and `shard_map`. The arguments are those of `jaxboot.accumulator`.

    >>> batches = jnp.arange(100.0).reshape(4, 25)
    >>> running = jb.core.accumulator("mean", like=batches[0], key=jax.random.key(0))
    >>> running, _ = jax.lax.scan(lambda running, batch: (running.update(batch), None), running, batches)
    >>> round(float(running.bootstrap().standard_error))
    3
    """
    return Accumulator._of(statistic, like, n_resamples, key)


def _each(function: Callable[[AnyArray], Arrays], data: Arrays) -> Arrays:
    """`jax.tree.map`, but named columns keep their order."""
    if isinstance(data, dict):
        return {name: jax.tree.map(function, column) for name, column in data.items()}
    return jax.tree.map(function, data)


def _length(data: Arrays, argument: str) -> int:
    shapes = [leaf.shape for leaf in jax.tree.leaves(data)]
    if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
        raise ValueError(f"{argument} must hold arrays with one first axis of rows, but their shapes are {shapes}.")
    return shapes[0][0]


def _fewest(statistic: FromMeans, data: Arrays) -> int:
    """The rows that a statistic insists on, which a batch may owe to padding."""
    return 2 + width_of(data) * isinstance(getattr(statistic, "statistic", statistic), Coefficients)


def _blank(tree: PyTreeDef, columns: tuple[tuple[tuple[int, ...], str], ...]) -> Arrays:
    """A batch from which a statistic can read its shape."""
    return tree.unflatten(np.ones(shape, jnp.dtype(kind)) for shape, kind in columns)


def _longer(column: AnyArray, more: int) -> AnyArray:
    return (np if isinstance(column, np.ndarray) else jnp).pad(column, [(0, more)] + [(0, 0)] * (column.ndim - 1))


def _outline(value: object) -> object:
    """A statistic but for its functions, which are new objects in each process."""
    if isinstance(value, Record):
        return type(value), [_outline(field) for field in value._fields().values()]
    return None if callable(value) else value


def _as_words(ids: ArrayLike, n: int) -> AnyArray:
    """Ids as their high and low 32 bits, which do not depend on their type."""
    array = jnp.asarray(ids) if is_traced(ids) or isinstance(ids, jax.Array) else np.asarray(ids)
    if array.shape != (n,):
        raise ValueError(f"ids must have one entry for each of the batch's {n} rows, but has shape {array.shape}.")
    if array.dtype.kind not in "iu" and n:
        raise TypeError(f"ids must be integers, not {array.dtype} values.")
    if isinstance(array, np.ndarray):
        return np.stack([array.astype(np.int64) >> 32, array.astype(np.int64)]).astype(np.uint32)
    return staged(_split, array)


def _split(ids: AnyArray) -> AnyArray:
    high = ids >> 32 if ids.dtype.itemsize > 4 else -(ids < 0).astype(np.int32)
    return jnp.stack([high.astype(np.uint32), ids.astype(np.uint32)])
