"""Keep the `jnp.linalg` calls in a user's function from deadlocking the CPU.

jaxlib 0.10 and early 0.11 split a large batch of matrices into tasks for XLA's thread pool, and wait for them on a
thread of that same pool. Once as many such calls run side by side as there are threads, none is left to do the tasks.
No compiler option prevents it, but a small batch is never split. So each LAPACK primitive is swapped for a twin that
transforms as it does, and that works through its final batch in small pieces.
"""

import functools
import math
import weakref
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array, lax
from jax.extend import linear_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive
from jax.interpreters import ad, batching, mlir

P = ParamSpec("P")
T = TypeVar("T")

AFFECTED = jaxlib.version.__version_info__ < (0, 12)

_SPLIT_AT = 200_000  # operations in a batch, by jaxlib's estimate
# For each primitive, a bound on that estimate for one real matrix, in units of its entries times its shorter side.
_WORK = {
    **dict.fromkeys(["cholesky", "lu", "triangular_solve"], 2),
    **dict.fromkeys(["geqp3", "geqrf", "householder_product", "ormqr", "qr"], 8),
    **dict.fromkeys(["eig", "eigh", "hessenberg", "schur", "svd", "tridiagonal", "tridiagonal_solve"], 40),
}

# An inner jitted function is one object wherever it is called, and must stay one to be compiled once.
_rewritten: "weakref.WeakKeyDictionary[Jaxpr, Jaxpr | None]" = weakref.WeakKeyDictionary()


def unsplit(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, traced and run with twins for its LAPACK calls. Without any, it does the very same operations."""
    if not AFFECTED:
        return function

    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        outputs = []

        def traced_leaves() -> list[Array]:
            outputs.append(jax.tree.flatten(function(*args, **kwargs)))
            return [leaf for leaf in outputs[0][0] if isinstance(leaf, jax.core.Tracer)]

        closed = jax.make_jaxpr(traced_leaves)()
        values = iter(jax.core.eval_jaxpr(with_twins(closed.jaxpr), closed.consts))
        leaves, tree = outputs.pop()
        return jax.tree.unflatten(
            tree, [next(values) if isinstance(leaf, jax.core.Tracer) else leaf for leaf in leaves]
        )

    return run


def with_twins(jaxpr: Jaxpr) -> Jaxpr:
    """The jaxpr with twins for its LAPACK calls, at any depth. One that needs none is returned itself."""
    if not AFFECTED:
        return jaxpr
    if jaxpr not in _rewritten:
        equations = [_equation(equation) for equation in jaxpr.eqns]
        same = all(new is old for new, old in zip(equations, jaxpr.eqns, strict=True))
        _rewritten[jaxpr] = None if same else jaxpr.replace(eqns=equations)
    return _rewritten[jaxpr] or jaxpr


def _equation(equation: JaxprEqn) -> JaxprEqn:
    if equation.primitive.name in _WORK:
        return equation.replace(primitive=_twin(equation.primitive))
    params = {name: _parameter(value) for name, value in equation.params.items()}
    if all(params[name] is value for name, value in equation.params.items()):
        return equation
    if rule := equation.params.get("jvp_jaxpr_fun"):  # a custom derivative, as `pinv` has, is traced only when needed
        params["jvp_jaxpr_fun"] = linear_util.wrap_init(
            lambda *zeros: _parameter(rule.call_wrapped(*zeros)), debug_info=rule.debug_info
        )
    return equation.replace(params=params)


def _parameter(value: object) -> object:
    if isinstance(value, Jaxpr):
        return with_twins(value)
    if isinstance(value, ClosedJaxpr) and (inner := with_twins(value.jaxpr)) is not value.jaxpr:
        return ClosedJaxpr(inner, value.consts)
    if isinstance(value, tuple):
        entries = [_parameter(entry) for entry in value]
        if any(new is not old for new, old in zip(entries, value, strict=True)):
            return getattr(value, "_make", tuple)(entries)
    return value


@functools.cache
def _twin(original: Primitive) -> Primitive:
    twin = Primitive(f"unsplit_{original.name}")
    twin.multiple_results = original.multiple_results
    twin.def_impl(original.bind)
    twin.def_effectful_abstract_eval(original.abstract_eval)
    for rules in (ad.primitive_jvps, ad.primitive_transposes, batching.fancy_primitive_batchers):
        if original in rules:
            rules[twin] = unsplit(rules[original])
    mlir.register_lowering(twin, mlir.lower_fun(original.bind, twin.multiple_results))
    in_pieces = mlir.lower_fun(functools.partial(_in_pieces, original), twin.multiple_results)
    mlir.register_lowering(twin, in_pieces, platform="cpu")
    return twin


def _in_pieces(primitive: Primitive, *operands: Array, **params: object) -> Array | list[Array]:
    rank = max(operand.ndim for operand in operands)
    batch = operands[0].shape[: rank - 2]
    sides = [operand.shape[-2:] for operand in operands if operand.ndim == rank]
    work = _WORK[primitive.name] * max(map(math.prod, sides)) * max(map(min, sides))
    most = max(_SPLIT_AT // max(work * (3 if jnp.iscomplexobj(operands[0]) else 1), 1), 1)
    if math.prod(batch) <= most:
        return primitive.bind(*operands, **params)
    flat = [operand.reshape(math.prod(batch), *operand.shape[len(batch) :]) for operand in operands]
    results = lax.map(lambda matrices: primitive.bind(*matrices, **params), flat, batch_size=most)
    return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)
