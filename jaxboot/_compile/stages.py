"""A program cut at its long loops, so that the host can run those a stretch at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr
from jax.tree_util import PyTreeDef

from jaxboot._base.work import shape_of, work
from jaxboot._compile.options import compiler_options

LONG = 4e9  # operations: from a twentieth of a second to a second or two, on a CPU


class Wiring(NamedTuple):
    """Which values a stage takes, by number: the program's arguments, then whatever each earlier stage gave."""

    inputs: tuple[int, ...]
    steps: int = 0  # if it is a loop. It then takes the first step, the end and its outputs so far, before its inputs


def _is_long_loop(equation: JaxprEqn) -> bool:
    """A `lax.map` over one array, whose steps can run in any groups."""
    if equation.primitive.name != "scan" or equation.params["length"] < 2:
        return False
    (body,) = jaxprs_in_params(equation.params)
    pairs = zip((*equation.invars, *equation.outvars), (*body.invars, *body.outvars), strict=True)
    stacked = [len(shape_of(outer)) > len(shape_of(inner)) for outer, inner in pairs]
    count = len(equation.invars) - 1
    return not any(stacked[:count]) and all(stacked[count:]) and work(equation) >= LONG


def has_long_loops(closed: ClosedJaxpr) -> bool:
    return not closed.effects and any(map(_is_long_loop, closed.jaxpr.eqns))


def cut(closed: ClosedJaxpr, result: PyTreeDef) -> Iterator[tuple[Wiring, jax.stages.Wrapped, list[object]]]:
    """Each stage's wiring, its function, and the shapes of its arguments."""
    constants = dict(zip(closed.jaxpr.constvars, closed.consts, strict=True))
    whole = closed.jaxpr.replace(constvars=[], invars=[*constants, *closed.jaxpr.invars], **_no_names(closed))
    whole = dce_jaxpr(whole, [True] * len(whole.outvars), instantiate=True)[0]
    constants = dict(zip(whole.invars, closed.consts, strict=False))
    numbers = {v: number for number, v in enumerate(whole.invars[len(constants) :])}
    equations, start = list(whole.eqns), 0
    loops = [place for place, equation in enumerate(equations) if _is_long_loop(equation)]
    for place in [*loops, len(equations)]:
        part, rest, last = equations[start:place], equations[place:], place == len(equations)
        needed = set(_read_by(rest, whole.outvars))
        made = [v for equation in part for v in equation.outvars if v in needed]
        if made or last:
            outputs = whole.outvars if last else made
            inputs = [v for v in _read_by(part, outputs) if v in numbers]
            own = whole.replace(constvars=[*constants], invars=inputs, outvars=outputs, eqns=part)
            numbers |= {v: len(numbers) + i for i, v in enumerate(made)}
            wiring = Wiring(tuple(numbers[v] for v in inputs))
            yield wiring, _plain(own, closed.consts, result if last else None), _likes(inputs)
        if not last:
            loop = rest[0]
            inputs = [v for v in _read_by([loop], []) if v in numbers]
            numbers |= {v: len(numbers) + i for i, v in enumerate(loop.outvars)}
            wiring = Wiring(tuple(numbers[v] for v in inputs), loop.params["length"])
            yield (
                wiring,
                _stretch(loop, inputs, constants),
                [np.int32(0), np.int32(0), _likes(loop.outvars), *_likes(inputs)],
            )
        start = place + 1


def _no_names(closed: ClosedJaxpr) -> dict[str, object]:
    return {"debug_info": closed.jaxpr.debug_info._replace(arg_names=None, result_paths=None)}


def _read_by(equations: Sequence[JaxprEqn], outputs: Sequence[Var | Literal]) -> list[Var]:
    atoms = [*(v for equation in equations for v in equation.invars), *outputs]
    return list(dict.fromkeys(v for v in atoms if isinstance(v, Var)))


def _likes(variables: Sequence[Var]) -> list[object]:
    return [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype, weak_type=v.aval.weak_type) for v in variables]  # type: ignore[attr-defined]


def _plain(jaxpr: Jaxpr, constants: Sequence[Array], result: PyTreeDef | None) -> jax.stages.Wrapped:
    def stage(*inputs: Array) -> object:
        outputs = jax.core.eval_jaxpr(jaxpr, constants, *inputs)
        return outputs if result is None else result.unflatten(outputs)

    return jax.jit(stage, compiler_options=compiler_options())


def _stretch(loop: JaxprEqn, inputs: list[Var], constants: dict[Var, Array]) -> jax.stages.Wrapped:
    body: ClosedJaxpr = loop.params["jaxpr"]

    def stretch(first: Array, end: Array, outputs: list[Array], *given: Array) -> list[Array]:
        known = constants | dict(zip(inputs, given, strict=True))
        *fixed, mapped = (v.val if isinstance(v, Literal) else known[v] for v in loop.invars)

        def step(number: Array, outputs: list[Array]) -> list[Array]:
            parts = jax.core.eval_jaxpr(body.jaxpr, body.consts, *fixed, jnp.asarray(mapped)[number])
            return [lax.dynamic_update_index_in_dim(*pair, number, 0) for pair in zip(outputs, parts, strict=True)]

        return lax.fori_loop(first, end, step, outputs)

    return jax.jit(stretch, donate_argnums=2, compiler_options=compiler_options())
