"""The rows of a study's table that a plot shows, and their panels."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxboot._base.table import cell
from jaxboot._base.types import AnyArray
from jaxboot.plot._axes import axes, figure, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 36


class Rows(NamedTuple):
    """Columns, of which the `keys` say which row is which. The rest are figures."""

    columns: dict[str, np.ndarray]
    keys: list[str]

    @classmethod
    def of(cls, table: Mapping[str, AnyArray]) -> "Rows":
        return cls(
            {name: np.asarray(values) for name, values in table.items()}, [*table][: [*table].index("n_datasets")]
        )

    def own(self, name: str) -> str:
        """What the study calls its column `name`, which has a prime if the grid took the name."""
        return name + "'" if name + "'" in self.columns else name

    def figure(self, name: str) -> np.ndarray | None:
        return None if self.own(name) in self.keys else self.columns.get(self.own(name))

    def level(self) -> str:
        """The column of the intervals' levels, or in a study of tests that of their alphas."""
        return self.own("alpha" if self.figure("coverage") is None else "level")

    def texts(self, name: str) -> list[str]:
        """A column in words. The level of a bare estimate has none."""
        values = self.columns[name]
        texts = [cell(value, 6 if values.dtype == np.float32 else 10) for value in values]
        return ["" if text == "nan" and name == self.level() else text for text in texts]

    def labels(self, names: Sequence[str]) -> list[str]:
        """Each row's values of these columns, in words."""
        bare = self.own("method"), "statistic"
        parts = [
            [text if name in bare or not text else f"{name}={text}" for text in self.texts(name)] for name in names
        ]
        return [", ".join(filter(None, row)) for row in zip(*parts, strict=True)] or [""] * len(
            self.columns["n_datasets"]
        )

    def varying(self) -> list[str]:
        return [name for name in self.keys if len({*self.texts(name)} - ({""} if name == self.level() else set())) > 1]

    def take(self, rows: np.ndarray) -> "Rows":
        return self._replace(columns={name: values[rows] for name, values in self.columns.items()})

    def require(self, argument: str, name: object) -> None:
        if name not in self.keys:
            listed = ", ".join(map(repr, self.keys))
            raise ValueError(
                f"{argument} names {name!r}, which is not a variable of this study. The choices are {listed}."
            )

    def where(self, name: str, wanted: object) -> "Rows":
        self.require("where", name)
        values, texts = self.columns[name], self.texts(name)
        keep = np.zeros(len(values), bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            if values.dtype.kind == "f" and not isinstance(value, str):
                match = np.isclose(values, np.asarray(value), 1e-6, 0, equal_nan=True)  # a level may be float32
            else:
                pairs = zip(values.tolist(), texts, strict=True)
                match = np.array(
                    [np.array_equal(own, np.asarray(value)) or text == cell(value, 10) for own, text in pairs]
                )
            if not match.any():
                raise ValueError(
                    f"where: no row has {name}={value!r}. The values are {', '.join(dict.fromkeys(texts))}."
                )
            keep |= match
        return self.take(keep)


def panels(rows: Rows, names: Sequence[str], ax: "Axes | None", share_y: bool) -> list[tuple["Axes", np.ndarray]]:
    """Titled axes for each combination of these columns, and the numbers of the rows that belong there."""
    titles = np.array(rows.labels(names))
    distinct = list(dict.fromkeys(titles))
    if len(distinct) == 1:
        return [(axes(ax), np.arange(len(titles)))]
    if ax is not None or len(distinct) > MOST_PANELS:
        room = f"the limit is {MOST_PANELS}" if ax is None else "ax is one"
        raise ValueError(
            f"This plot needs {len(distinct)} panels, for the values of {', '.join(names)}, but {room}. "
            f"Keep fewer rows, as with where={{{names[0]!r}: {rows.columns[names[0]].tolist()[0]!r}}}."
        )
    across = len(set(rows.texts(names[-1])))
    if across > 4 or len(distinct) % across:
        across = 3
    down = math.ceil(len(distinct) / across)
    page = figure((1.2 + 2.8 * across, 0.4 + 2.5 * down))
    found: list[tuple[Axes, np.ndarray]] = []
    for place, title in enumerate(distinct):
        panel = page.add_subplot(down, across, place + 1, sharey=found[0][0] if found and share_y else None)
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_title(literal(title), fontsize="medium", wrap=True)
        found.append((panel, np.flatnonzero(titles == title)))
    return found
