"""What regressions share: predictors by position or by name, an intercept, and the refusal of collinear columns."""

import math
from collections.abc import Hashable
from typing import ClassVar

import jax
import numpy as np
from jax import Array

from jaxboot._base import checks
from jaxboot._base.components import Structure, host_flatten
from jaxboot._base.types import AnyArray, Arrays, Data, Value
from jaxboot.stats._shapes import representable, two_samples
from jaxboot.stats._statistic import RowWeights, Structured


class Coefficients(Structured):
    """The coefficients of a model of y on the columns of x, for data (x, y)."""

    intercept: bool = True
    default_plan: ClassVar[str] = "paired"

    def __post_init__(self) -> None:
        self._set(intercept=checks.boolean("intercept", self.intercept))

    def __call__(self, *data: Data, weights: RowWeights = None, intercept: bool | None = None) -> Value:
        statistic = self if intercept is None else type(self)(intercept)
        if data and hasattr(frame := data[0], "columns"):  # a frame
            data = ({name: frame[name] for name in frame.columns}, *data[1:])  # type: ignore[index]
        return Structured.__call__(statistic, *data, weights=weights) if data else statistic

    def arrange(self, data: Arrays) -> tuple[Arrays, AnyArray]:
        name = type(self).__name__.lower()
        x: Arrays
        if type(data) is tuple and len(data) == 2 and isinstance(data[1], dict) and len(data[1]) > 1:
            raise ValueError(f"statistic {name!r} takes (x, y), the predictors first, but y has several columns.")
        if type(data) is tuple and len(data) == 2 and isinstance(data[0], dict) and data[0]:
            x, y = representable(self._named(data[0])), two_samples((data[1], data[1]), name)[1]
        else:
            x, y = two_samples(data, name)
        shapes = [leaf.shape for leaf in jax.tree.leaves(x)]
        if y.ndim != 1 or any(len(shape) not in (1, 2) for shape in shapes):
            raise ValueError(f"statistic {name!r} takes a matrix x and a vector y, not {shapes[0]} and {y.shape}.")
        count = sum(math.prod(shape[1:]) for shape in shapes) + self.intercept
        if any(shape[0] != len(y) for shape in shapes) or len(y) < count:
            raise ValueError(f"{name!r} needs paired rows, and at least {count} of them to fit {count} coefficients.")
        return x, y

    def _named(self, x: dict[Hashable, Arrays]) -> dict[str, Arrays]:
        """JAX sorts a dict's keys, so names must be text to stand beside "intercept"."""
        named = {str(name): column for name, column in x.items()}
        if len(named) < len(x):
            raise ValueError(f"x has several columns of one name among {list(x)}. Rename them.")
        if self.intercept and "intercept" in named:
            name = type(self).__name__.lower()
            raise ValueError(
                f"x has a column named 'intercept', and {name!r} adds one. "
                f"Drop or rename it, or pass stats.{name}(intercept=False)."
            )
        return named

    def _labelled(self, coefficients: Array, x: Arrays) -> Value:
        """The coefficients under the names of the columns, where those have names."""
        if not isinstance(x, dict):
            return coefficients
        slopes = Structure.of(x).without_leading(1).restore(coefficients[self.intercept * 1 :])
        return {"intercept": coefficients[0], **slopes} if self.intercept else slopes

    def _check(self, data: Arrays) -> None:
        x, name = self.arrange(data)[0], type(self).__name__.lower()
        columns = host_flatten(x, 1)
        names = [f"x[:, {j}]" for j in range(columns.shape[1])] if np.ndim(jax.tree.leaves(x)[0]) > 1 else ["x"]
        if isinstance(x, dict):
            names = [f"x[{label!r}]" for label in Structure.of(x).without_leading(1).names()]
        if found := _dependency(columns, self.intercept):
            redundant, others, constant = found
            parts = [names[j] for j in others] + ["the intercept"] * constant
            if others:
                cause = f"is collinear with {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}"
            else:
                cause = f"is constant, like the intercept that {name!r} adds" if constant else "is all zeros"
            cure = f", or pass stats.{name}(intercept=False)" * constant
            raise ValueError(
                f"{names[redundant]} {cause}, so its coefficient is not determined. Drop that column{cure}."
            )


def _dependency(x: np.ndarray, intercept: bool) -> tuple[int, list[int], bool] | None:
    """The first column that earlier ones determine, if any: its number, theirs, and whether the intercept is one."""
    eps, (n, p) = np.finfo(float).eps, x.shape
    x = x.astype(float)
    x /= np.where(x.any(axis=0), np.abs(x).max(axis=0), 1)
    centre = (x[0] + (x - x[0]).mean(axis=0)) * intercept
    triangle = np.linalg.qr(x - centre, mode="r") / n**0.5
    spread = np.linalg.norm(triangle, axis=0)
    rounding = eps * (1 + 32 * spread)
    for j in range(p):
        mix = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        if abs(triangle[j, j]) <= rounding[j] + np.abs(mix) @ rounding[:j]:
            others = np.abs(mix) * spread[:j] > 1e-6 * spread[j] + rounding[j]
            return j, np.flatnonzero(others).tolist(), bool(abs(centre[j] - mix[others] @ centre[:j][others]) > 1e-6)
    return None
