"""Compile once for each distinct computation, whatever Python objects describe it.

`jax.jit` recognises a function by its identity. A fresh lambda then compiles again, and a function whose
globals have changed silently gives its old answer. Here the user's functions are traced on every call, which
takes about a millisecond, and the program is looked up by what they traced to. The arrays that they close
over become arguments. A program comes from this process's cache, else from the store on disk, else from the compiler.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeVar, cast

import jax
from jax.tree_util import PyTreeDef

from jaxboot._base import display
from jaxboot._base.public import is_own
from jaxboot._base.record import Record, map_settings
from jaxboot._base.types import AnyArray
from jaxboot._compile import settings
from jaxboot._compile.cache import CAPACITY, ProgramCache
from jaxboot._compile.executable import Executable
from jaxboot._compile.fingerprint import holds_data
from jaxboot._compile.options import compiler_options
from jaxboot._compile.settings import under_trace
from jaxboot._compile.shelf import Calls, Shelf
from jaxboot._compile.skeleton import Skeleton, separate
from jaxboot._compile.traces import Trace

T = TypeVar("T")

Program = Callable[..., object]
_Call = tuple[int, Skeleton]

_cache: ProgramCache[Calls, Program] = ProgramCache()
_repeatable: collections.deque[int] = collections.deque(maxlen=CAPACITY)


@dataclasses.dataclass(frozen=True)
class _Slot:
    """Stands for the user's function with this number."""

    number: int


class _Found(NamedTuple):
    """A program, how it calls the user's functions, what those trace to, and the arrays that they close over."""

    calls: Calls
    identity: Hashable
    constants: list[list[AnyArray]]
    program: Program


class _Traces(dict[_Call, Trace]):
    """The traces of a user's functions, each made when it is first asked for and under the user's own settings."""

    def __init__(self, functions: list[Callable[..., object]]) -> None:
        self.functions = functions
        self.promotion = jax.numpy_rank_promotion.value, jax.numpy_dtype_promotion.value

    def __missing__(self, call: _Call) -> Trace:
        with settings.promotion(*self.promotion):
            self[call] = Trace.of(self.functions[call[0]], call[1])
        return self[call]

    def identity(self, calls: Calls) -> Hashable:
        return tuple(self[call].identity() for call in calls), self.are_placed(calls)

    def are_placed(self, calls: Calls) -> bool:
        return not calls or settings.sole_device(jax.tree.leaves(self.constants(calls))) is not None

    def constants(self, calls: Calls) -> list[list[AnyArray]]:
        return [self[call].constants for call in calls]

    def require_repeatable(self, calls: Calls, known: bool) -> None:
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


def specialize(
    function: Callable[..., T], args: tuple[object, ...], *example: object, repeats: Callable[[T], int] | None = None
) -> functools.partial[T]:
    """`function(*args, *more)` as a compiled function of `more`: arrays like those in `example`.

    `repeats` says, from the shapes of a result, how often a job will call it at most.
    """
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
        theirs = (lambda a, *more: _apply(function, *whole.fill(a), *more)), arrays
        return specialize(_apply, theirs, *example, repeats=repeats)

    traces, arrays = _Traces(foreign), settings.replicated(arrays)
    more, examples = separate(example)
    device = settings.sole_device([*arrays, *examples])
    key = function, skeleton, more, under_trace(), device, settings.current()

    def found(patterns: Iterable[Calls], get: Callable[[Calls, Hashable], Program | None]) -> _Found | None:
        for calls in patterns:
            try:
                identity = traces.identity(calls)
            except Exception:  # another function was called that way; tracing afresh reports any real error
                continue
            if (program := get(calls, identity)) is not None and not getattr(program, "failed", False):
                return _Found(calls, identity, traces.constants(calls), program)
        return None

    if hit := found(_cache.calls(key), functools.partial(_cache.get, key)):
        traces.require_repeatable(hit.calls, known=True)
    else:
        with display.doing("compiling"):
            if not under_trace():
                _cache.make_room()
            shelf = None if device is None else Shelf.of(key)
            if shelf is not None and (hit := found(shelf.calls() if foreign else [()], shelf.get)):
                traces.require_repeatable(hit.calls, known=False)
            else:
                hit = _new(function, skeleton, traces, arrays, example, repeats, device is not None, shelf)
        _cache.put(key, hit.calls, hit.identity, hit.program)
    return functools.partial(cast(Callable[..., T], hit.program), arrays, settings.replicated(hit.constants))


def _new(
    function: Callable[..., object],
    skeleton: Skeleton,
    traces: _Traces,
    arrays: list[AnyArray],
    example: tuple[object, ...],
    repeats: Callable[[T], int] | None,
    is_placed: bool,
    shelf: Shelf | None,
) -> _Found:
    """A program that holds the operations alone, and neither the user's functions nor their arrays."""

    def jitted(lifted: Calls, constants: list[list[AnyArray]]) -> tuple[jax.stages.Wrapped, jax.stages.Traced]:
        leaves, tree = jax.tree.flatten((arrays, settings.replicated(constants), *example))
        program = _build(function, skeleton, traces, lifted, tree)
        return program, program.trace(*leaves)

    traces.clear()
    program, traced = jitted((), [])
    calls = tuple(traces)
    traces.require_repeatable(calls, known=False)
    identity, constants = traces.identity(calls), traces.constants(calls)
    is_placed &= traces.are_placed(calls)
    traces.functions.clear()
    traces.update({call: traces[call]._replace(constants=[]) for call in calls})
    if any(constants):
        program, traced = jitted(calls, constants)
    if not is_placed:
        return _Found(calls, identity, constants, lambda *arguments: program(*jax.tree.leaves(arguments)))
    private = any(holds_data(traces[call].jaxpr) for call in calls)
    keep = None if shelf is None or private else shelf.keeper(calls, identity)
    return _Found(calls, identity, constants, Executable.compile(traced, repeats and repeats(traced.out_info), keep))


def _build(
    function: Callable[..., object], skeleton: Skeleton, traces: _Traces, lifted: Calls, tree: PyTreeDef
) -> jax.stages.Wrapped:
    def program(*leaves: AnyArray) -> object:
        arrays, constants, *more = tree.unflatten(leaves)
        given = dict(zip(lifted, constants, strict=True))

        def replay(number: int, /, *args: object, **kwargs: object) -> object:
            arguments, values = separate((args, kwargs))
            trace = traces[number, arguments]
            return trace._replace(constants=given.get((number, arguments), trace.constants))(values)

        def from_slot(value: object) -> object:
            return functools.partial(replay, value.number) if isinstance(value, _Slot) else value

        return _apply(function, *map_settings(from_slot, skeleton.fill(arrays)), *more)

    program.__name__ = function.__name__.lstrip("_")
    return jax.jit(program, compiler_options=None if under_trace() else compiler_options() or None)


def _apply(function: Callable[..., T], *args: object) -> T:
    with settings.promotion():
        return function(*args)
