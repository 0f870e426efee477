"""`numpy_twin` for a problem that takes one method or several."""

from collections.abc import Callable, Sequence
from typing import Any, Never, TypeAlias, overload

import numpy as np
from jax import Array

from jaxboot._base.types import Seed
from jaxboot._host.face import numpy_twin
from jaxboot._inference.results import Interval, Intervals
from jaxboot._problems.signatures import OneOrMany, P

Check: TypeAlias = Callable[[dict[str, Any]], None]


@overload
def twin(
    function: OneOrMany[P, Interval, Intervals, Never], arrays: Sequence[str], check: Check
) -> OneOrMany[P, Interval, Intervals, Seed]: ...
@overload
def twin(
    function: OneOrMany[P, Array, dict[str, Array], Never], arrays: Sequence[str], check: Check
) -> OneOrMany[P, np.ndarray, dict[str, np.ndarray], Never]: ...
def twin(function: Callable[..., object], arrays: Sequence[str], check: Check) -> object:
    """The twin, which a type checker knows to take any seed and to give NumPy's arrays."""
    return numpy_twin(function, arrays, check)
