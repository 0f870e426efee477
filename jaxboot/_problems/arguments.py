"""The arguments that the ready-made problems share."""

from collections.abc import Collection
from typing import cast, overload

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot._base import checks
from jaxboot._base.record import is_array, is_traced
from jaxboot._base.types import AnyArray, Key, T
from jaxboot._inference.arguments import as_asked, check_rows
from jaxboot._inference.results import Interval, Intervals
from jaxboot._problems.signatures import MethodNames
from jaxboot.random._cipher import as_key


def method_names(method: MethodNames, options: Collection[str]) -> dict[str, str]:
    """Each label with the name of its method, from one name, a list, or a dict that gives the labels."""
    if isinstance(method, dict):
        named = {str(label): checks.choice("method", name, options) for label, name in method.items()}
    else:
        names = [
            checks.choice("method", name, options)
            for name in (method if isinstance(method, list | tuple) else [method])
        ]
        named = dict(zip(names, names, strict=True))
    if not named:
        raise ValueError(f"method is empty. Name at least one, such as {next(iter(options))!r}.")
    return named


def names_of(method: MethodNames, options: Collection[str]) -> tuple[str, ...]:
    """The distinct methods that are asked for."""
    return tuple(dict.fromkeys(method_names(method, options).values()))


@overload
def relabelled(found: Intervals, method: MethodNames) -> Interval | Intervals: ...
@overload
def relabelled(found: dict[str, Array], method: MethodNames) -> Array | dict[str, Array]: ...
def relabelled(found: dict[str, T], method: MethodNames) -> object:
    """Results by the methods' names, in the form and under the labels that `method` asks for."""
    return as_asked(type(found)((label, found[name]) for label, name in method_names(method, found).items()), method)


def as_numbers(argument: str, value: ArrayLike) -> AnyArray:
    """An argument as an array, so that another value needs no new program. It stays concrete unless traced."""
    array = (
        cast("AnyArray", value) if is_array(value) else jnp.asarray(value) if is_traced(value) else np.asarray(value)
    )
    if not is_array(array) or array.dtype.kind == "c":
        raise TypeError(f"{argument} must hold real numbers, not {array.dtype} values.")
    return array


def one_number(argument: str, value: ArrayLike) -> AnyArray:
    """An argument that must be a scalar."""
    array = as_numbers(argument, value)
    if array.shape != ():
        raise ValueError(
            f"{argument} must be one number, but has shape {array.shape}. For many, use jax.vmap with jaxboot.core."
        )
    return array


def as_sample(x: ArrayLike) -> AnyArray:
    """One column of at least two observations."""
    x = as_numbers("x", x)
    if x.shape[1:] not in ((), (1,)):
        raise ValueError(f"x must be one column of numbers, but has shape {x.shape}. Pass the columns one at a time.")
    check_rows(x)
    return x.reshape(-1)


def key_for(key: Key | None, draws: bool) -> Array:
    """The user's key, which may be missing where nothing is drawn."""
    if key is None and draws:
        raise TypeError("This method draws resamples, so it needs key=jax.random.key(...).")
    return as_key(np.zeros(2, np.uint32) if key is None else key)
