"""A hashable summary of what a function traced to: equal fingerprints mean equal computations."""

import hashlib
import weakref
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxboot._base.record import is_traced

# Derivative rules are new closures on every trace. The primal jaxpr beside them identifies the call.
_IGNORED = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "name"})

# Inner jitted functions return the same jaxpr object each time, so their summaries can be reused.
_known: "weakref.WeakKeyDictionary[Any, Hashable]" = weakref.WeakKeyDictionary()


class _Identity:
    """Compares by identity, and keeps its object alive so that the identity is not reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def fingerprint(jaxpr: Any) -> Hashable:
    """The operations, literals and types of a jaxpr. Its own constants count by type only."""
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return atom.aval, _content(atom.val)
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


def _parameter(value: Any) -> Hashable:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        if value not in _known:
            constants = tuple(map(_content, getattr(value, "consts", ())))
            _known[value] = fingerprint(getattr(value, "jaxpr", value)), constants
        return _known[value]
    if isinstance(value, tuple | list):
        return tuple(map(_parameter, value))
    if isinstance(value, np.ndarray | jax.Array):
        return _content(value)
    if hasattr(value, "f_transformed"):  # a batching rule: a new wrapper on every trace of one function
        return getattr(getattr(value, "debug_info", None), "func_src_info", _Identity(value))
    try:
        hash(value)
    except TypeError:
        return _Identity(value)
    return value


def _content(value: Any) -> Hashable:
    if is_traced(value):
        return _Identity(value)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.core.eval_context():
            value = jax.random.key_data(value)
    array = np.asarray(value)
    content = array.tobytes()
    return array.dtype, array.shape, content if len(content) <= 64 else hashlib.blake2b(content).digest()
