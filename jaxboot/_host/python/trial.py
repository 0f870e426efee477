"""A user's function is called once in plain Python, and its compiled form serves only if the two agree."""

import contextlib
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxboot._base.components import flatten
from jaxboot._base.types import AnyArray, Arrays, DataFunction, Value
from jaxboot._compile.settings import with_fresh_widths
from jaxboot._compile.staging import specialize
from jaxboot._host.inputs.arrays import map_in_order, take_rows
from jaxboot._host.inputs.data import HostTask, same_structure
from jaxboot._host.inputs.tables import on_given_rows
from jaxboot._host.python.callback import PythonFunction, used_jax
from jaxboot._host.python.forms import Dresser, Form
from jaxboot._host.python.memo import Memo
from jaxboot._host.python.watch import WantsFrameError, Watch
from jaxboot._resamples import Rows, n_rows
from jaxboot.plans import Cluster, Counts, Plan
from jaxboot.stats._repeated import Repeated
from jaxboot.stats._statistic import Function, Statistic, Weighted, arguments

# A warm call compares the function on a shuffle of the rows, since sorted data would hide a sort in place. A new
# program is also compared on the data and on these many resamples, whose spread says what difference matters.
_RESAMPLES = 6
_CLOSE, _NEAR = 1e-3, 0.1
_MOST_REPEATED = 10**7
_NOT_FOR_JAX = IndexError | WantsFrameError

Probes = tuple[AnyArray, ...]  # for each sample, the rows of the shuffle, of the data and of those resamples


def probe(statistic: Statistic, data: Arrays, plan: Plan, probes: Probes) -> Array:
    """The statistic on each probe, inside a compiled function."""

    def value(rows: Probes) -> Array:
        parts = tuple(Rows(jnp.asarray(own)).take(part) for own, part in zip(rows, plan.samples(data), strict=False))
        args = arguments(data if not rows else plan._joined(parts))
        return flatten(statistic(*args, weights=_ones(data, plan)) if statistic.accepts_weights else statistic(*args))

    return lax.map(value, probes) if probes else value(())[None]


def _ones(data: Arrays, plan: Plan) -> Array | tuple[Array, ...]:
    ones = tuple(jnp.ones(n_rows(sample)) for sample in plan.samples(data))
    return plan._joined(ones)


def _host_ones(task: HostTask) -> Arrays:
    plan = task.plan
    ones = tuple(np.ones(n_rows(sample)) for sample in plan.samples(task.data))
    return plan._joined(ones)


def _repeated_lengths(task: HostTask) -> tuple[int, ...]:
    """How many rows each sample has when they are all written out."""
    if not isinstance(task.plan, Counts):
        return (n_rows(task.data),)
    totals = tuple(int(counts.sum()) for counts in task.plan._known(task.data)[1])
    if sum(totals) > _MOST_REPEATED:
        raise ValueError(
            f"statistic takes no weights, so every resample would be written out as {sum(totals):,} rows. "
            "Use a named statistic, or write it as stats.Weighted(lambda data, weights: ...)."
        )
    return totals


