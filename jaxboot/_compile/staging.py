"""Compile once for each distinct computation, whatever Python objects describe it.

`jax.jit` recognises a function by its identity. A fresh lambda then compiles again, and a function whose
globals have changed silently gives its old answer. Here the user's functions are traced on every call, which
takes about a millisecond, and the program is looked up by what they traced to. The arrays that they close
over become arguments.
"""

import collections
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxboot._base import backend
from jaxboot._base.public import is_own
from jaxboot._base.record import Record, is_array, map_settings
from jaxboot._compile.fingerprint import fingerprint
from jaxboot._compile.options import compiler_options

T = TypeVar("T")

_CAPACITY = 256


class _Skeleton(NamedTuple):
    """A pytree without the values of its arrays."""

    tree: Any
    leaves: tuple[Any, ...]  # (type, value) for a setting, and a ShapeDtypeStruct for an array

    @property
    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        return [leaf for leaf in self.leaves if not isinstance(leaf, tuple)]

    def fill(self, arrays: Any) -> Any:
        rest = iter(arrays)
        return self.tree.unflatten([leaf[1] if isinstance(leaf, tuple) else next(rest) for leaf in self.leaves])


def _separate(value: Any) -> tuple[_Skeleton, list[Any]]:
    def describe(leaf: Any) -> Any:
        if not is_array(leaf):
            return type(leaf), leaf
        kind = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)

    leaves, tree = jax.tree.flatten(value)
    # JAX remembers a NumPy array's width by its identity, even once x64 has changed. A view is new to it.
    leaves = [leaf.view() if type(leaf) is np.ndarray else leaf for leaf in leaves]
    return _Skeleton(tree, tuple(map(describe, leaves))), [leaf for leaf in leaves if is_array(leaf)]


@dataclasses.dataclass(frozen=True)
class _Slot:
    """Stands for the user's function with this number."""

    number: int


class _Trace(NamedTuple):
    closed: Any
    output: Any

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: _Skeleton) -> "_Trace":
        def flat(*arrays: Any) -> Any:
            args, kwargs = arguments.fill(arrays)
            return function(*args, **kwargs)

        closed, shapes = jax.make_jaxpr(flat, return_shape=True)(*arguments.shapes)
        return cls(closed, jax.tree.structure(shapes))

    def identity(self) -> Hashable:
        return fingerprint(self.closed.jaxpr), self.output


_Call = tuple[int, _Skeleton]  # which of the user's functions, on what arguments

_programs: collections.OrderedDict[Hashable, Callable[..., Any]] = collections.OrderedDict()
_calls: dict[Hashable, list[tuple[_Call, ...]]] = {}
_lock = threading.Lock()


def under_trace() -> bool:
    """Whether the caller runs inside `jit`, `vmap`, `grad` or the like."""
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return state != get_opaque_trace_state()


def staged(function: Callable[..., T], *args: Any) -> T:
    """`function(*args)`, compiled. `function` is the package's own; arrays in `args` are traced."""
    if not jax.sharding.get_abstract_mesh().empty:
        return function(*args)  # inside shard_map, whose types a separate trace would not carry
    return specialize(function, args)()


def specialize(function: Callable[..., T], args: tuple[Any, ...], *example: Any) -> Callable[..., T]:
    """`function(*args, *more)` as a compiled function of `more`: arrays like those in `example`."""
    foreign: list[Any] = []
    custom = False

    def to_slot(value: Any) -> Any:
        nonlocal custom
        if isinstance(value, Record):
            custom |= not is_own(type(value))
        elif callable(value) and not is_own(value):
            foreign.append(value)
            return _Slot(len(foreign) - 1)
        return value

    skeleton, arrays = _separate(map_settings(to_slot, args))
    if custom or not _hashable(skeleton):
        # A user's class may read anything from its methods, so the whole computation counts as theirs.
        whole, arrays = _separate(args)
        return specialize(_apply, (lambda a, *more: function(*whole.fill(a), *more), arrays), *example)

    nested = under_trace()
    settings = jax.dtypes.canonicalize_dtype(float), nested, backend.current()
    key = function, skeleton, _separate(example)[0], settings
    traces: dict[_Call, _Trace] = {}

    def trace(call: _Call) -> _Trace:
        if call not in traces:
            traces[call] = _Trace.of(foreign[call[0]], call[1])
        return traces[call]

    def constants(calls: tuple[_Call, ...]) -> list[Any]:
        return [list(trace(call).closed.consts) for call in calls]

    for calls in _calls.get(key, ()):
        try:
            full_key = key, calls, tuple(trace(call).identity() for call in calls)
        except Exception:  # another function was called that way; tracing afresh reports any real error
            continue
        with _lock:
            if full_key in _programs:
                _programs.move_to_end(full_key)
                return functools.partial(_programs[full_key], arrays, constants(calls))

    traces.clear()
    build = functools.partial(
        _build, function, skeleton, trace, None if nested else compiler_options(jax.default_backend())
    )
    program = build(())
    program.trace(arrays, [], *example)
    calls = tuple(traces)
    program = build(calls) if any(constants(calls)) else functools.partial(_without_constants, program)
    _remember(key, calls, tuple(trace(call).identity() for call in calls), program)
    return functools.partial(program, arrays, constants(calls))


def _build(
    function: Callable[..., Any],
    skeleton: _Skeleton,
    trace: Callable[[_Call], _Trace],
    options: dict[str, Any] | None,
    lifted: tuple[_Call, ...],
) -> Any:
    def program(arrays: list[Any], constants: list[Any], *more: Any) -> Any:
        given = dict(zip(lifted, constants, strict=True))

        def replay(number: int, /, *args: Any, **kwargs: Any) -> Any:
            arguments, values = _separate((args, kwargs))
            closed, output = trace((number, arguments))
            consts = given.get((number, arguments), closed.consts)
            return output.unflatten(jax.core.eval_jaxpr(closed.jaxpr, consts, *values))

        def from_slot(value: Any) -> Any:
            return functools.partial(replay, value.number) if isinstance(value, _Slot) else value

        return function(*map_settings(from_slot, skeleton.fill(arrays)), *more)

    program.__name__ = function.__name__.lstrip("_")
    return jax.jit(program, compiler_options=options)


def _without_constants(program: Callable[..., T], arrays: list[Any], _: Any, *more: Any) -> T:
    return program(arrays, [], *more)


def _remember(key: Hashable, calls: tuple[_Call, ...], identity: Hashable, program: Any) -> None:
    with _lock:
        if calls not in _calls.setdefault(key, []):
            _calls[key].insert(0, calls)
        _programs[key, calls, identity] = program
        if len(_programs) > _CAPACITY:
            _programs.popitem(last=False)
            for unused in _calls.keys() - {full_key[0] for full_key in _programs}:  # type: ignore[index]
                del _calls[unused]


def _apply(function: Callable[..., T], *args: Any) -> T:
    return function(*args)


def _hashable(skeleton: _Skeleton) -> bool:
    try:
        hash(skeleton.leaves)
    except TypeError:
        return False
    return True
