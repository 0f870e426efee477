"""Statistics that JAX cannot trace run on the host, on the same resamples."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxboot._base import backend
from jaxboot._base.record import Record, map_settings
from jaxboot._host.face import warn
from jaxboot._host.inputs.arrays import is_frame
from jaxboot._host.python.callback import Job, used_jax
from jaxboot._resamples import n_rows
from jaxboot.methods import Studentized
from jaxboot.plans import Plan
from jaxboot.stats import Statistic, Weighted
from jaxboot.stats._statistic import Function, Structured, UntraceableError, arguments, call_traced

T = TypeVar("T")

_announced: set[str] = set()


class PerformanceWarning(UserWarning):
    """A statistic that JAX cannot trace runs in Python. The result is right, but it takes longer.

    >>> import warnings
    >>> warnings.simplefilter("ignore", jb.PerformanceWarning)
    """


def kinds_of(data: Any) -> tuple[Any, ...]:
    """The class of each argument that the user gave as a pandas or polars object, and None for the others."""
    return tuple(type(part) if is_frame(part) or hasattr(part, "to_frame") else None for part in arguments(data))


def with_fallback(
    run: Callable[[Statistic, Any], T],
    data: Any,
    statistic: Statistic,
    plan: Plan,
    methods: Any = None,
    *,
    kinds: tuple[Any, ...] = (),
    batched: bool = False,
    quiet: bool = False,
) -> T:
    """`run(statistic, methods)`, with callbacks in place of the user's functions that cannot be traced.

    `data`, `statistic` and `plan` come from `clean`, `methods` from `as_methods`, and `kinds` from `kinds_of` on
    the data as given. `run` must not warn, because a function's exception is only known once it has ended.
    """
    failure = None
    if not _sorts_in_place(statistic, data):
        try:
            return run(statistic, methods)
        except Exception as error:
            failure = error

    with contextlib.ExitStack() as stack:
        replaced: list[Any] = []

        def hosted(original: Any) -> Any:
            wrapped = original if isinstance(original, Statistic) else Function(original)
            job = _job(wrapped, data, plan, kinds, batched)
            if job is None:
                return original
            replaced.append(getattr(wrapped, "function", wrapped))
            return (Weighted if wrapped.accepts_weights else Function)(stack.enter_context(job.opened()))

        def with_hosted_errors(value: Any) -> Any:
            if isinstance(value, Studentized) and callable(value.standard_error):
                return value._replace(standard_error=hosted(value.standard_error))
            return value

        statistic, methods = hosted(statistic), map_settings(with_hosted_errors, methods)
        if failure is not None and not replaced:
            raise failure
        if not quiet:
            _announce(replaced)
        with jax.default_device(jax.devices("cpu")[0]), backend.forced(backend.CPU), jax.enable_x64(True):
            return jax.block_until_ready(run(statistic, methods))


def _job(statistic: Statistic, data: Any, plan: Plan, kinds: tuple[Any, ...], batched: bool) -> Job | None:
    """The job that computes a statistic on the host, or None if it has no need of one or no use for one."""
    if isinstance(statistic, Structured):
        return None
    function: Any = statistic.function if type(statistic) in (Function, Weighted) else statistic  # type: ignore[attr-defined]
    example = arguments(data)
    if statistic.accepts_weights:
        ones = tuple(np.ones(n_rows(sample)) for sample in plan.samples(data))
        example = (*example, ones if plan.separate else ones[0])
        if isinstance(function, Record):
            function = functools.partial(_weights_last, statistic)
    failure: Exception = UntraceableError("statistic calls .sort(), which leaves a JAX array as it was. Use jnp.sort.")
    if not _sorts_in_place(statistic, data):
        try:
            jax.eval_shape(lambda *args: call_traced(function, *args), *example)
            return None
        except Exception as error:
            failure = error

    errors = []
    for classes in [(), kinds] if any(kinds) else [()]:
        try:
            return Job(_dressed(function, example, classes), example, batched)
        except Exception as error:
            errors.append(error)
    if any(map(used_jax, errors)) or "attribute 'at'" in str(errors[0]):
        failure.add_note("It cannot run on the host either, because it uses JAX. Write it in JAX alone or NumPy alone.")
        raise failure
    raise errors[-1] if isinstance(errors[0], AttributeError) else errors[0]


def _weights_last(statistic: Statistic, *args: Any) -> Any:
    return statistic(*args[:-1], weights=args[-1])


def _dressed(function: Callable[..., Any], example: tuple[Any, ...], kinds: tuple[Any, ...]) -> Callable[..., Any]:
    """`function` on arguments of these classes, with columns in their own order. JAX has sorted them."""
    if not any(kinds) and not any(isinstance(part, dict) for part in example):
        return function

    def dress(part: Any, like: Any, kind: Any) -> Any:
        part = {name: part[name] for name in like} if isinstance(like, dict) else part
        return part if kind is None else kind(part)

    classes = (*kinds, *[None] * len(example))
    return lambda *args: function(*map(dress, args, example, classes))


def _sorts_in_place(statistic: Statistic, data: Any) -> bool:
    """Whether a function discards the result of `x.sort()`. It would trace, and give a wrong number."""
    function = statistic.function if type(statistic) is Function else None
    if function is None or not _mentions_sort(function):
        return False
    try:
        jaxpr = jax.make_jaxpr(lambda *args: function(*args))(*arguments(data)).jaxpr
    except Exception:  # the ordinary route reports it
        return False
    used = {id(v) for v in (*jaxpr.outvars, *(v for step in jaxpr.eqns for v in step.invars))}
    return any(step.params.get("name") == "sort" and id(step.outvars[0]) not in used for step in jaxpr.eqns)


def _mentions_sort(function: Any, depth: int = 2) -> bool:
    """A quick look at a function and at those that it names, which spares most of them a trace."""
    if isinstance(function, functools.partial):
        return _mentions_sort(function.func, depth)
    if not inspect.isfunction(function):
        return False
    names = function.__code__.co_names
    if "sort" in names or depth == 0:
        return "sort" in names
    named = [function.__globals__.get(name) for name in names]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            named.append(cell.cell_contents)
    return any(_mentions_sort(other, depth - 1) for other in named)


def _announce(functions: list[Any]) -> None:
    for function in functions:
        while isinstance(function, functools.partial):
            function = function.func
        name = getattr(function, "__name__", type(function).__name__)
        code = getattr(function, "__code__", None)
        place = f"{name} {code.co_filename}:{code.co_firstlineno}" if code else name
        if place not in _announced:
            _announced.add(place)
            note = (
                f"JAX cannot trace {name}, so it runs in Python, once for each resample. The result is the same but "
                "takes longer. For speed, use a named statistic or write it with jax.numpy."
            )
            warn([note], PerformanceWarning)