class Trial:
    """One function of the user's on one task: the form in which it takes the data, and where it is to run."""

    def __init__(self, statistic: Statistic, task: HostTask) -> None:
        self.task, self.dresser, self._original = task, Dresser(task.data, task.calling), statistic
        self.function: DataFunction = statistic.function if type(statistic) in (Function, Weighted) else statistic  # type: ignore[attr-defined]
        self._weights: tuple[Arrays, ...] = ()
        if statistic.accepts_weights:
            self._weights = (_host_ones(task),)
            if self.function is statistic:
                self.function = functools.partial(_weights_last, statistic)
        self._totals = () if self._unit_size() is None else _repeated_lengths(task)
        self.probes = _probes(task)
        self.form, self._expected = self._first_form()
        self.compiled = self._compiled()
        self.in_python: PythonFunction | None = None
        self._memo: Memo | None = None
        if self.form.container == "frame" or self._unit_size() == 0:
            self.leave_to_python()

    def _plain_call(self, form: Form, number: int) -> Value:
        data, plan = self.task.data, self.task.plan
        if self.probes:
            parts = tuple(
                take_rows(s, np.asarray(p[number])) for s, p in zip(plan.samples(data), self.probes, strict=True)
            )
            data = plan._joined(parts)
        if form.container == "jax":  # there is no plain call to compare with
            return jax.eval_shape(self.dresser.traced(self.function, form), *arguments(data), *self._weights)
        with np.errstate(all="ignore"):
            function = self.dresser.in_python(self.function, form, watch := Watch())
            value = with_fresh_widths(lambda: function(*arguments(data), *self._weights))
        if watch.asked:
            raise WantsFrameError(f"statistic asks for {watch.asked[0]}, which arrays lack.")
        return value

    def _first_form(self) -> tuple[Form, Value]:
        """The first form that the function accepts, and its value there."""
        errors: dict[Form, Exception] = {}
        for _ in range(2 if self.probes else 1):
            errors = {}
            for form in self.dresser.forms():
                # JAX would clamp an index that is out of range, and is no more a frame than NumPy.
                if form.container == "jax" and isinstance(errors[form._replace(container="numpy")], _NOT_FOR_JAX):
                    continue
                try:
                    return form, self._plain_call(form, 0)
                except Exception as error:
                    errors[form] = error
            self.probes = tuple(rows[1:] for rows in self.probes)  # it may insist on the data's own order
        arrays, frames = ([e for f, e in errors.items() if f.container == c] for c in ("numpy", "frame"))
        raise frames[0] if frames and isinstance(arrays[0], AttributeError | WantsFrameError) else arrays[-1]

    def _compiled(self) -> Statistic:
        named = any(isinstance(part, dict) for part in self.dresser.columns) and self._original is not self.function
        if self.dresser.is_plain(self.form) and not named:  # JAX would sort named columns
            return self._original
        return (Weighted if self._weights else Function)(self.dresser.traced(self.function, self.form))

    def _unit_size(self) -> int | None:
        """For a function that needs rows where the plan yields weights: the units' common size, or 0 if they differ."""
        if self._weights or not isinstance(self.task.plan, Cluster | Counts):
            return None
        if isinstance(self.task.plan, Counts):
            return 1
        sizes = np.bincount(self.task.plan.labels)
        return int(sizes[0]) if np.ptp(sizes) == 0 else 0

    def failure_to_trace(self) -> Exception | None:
        try:
            specialize(probe, (self.compiled, self.task.data, self.task.plan, self.probes))
        except Exception as error:
            return error
        return None

    def disagreement(self, values: np.ndarray, thorough: bool) -> Exception | None:
        """How the compiled function's values on the probes differ from the plain ones, if they do."""
        if self.form.container == "jax" or (not thorough and _agree(self._expected, values, 0, _CLOSE)):
            return None
        plain = {0: self._expected}
        for number in range(1, len(values)):
            with contextlib.suppress(Exception):  # it may insist on distinct rows, or on their order
                plain[number] = self._plain_call(self.form, number)
        differing = [number for number, value in plain.items() if not _agree(value, values, number, _CLOSE)]
        if not differing:
            return None
        # A function that calls JAX has nowhere else to run, so a tie that rounding has broken must not refuse it.
        noise = 1e-12 * min(max(np.abs(leaf).max() for leaf in jax.tree.leaves(self.task.data)), 1e6)
        far = [number for number in differing if not _agree(plain[number], values, number, _NEAR, noise)]
        if len(far) <= len(plain) // 4 and self._uses_jax():
            return None
        pair = _flat(plain[differing[0]]), values[differing[0]]
        ours, theirs = (np.array2string(value, threshold=4, edgeitems=2) for value in pair)
        return ValueError(
            f"statistic gives {ours} in plain Python and {theirs} when JAX compiles it. The usual causes are "
            "changing an array in place, catching JAX's errors, and drawing with np.random."
        )

    def _uses_jax(self) -> bool:
        try:
            self._python_function()
        except Exception as error:
            return used_jax(error)
        return False

    def _python_function(self, with_jax: bool = False) -> PythonFunction:
        task, dress = self.task, self.dresser.traced if self.form.container == "jax" else self.dresser.in_python
        function, example = dress(self.function, self.form), (*arguments(task.data), *self._weights)
        if self._unit_size() is not None:
            function, example = functools.partial(_on_repeated_rows, function), (*example, _host_ones(task))
        if with_jax:
            function = self._memo = Memo(function, example, task.calling.skip_errors)
        return PythonFunction(function, example, task.calling.batched, task.calling.skip_errors)

    def leave_to_python(self, reason: Exception | None = None) -> None:
        """From now on the function runs in Python. `reason` is raised if it cannot."""
        try:
            if self.form.container != "jax":
                self.in_python = self._python_function()
                return
        except Exception as error:
            if not used_jax(error):
                raise
        if self._unit_size() is not None:
            self.in_python = self._python_function(with_jax=True)
            return
        reason = reason or ValueError("statistic needs a pandas or polars object, which JAX cannot compile.")
        reason.add_note("It cannot run in Python, because it uses JAX. Write it in JAX alone or NumPy alone.")
        raise reason

    def catch_up(self) -> bool:
        """Whether the program must run again, with values that it lacked."""
        return self._memo is not None and self._memo.catch_up()

    @contextlib.contextmanager
    def opened(self) -> Iterator[Statistic]:
        """The statistic for the engine. Wait for its results before leaving."""
        size = self._unit_size()
        if self.in_python is None:
            yield self.compiled if size is None else Repeated(self.compiled, size, self._totals)
            return
        with self.in_python.opened() as callback:
            yield (
                Repeated(Weighted(callback))
                if size is not None
                else (Weighted if self._weights else Function)(callback)
            )


