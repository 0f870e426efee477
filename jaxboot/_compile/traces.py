"""What a user's function traces to."""

import contextlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr
from jax.tree_util import PyTreeDef

from jaxboot._base.types import AnyArray
from jaxboot._compile import keyed, settings
from jaxboot._compile.fingerprint import content, fingerprint, has_foreign_rules, numbers_in
from jaxboot._compile.lapack import with_twins
from jaxboot._compile.skeleton import Skeleton


class UnrepeatableError(ValueError):
    """A function gave two results for the same arguments."""


class Trace(NamedTuple):
    """The operations of one call, apart from the arrays that the function closes over."""

    jaxpr: Jaxpr
    constants: list[AnyArray]
    output: PyTreeDef

    @classmethod
    def of(cls, function: Callable[..., object], arguments: Skeleton) -> "Trace":
        def flat(*arrays: Array) -> object:
            args, kwargs = arguments.fill(arrays)
            return function(*args, **kwargs)

        traced = jax.make_jaxpr(flat, return_shape=True)
        closed, shapes = settings.with_fresh_widths(lambda: traced(*arguments.shapes))
        return cls(closed.jaxpr, list(closed.consts), jax.tree.structure(shapes))

    def __call__(self, arrays: Sequence[AnyArray]) -> Any:
        return self.output.unflatten(jax.core.eval_jaxpr(with_twins(self.jaxpr), self.constants, *arrays))

    def identity(self) -> Hashable:
        """Equal for traces that compute the same from the same constants, also when they are transformed."""
        return fingerprint(self.jaxpr), self.output, self._rules() if has_foreign_rules(self.jaxpr) else ()

    def _rules(self) -> Hashable:
        """Custom rules are closures that only a transformation opens, so apply those that the methods use."""

        def value(*arrays: Array) -> list[Array]:
            return jax.core.eval_jaxpr(self.jaxpr, self.constants, *arrays)

        def slope(function: Callable[..., list[Array]]) -> Callable[..., list[Array]]:
            def total(*arrays: Array) -> Array:
                return jnp.stack([leaf.sum() for leaf in function(*arrays) if _is_float(leaf)]).sum()

            return lambda *arrays: list(jax.grad(total, tuple(range(len(arrays))), allow_int=True)(*arrays))

        def batched(*arrays: Array) -> list[Array]:
            return jax.vmap(value)(*(jnp.stack([array, array]) for array in arrays))

        found = []
        shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in self.jaxpr.invars]  # type: ignore[attr-defined]
        for transformed in (slope(value), slope(slope(value)), batched):
            with contextlib.suppress(Exception):  # a rule that is lacking cannot go stale
                closed = jax.make_jaxpr(transformed)(*shapes)
                found.append((fingerprint(closed.jaxpr), tuple(map(content, closed.consts))))
        return tuple(found)

    def digest(self) -> int:
        """Of the constants' values."""
        return hash(tuple(map(content, self.constants)))

    def require_repeatable(self, function: Callable[..., object], arguments: Skeleton) -> None:
        """Trace again, and refuse a function that draws random numbers outside JAX, which one trace would freeze."""
        again = Trace.of(function, arguments)
        same = fingerprint(self.jaxpr) == fingerprint(again.jaxpr) or numbers_in(self.jaxpr) == numbers_in(again.jaxpr)
        if not (same and self.digest() == again.digest()):
            name = getattr(function, "__name__", type(function).__name__)
            raise UnrepeatableError(
                f"The function {name} gives different results for the same arguments, as it does if it draws with "
                f"np.random, scipy.stats or a generator of its own. {keyed.CURE}"
            )


def _is_float(leaf: Array) -> bool:
    return leaf.dtype != jax.dtypes.float0 and bool(jnp.issubdtype(leaf.dtype, np.floating))
