"""Loops that learn of a `vmap` around them, even from inside a `jit`, and can then take smaller steps."""

import functools
from collections.abc import Callable, Sequence

import jax
from jax import Array
from jax.custom_derivatives import SymbolicZero

# loop(copies, varying, arrays): how many run side by side, and which arrays differ between them.
Loop = Callable[[int, Sequence[bool], Sequence[Array]], list[Array]]


@jax.custom_batching.custom_vmap
def in_any_lane(condition: Array) -> Array:
    """One answer for all enclosing `vmap`s. A `cond` on it stays a branch, where it would run both sides."""
    return condition


in_any_lane.def_vmap(lambda _, __, conditions: (in_any_lane(conditions.any()), False))


def aware_of_vmap(loop: Loop, arrays: Sequence[Array]) -> list[Array]:
    """`loop` on `arrays`, traced again for each `vmap` around it. It must close over no traced value."""
    alike = [False] * len(arrays)

    @jax.custom_jvp
    def run(*arrays: Array) -> list[Array]:
        return _batchable(loop, 1, alike)(*arrays)

    def derivative(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """That of the plain loop, since JAX cannot transpose a custom batching rule."""
        moved = {i: tangent for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)}

        def plain(some: dict[int, Array]) -> list[Array]:
            return loop(1, alike, [some.get(i, primal) for i, primal in enumerate(primals)])

        return jax.jvp(plain, ({i: primals[i] for i in moved},), (moved,))

    run.defjvp(derivative, symbolic_zeros=True)
    return run(*arrays)


def _batchable(loop: Loop, copies: int, varying: Sequence[bool]) -> Callable[..., list[Array]]:
    run = jax.custom_batching.custom_vmap(lambda *arrays: loop(copies, varying, arrays))

    @run.def_vmap
    def _(size: int, batched: Sequence[bool], *arrays: Array) -> tuple[list[Array], list[bool]]:
        def mapped(copies: int, varying: Sequence[bool], arrays: Sequence[Array]) -> list[Array]:
            axes = [0 if own else None for own in batched]
            return jax.vmap(functools.partial(loop, copies, varying), (axes,), axis_size=size)(list(arrays))

        either = [old or new for old, new in zip(varying, batched, strict=True)]
        results = _batchable(mapped, copies * size, either)(*arrays)
        return results, [True] * len(results)

    return run
