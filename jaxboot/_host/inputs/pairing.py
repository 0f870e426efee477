"""Data whose rows may be related otherwise than a call takes them to be."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Protocol, cast

from jaxboot._host.inputs.arrays import is_collection, is_frame


class Index(Protocol):
    """The labels of a pandas object's rows."""

    def equals(self, other: object) -> bool: ...
    def __iter__(self) -> Iterator[Hashable]: ...


def indexes(value: object) -> list[Index]:
    """Those of a pandas object, or of all in a tuple or a list."""
    parts = value if isinstance(value, tuple | list) and value and is_collection(value[0]) else [value]
    found = [getattr(part, "index", None) for part in parts]
    return [index for index in found if index is not None and hasattr(index, "equals")]


def reordered(data: object, of_labels: Iterable[object] = ()) -> list[str]:
    """A note if paired columns, or they and the labels of their rows, have one pandas index in different orders."""
    own = indexes(tuple(data.values()) if isinstance(data, dict) else data)
    found = [*own, *cast(Iterable[Index], of_labels)]
    for place, index in enumerate(found[1:], 1):
        if not index.equals(found[0]) and set(index) == set(found[0]):
            return [
                f"{'The entries of data' if place < len(own) else 'The data and the labels of its rows'} have the "
                "same pandas index in different orders, and rows are matched by position. "
                "Take them from one frame, or pass .to_numpy() of each if the positions are right."
            ]
    return []


def taken_apart(data: object, cure: str) -> list[str]:
    """A note if columns that are taken for independent samples came as one frame."""
    note = f"The columns of this frame were taken for independent samples. If each row belongs together, pass {cure}."
    return [f"{note} If not, pass the columns as a tuple."] * is_frame(data)
