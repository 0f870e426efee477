"""A rough count of the operations in traced code. A CPU does some 10¹⁰ of them a second."""

import contextlib
import itertools
import math
import re

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr_consts

_ROUNDS = 16  # a guess, for a loop whose length is not known
# Operations for each element of the largest operand.
_DEAR = {"sort": 200, "gather": 8, "scatter-add": 32, "exp": 16, "log": 32, "log1p": 32, "pow": 64}
_DEAR |= dict.fromkeys(["cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve"], 500)
_CALLBACK = 4e9  # nobody knows how long Python takes


def at_most(rounds: int) -> contextlib.AbstractContextManager[object]:
    """The scope of a loop whose length is traced, but has this bound."""
    return jax.named_scope(f"rounds_{rounds}")


def _rounds(loop: JaxprEqn) -> int:
    told = re.findall(r"rounds_(\d+)", str(loop.source_info.name_stack))
    return int(told[-1]) if told else _ROUNDS


def pruned(closed: ClosedJaxpr) -> ClosedJaxpr:
    """The same code without what no result needs."""
    jaxpr, constants, _ = dce_jaxpr_consts(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)
    return ClosedJaxpr(jaxpr, list(itertools.compress(closed.consts, constants)))


def length(jaxpr: Jaxpr) -> int:
    """The number of equations, with which the time to compile grows."""
    return sum(1 + sum(map(length, jaxprs_in_params(equation.params))) for equation in jaxpr.eqns)


def total_work(jaxpr: Jaxpr) -> float:
    return sum(map(work, jaxpr.eqns))


def work(equation: JaxprEqn) -> float:
    name = equation.primitive.name.removeprefix("unsplit_")
    if name.endswith("callback"):
        return _CALLBACK
    if inner := list(jaxprs_in_params(equation.params)):
        rounds = equation.params["length"] if name == "scan" else _rounds(equation) if name == "while" else 1
        return rounds * sum(map(total_work, inner))
    size = max((math.prod(shape_of(v)) for v in equation.outvars), default=1)
    if name == "dot_general":
        contracted = equation.params["dimension_numbers"][0][0]
        return size * math.prod(shape_of(equation.invars[0])[axis] for axis in contracted)
    if name.startswith(("reduce", "scatter", "arg")):
        size = max(math.prod(shape_of(v)) for v in equation.invars)
    return size * _DEAR.get(name, 1)


def shape_of(atom: Var | Literal) -> tuple[int, ...]:
    return getattr(atom.aval, "shape", ())