def as_seen(resample: Arrays, task: HostTask) -> Arrays:
    """A resample of rows as the task's statistic gets it: with its columns in order, and typed if it needs that."""
    columns = task.calling.columns
    if isinstance(task.plan, Counts) and task.calling.given:
        return on_given_rows(resample, task.calling.given, task.plan)
    if not same_structure(resample, task.data):  # weights
        return resample
    if columns is None or type(task.statistic) is not Function or isinstance(task.plan, Cluster):
        return map_in_order(lambda _, leaf: leaf, task.data, resample)
    types = Trial(task.statistic, task).form.types
    return map_in_order(lambda column, leaf: column.in_numpy(leaf, types), columns, resample)


def _probes(task: HostTask) -> Probes:
    sizes = tuple(map(n_rows, task.plan.samples(task.data) if task.plan.has_rows else ()))
    return (_kept_probes if sum(sizes) <= 2**14 else _rows_of_probes)(sizes)


def _rows_of_probes(sizes: tuple[int, ...]) -> Probes:
    generator = np.random.default_rng(0)
    rows = ([generator.permutation(n), np.arange(n), *generator.integers(n, size=(_RESAMPLES, n))] for n in sizes)
    return tuple(np.array(part, np.int32) for part in rows)


_kept_probes = functools.lru_cache(16)(_rows_of_probes)


def _weights_last(statistic: Statistic, *args: AnyArray) -> Value:
    return statistic(*args[:-1], weights=args[-1])


def _on_repeated_rows(function: DataFunction, *args: Arrays) -> Value:
    def repeated(sample: Arrays, weights: Arrays) -> Arrays:
        counts = np.rint(np.asarray(weights)).astype(int)
        return take_rows(sample, np.repeat(np.arange(len(counts)), counts))

    data, weights = args[:-1], args[-1]
    return function(
        *(map(repeated, data, weights) if isinstance(weights, tuple) else arguments(repeated(data, weights)))
    )


def _flat(value: Value) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(value)] or [np.zeros(0)])


def _agree(plain: Value, values: np.ndarray, number: int, share: float, least: float = 0.0) -> bool:
    """Whether a plain value is the compiled one, to within rounding and a share of the statistic's spread."""
    expected, found = _flat(plain), values[number]
    if expected.shape != found.shape or expected.dtype.kind not in "biuf":
        return False
    if np.isfinite(found).all() and (np.abs(expected - found) <= 1e-14 * np.abs(found)).all():
        return True
    finite = np.isfinite(values)
    spread = values.max(0, where=finite, initial=-np.inf) - values.min(0, where=finite, initial=np.inf)
    eps = max(np.finfo(v.dtype).eps for v in (expected, found) if v.dtype.kind == "f")
    rounding = 64 * eps if len(values) > 1 else max(64 * eps, 1e-6)  # a lone value has no spread to go by
    return bool(np.isclose(expected, found, rounding, share * np.maximum(spread, 0) + least, equal_nan=True).all())
