"""What things are. The aliases that need a protocol's class stand beside it: `StatisticLike`, `PlanLike`, ..."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import jax
import numpy as np
import numpy.typing as npt
from jax import Array

T = TypeVar("T")

# A pytree whose leaves are of one type.
Tree: TypeAlias = T | Sequence["Tree[T]"] | Mapping[Any, "Tree[T]"]

# A concrete or traced array, and what may stand for one of no dimensions.
AnyArray: TypeAlias = Array | np.ndarray
Numeric: TypeAlias = AnyArray | np.generic | float

# The value of a statistic, or a figure in its shape. Most give one array, but a user's function may give any
# pytree, which no checker can follow. The last member lets callers index it without a cast.
Value: TypeAlias = AnyArray | Any

# Data as the engine holds it: one array, a tuple of arguments, or named columns.
Arrays: TypeAlias = Tree[AnyArray]


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Iterable[Hashable]: ...

    def to_numpy(self) -> np.ndarray: ...


# Data as a user gives it.
Data: TypeAlias = Tree[npt.ArrayLike | Frame]

# One probability, or several.
Level: TypeAlias = Numeric | Sequence[float]

# A typed JAX key, and what the NumPy face makes one from.
Key: TypeAlias = Array
Seed: TypeAlias = int | np.integer | AnyArray | np.random.Generator | np.random.RandomState | None

Devices: TypeAlias = Literal["all", "local"] | int | jax.Device | Sequence[jax.Device] | None

# A user's function of the data, with an argument for each entry of a tuple.
DataFunction: TypeAlias = Callable[..., Value]
