"""Checks of the arguments that are known before tracing, shared by both faces."""

import contextlib
import difflib
import numbers
from collections.abc import Collection, Iterator
from typing import cast

import jax
import numpy as np

from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray

MAX_COUNT = 2**31 - 1


def choice(argument: str, value: object, options: Collection[str]) -> str:
    """The option that `value` names in any letter case, or an error that suggests the nearest."""
    if type(value) is str and value in options:
        return value
    listed = ", ".join(map(repr, options))
    if not isinstance(value, str):
        raise TypeError(f"{argument} must be one of {listed}, not {value!r}.")
    spelled = {option.replace("-", "_"): option for option in options}
    name = value.strip().lower().replace("-", "_").replace(" ", "_")
    if name in spelled:
        return spelled[name]
    near = difflib.get_close_matches(name, spelled, n=1, cutoff=0.5)
    hint = f" Did you mean {spelled[near[0]]!r}?" if near else ""
    raise ValueError(f"{argument}={value!r} is unknown.{hint} The choices are {listed}.")


def whole(argument: str, value: object, least: int = 1, most: int = MAX_COUNT) -> int:
    """`value` as an int. A float such as 1e4 passes if it is whole."""
    if is_traced(value):
        raise TypeError(f"{argument} sets a shape, so it cannot be traced. Pass a Python int.")
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a whole number, not {value!r}.")
    if not (float(value).is_integer() and float(value) >= least):
        raise ValueError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    if float(value) > most:
        raise ValueError(f"{argument}={value!r} would overflow a counter. The limit is {most:,}.")
    return int(value)  # type: ignore[call-overload]


def probability(argument: str, value: object, *, closed: bool = False) -> AnyArray:
    """One probability or a sequence of them, as an array. Traced values pass unchecked."""
    if is_traced(value):
        return cast(jax.Array, value)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{argument} must be a number between 0 and 1, or a list of them, not {value!r}.")
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{argument} must be one number or a flat, non-empty list, not {value!r}.")
    inside = (array >= 0) & (array <= 1) if closed else (array > 0) & (array < 1)
    if not inside.all():
        bad = array[~inside][0]
        hint = f" Did you mean {bad / 100:g}?" if 1 < bad < 100 else ""
        raise ValueError(f"{argument} must lie between 0 and 1, not {bad:g}.{hint}")
    return array.astype(float)


def side(value: object) -> str:
    """The `side` of an interval."""
    return choice("side", value, ("two-sided", "lower", "upper"))


def alternative(value: object) -> str:
    """The `alternative` of a test."""
    return choice("alternative", value, ("two-sided", "less", "greater"))


def optional_size(argument: str, value: object) -> int | None:
    """A positive whole number, or None."""
    return None if value is None else whole(argument, value)


def boolean(argument: str, value: object) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def omits(nan_policy: object) -> bool:
    """Whether rows with missing values are to be dropped."""
    return choice("nan_policy", nan_policy, ("raise", "omit")) == "omit"


def unused(label: str, taken: Collection[str]) -> str:
    """`label`, with primes added until it is free."""
    while label in taken:
        label += "'"
    return label


@contextlib.contextmanager
def traceable(message: str, kind: type[TypeError] = TypeError) -> Iterator[None]:
    """A scope that calls a user's function, and raises `message` if JAX cannot trace it."""
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise kind(message) from error
