"""Compile once for each distinct computation, whatever Python objects describe it.

`jax.jit` recognises a function by its identity. A fresh lambda then compiles again, and a function whose
globals have changed silently gives its old answer. Here the user's functions are traced on every call, which
takes about a millisecond, and the program is looked up by what they traced to. The arrays that they close
over become arguments.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

from jaxboot._base import backend
from jaxboot._base.public import is_own
from jaxboot._base.record import Record, map_settings
from jaxboot._base.types import AnyArray
from jaxboot._compile import settings
from jaxboot._compile.cache import CAPACITY, ProgramCache
from jaxboot._compile.options import compiler_options
from jaxboot._compile.settings import under_trace
from jaxboot._compile.skeleton import Skeleton, separate
from jaxboot._compile.traces import Trace

T = TypeVar("T")

_Call = tuple[int, Skeleton]  # which of the user's functions, on what arguments

_cache: ProgramCache[tuple[_Call, ...], Callable[..., Any]] = ProgramCache()
_repeatable: collections.deque[int] = collections.deque(maxlen=CAPACITY)


@dataclasses.dataclass(frozen=True)
class _Slot:
    """Stands for the user's function with this number."""

    number: int


class _Traces(dict[_Call, Trace]):
    """The traces of a user's functions, each made when it is first asked for and under the user's own settings."""

    def __init__(self, functions: list[Callable[..., object]]) -> None:
        self.functions = functions
        self.promotion = jax.numpy_rank_promotion.value, jax.numpy_dtype_promotion.value

    def __missing__(self, call: _Call) -> Trace:
        with settings.promotion(*self.promotion):
            self[call] = Trace.of(self.functions[call[0]], call[1])
        return self[call]

    def identity(self, calls: tuple[_Call, ...]) -> Hashable:
        return tuple(self[call].identity() for call in calls)

    def constants(self, calls: tuple[_Call, ...]) -> list[list[AnyArray]]:
        return [self[call].constants for call in calls]

    def require_repeatable(self, calls: tuple[_Call, ...], known: bool) -> None:
        """In a `known` program only the constants can be random, and only those of keyed functions are watched."""
        for call in calls:
            keyed = any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in call[1].shapes)
            digest = self[call].digest() if keyed and self[call].constants else None
            if not known or (digest is not None and digest not in _repeatable):
                self[call].require_repeatable(self.functions[call[0]], call[1])
                _repeatable.extend([] if digest is None else [digest])


def staged(function: Callable[..., T], *args: object) -> T:
    """`function(*args)`, compiled. `function` is the package's own; arrays in `args` are traced."""
    with settings.own_transfers():
        return specialize(function, args)()


def specialize(function: Callable[..., T], args: tuple[object, ...], *example: object) -> functools.partial[T]:
    """`function(*args, *more)` as a compiled function of `more`: arrays like those in `example`."""
    if settings.under_shard_map() or settings.without_jit():  # a separate trace would not carry their types
        return functools.partial(_apply, function, *args)
    foreign: list[Callable[..., object]] = []
    slots: dict[int, _Slot] = {}
    custom = False

    def to_slot(value: object) -> object:
        nonlocal custom
        if isinstance(value, Record):
            custom |= not is_own(type(value))
        elif callable(value) and not is_own(value):
            if id(value) not in slots:
                slots[id(value)] = _Slot(len(foreign))
                foreign.append(value)
            return slots[id(value)]
        return value

    skeleton, arrays = separate(map_settings(to_slot, args))
    if custom or not skeleton.is_hashable:
        # A user's class may read anything from its methods, so the whole computation counts as theirs.
        whole, arrays = separate(args)
        return specialize(_apply, (lambda a, *more: _apply(function, *whole.fill(a), *more), arrays), *example)

    nested, traces, arrays = under_trace(), _Traces(foreign), settings.replicated(arrays)
    key = function, skeleton, separate(example)[0], nested, settings.current()
    for calls in _cache.calls(key):
        try:
            program = _cache.get(key, calls, traces.identity(calls))
        except Exception:  # another function was called that way; tracing afresh reports any real error
            continue
        if program is not None:
            traces.require_repeatable(calls, known=True)
            return functools.partial(program, arrays, settings.replicated(traces.constants(calls)))

    if not nested:
        _cache.make_room()
    traces.clear()
    program = _build(function, skeleton, traces, (), nested)
    program.trace(arrays, [], *example)
    calls = tuple(traces)
    traces.require_repeatable(calls, known=False)
    identity, constants = traces.identity(calls), settings.replicated(traces.constants(calls))
    # From here on the program holds the operations alone, and neither the functions nor their arrays.
    foreign.clear()
    traces.update({call: traces[call]._replace(constants=[]) for call in calls})
    lifted = _build(function, skeleton, traces, calls, nested) if any(constants) else None
    compiled = lifted or (lambda arrays, _, *more: program(arrays, [], *more))
    _cache.put(key, calls, identity, compiled)
    return functools.partial(compiled, arrays, constants)


def _build(
    function: Callable[..., object], skeleton: Skeleton, traces: _Traces, lifted: tuple[_Call, ...], nested: bool
) -> jax.stages.Wrapped:
    def program(arrays: list[AnyArray], constants: list[list[AnyArray]], *more: object) -> object:
        given = dict(zip(lifted, constants, strict=True))

        def replay(number: int, /, *args: object, **kwargs: object) -> object:
            arguments, values = separate((args, kwargs))
            trace = traces[number, arguments]
            return trace._replace(constants=given.get((number, arguments), trace.constants))(values)

        def from_slot(value: object) -> object:
            return functools.partial(replay, value.number) if isinstance(value, _Slot) else value

        return _apply(function, *map_settings(from_slot, skeleton.fill(arrays)), *more)

    program.__name__ = function.__name__.lstrip("_")
    options = None if nested else compiler_options(backend.default_device().platform, backend.current().shared_keys)
    return jax.jit(program, compiler_options=options)


def _apply(function: Callable[..., T], *args: object) -> T:
    with settings.promotion():
        return function(*args)
