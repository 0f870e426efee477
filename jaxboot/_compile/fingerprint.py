"""A hashable summary of what a function traced to: equal fingerprints mean equal computations."""

import hashlib
import os
import weakref
from collections.abc import Hashable, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, jaxprs_in_params

from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray

# Derivative rules are new closures on every trace. `Trace.identity` opens those that can change.
_IGNORED = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "name"})

# Inner jitted functions return the same jaxpr object each time, so their summaries can be reused.
_known: "weakref.WeakKeyDictionary[object, Hashable]" = weakref.WeakKeyDictionary()
_with_rules: "weakref.WeakKeyDictionary[Jaxpr, bool]" = weakref.WeakKeyDictionary()

_RULED = ("custom_jvp_call", "custom_vjp_call", "custom_vmap_call")
_LIBRARIES = tuple(folder + os.sep for folder in (*jax.__path__, os.path.dirname(os.path.dirname(__file__))))


class _Identity:
    """Compares by identity, and keeps its object alive so that the identity is not reused."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def fingerprint(jaxpr: Jaxpr) -> Hashable:
    """The operations, literals and types of a jaxpr. Its own constants count by type only."""
    numbers: dict[Var, int] = {}

    def name(atom: Var | Literal) -> Hashable:
        if isinstance(atom, Literal):
            return atom.aval, content(atom.val)
        return numbers.setdefault(atom, len(numbers))

    inputs = tuple((name(v), v.aval) for v in (*jaxpr.constvars, *jaxpr.invars))
    steps = tuple(
        (
            equation.primitive,
            tuple(map(name, equation.invars)),
            tuple(map(name, equation.outvars)),
            tuple((k, _parameter(v)) for k, v in equation.params.items() if k not in _IGNORED),
        )
        for equation in jaxpr.eqns
    )
    return inputs, steps, tuple(map(name, jaxpr.outvars))


def has_foreign_rules(jaxpr: Jaxpr) -> bool:
    """Whether it calls a function, from outside JAX and this package, with its own derivative or batching rule."""
    if jaxpr not in _with_rules:
        _with_rules[jaxpr] = any(
            (equation.primitive.name in _RULED and not all(map(_is_of_library, equation.params.values())))
            or any(map(has_foreign_rules, jaxprs_in_params(equation.params)))
            for equation in jaxpr.eqns
        )
    return _with_rules[jaxpr]


def holds_data(jaxpr: Jaxpr, constants: Sequence[AnyArray] = ()) -> bool:
    """Whether its machine code would hold a callback, or an array from outside JAX and this package."""
    literals = [v.val for equation in jaxpr.eqns for v in equation.invars if isinstance(v, Literal)]
    if any(np.size(value) > 1 for value in (*literals, *(() if _is_of_library(jaxpr) else constants))):
        return True
    for equation in jaxpr.eqns:
        inner = jax.tree.leaves(list(equation.params.values()))
        if equation.primitive.name.endswith(("callback", "debug_print")) or any(
            holds_data(value if isinstance(value, Jaxpr) else value.jaxpr, getattr(value, "consts", ()))
            for value in inner
            if isinstance(value, Jaxpr | ClosedJaxpr)
        ):
            return True
    return False


def _is_of_library(function: object) -> bool:
    """Of a jaxpr or a rule. Any other parameter counts as the library's."""
    origin = getattr(getattr(function, "jaxpr", function), "debug_info", None)
    return origin is None or (origin.func_filename or "").startswith(_LIBRARIES)


def numbers_in(jaxpr: Jaxpr) -> list[Hashable]:
    """The operations, shapes and numbers alone. Unlike fingerprints, they agree for two traces with a callback."""
    found: list[Hashable] = []
    for equation in jaxpr.eqns:
        found += [equation.primitive, *(v.aval for v in equation.outvars)]
        found += [content(v.val) for v in equation.invars if isinstance(v, Literal)]
        found += [content(c) for value in equation.params.values() for c in getattr(value, "consts", ())]
        found += [v for v in jax.tree.leaves(list(equation.params.values())) if isinstance(v, int | float)]
        found += [entry for inner in jaxprs_in_params(equation.params) for entry in numbers_in(inner)]
    return found + [content(v.val) for v in jaxpr.outvars if isinstance(v, Literal)]


def _parameter(value: object) -> Hashable:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        if value not in _known:
            constants = tuple(map(content, getattr(value, "consts", ())))
            _known[value] = fingerprint(value if isinstance(value, Jaxpr) else value.jaxpr), constants
        return _known[value]
    if isinstance(value, tuple | list):
        return tuple(map(_parameter, value))
    if isinstance(value, np.ndarray | jax.Array):
        return content(value)
    if hasattr(value, "f_transformed"):  # a batching rule: a new wrapper on every trace of one function
        return getattr(getattr(value, "debug_info", None), "func_src_info", _Identity(value))
    if (code := getattr(getattr(value, "rule", None), "__code__", None)) and code.co_filename.startswith(_LIBRARIES):
        return code.co_qualname, code.co_firstlineno  # it batches the operations beside it, which are counted
    try:
        hash(value)
    except TypeError:
        return _Identity(value)
    return value


def content(value: object) -> Hashable:
    """The type and the values of an array."""
    if is_traced(value):
        return _Identity(value)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.core.eval_context():
            value = jax.random.key_data(value)
    array = np.asarray(value)
    raw = array.tobytes()
    return array.dtype, array.shape, raw if len(raw) <= 64 else hashlib.blake2b(raw).digest()
