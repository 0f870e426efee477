"""Tells a type checker that a ready-made problem gives one result for one method, and a dict for several."""

from collections.abc import Callable
from typing import Generic, Never, ParamSpec, Protocol, TypeAlias, TypeVar, cast, overload

from numpy.typing import ArrayLike

P = ParamSpec("P")
One = TypeVar("One", covariant=True)
Many = TypeVar("Many", covariant=True)
OtherKey = TypeVar("OtherKey", contravariant=True)

SeveralNames: TypeAlias = list[str] | tuple[str, ...] | dict[str, str]
MethodNames: TypeAlias = str | SeveralNames

Entry = TypeVar("Entry")
Single = TypeVar("Single")
Several = TypeVar("Several")


class OneOrMany(Protocol[P, One, Many, OtherKey]):
    """A function with the parameters `P`, which also takes a key of the type `OtherKey`.

    A `ParamSpec` cannot single out a keyword, so the calls that it does not describe have their options unchecked.
    """

    __name__: str

    @overload
    def __call__(self, *data: ArrayLike, method: SeveralNames, **options: object) -> Many: ...
    @overload
    def __call__(self, *data: ArrayLike, estimator: list[Entry] | tuple[Entry, ...], **options: object) -> Many: ...
    @overload
    def __call__(self, *data: P.args, **options: P.kwargs) -> One: ...
    @overload
    def __call__(self, *data: ArrayLike, key: OtherKey, **options: object) -> One: ...


class one_or_many(Generic[Single, Several]):
    """A decorator that changes only the function's declared type."""

    def __init__(self, one: type[Single], many: type[Several]) -> None: ...

    def __call__(self, function: Callable[P, Single | Several]) -> OneOrMany[P, Single, Several, Never]:
        return cast("OneOrMany[P, Single, Several, Never]", function)
