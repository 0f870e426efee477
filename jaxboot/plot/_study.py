"""Pictures of a study."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from jaxboot._base import checks
from jaxboot._base.types import AnyArray
from jaxboot.plot import _measures, _zip
from jaxboot.plot._axes import Component, component_number
from jaxboot.plot._rows import MOST_PANELS, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The column that each kind rests on.
_KINDS = {"coverage": "coverage", "zip": "coverage", "tails": "miss_low", "width": "mean_width", "bias": "bias"}


class Study(Protocol):
    """The result of a study, from `jaxboot` or `jaxboot.core`."""

    @property
    def table(self) -> Mapping[str, AnyArray]: ...

    def records(self, count: int, /, **cell: object) -> Mapping[str, AnyArray]: ...


def study(
    study: Study,
    x: str | None = None,
    *,
    kind: str | None = None,
    y: str | None = None,
    where: Mapping[str, object] | None = None,
    component: Component = None,
    facets: str | Sequence[str] | None = None,
    count: int = 500,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a study's coverage or rejection rate with 95% error bars and the nominal level, and return the axes.

    Each method has a colour and a marker. Of several panels the first is returned, and its `figure` holds them all.

    Args:
        x: The grid variable along the bottom, or "method", "level" or "alpha". The default is the first that varies.
        kind: Another picture. "tails" shows the misses on each side, "width" the mean width and "bias" the bias.
            "zip" draws single intervals in order of |estimate − truth|/width, in a panel for each row of the table.
        y: Another column to draw, such as "rmse" or "failed".
        where: The rows to keep, as a value or a list for each column: `{"n": 10, "method": ["bca", "t"]}`.
        component: For a vector statistic, the place or the name of the one to draw. The default is all.
        facets: The columns whose values get panels; the others get lines. The default is all that vary but `x`,
            the method and the level, or none if `ax` is given.
        count: How many data sets a zip plot shows. They are simulated again.
        ax: The axes to draw on. The default is a new figure.

    >>> result = jb.coverage(lambda key: jax.random.normal(key, (20,)), "mean", truth=0.0, key=0)
    >>> jb.plot.study(result).get_ylabel()
    'coverage'
    """
    table = getattr(study, "table", None)
    if not (isinstance(table, dict) and "n_datasets" in table):
        raise TypeError(f"study must be the result of coverage, evaluate or power, not a {type(study).__name__}.")
    rows = Rows.of(table)
    if component is not None:
        names = list(dict.fromkeys(rows.texts("component"))) if "component" in table else [""]
        chosen = names[component_number(component, names)]
        rows = rows.where("component", chosen) if "component" in table else rows
    for name, wanted in dict(where or {}).items():
        rows = rows.where(name, wanted)
    kind = None if kind is None else checks.choice("kind", kind, _KINDS)
    y = _measure(rows, kind, y)
    known = ~np.isnan(rows.columns[rows.own(y)])  # a table may mix intervals, tests and bare estimates
    rows = rows.take(known) if known.any() else rows
    if kind == "zip":
        if x is not None or facets is not None:
            raise ValueError("kind='zip' has a panel for each row, and takes no x or facets. Choose rows with where.")
        return _zip.draw(rows, study.records, checks.whole("count", count), ax)

    method, level = rows.own("method"), rows.level()
    if y in _measures.OF_ESTIMATES and x not in (method, level):
        rows = _once(rows, y, [method, level])
    if x is None:
        x = next((name for name in rows.varying() if name != method), method)
    elif x in _KINDS and x not in rows.keys:
        raise ValueError(f"x={x!r} is not a variable of this study. Did you mean kind={x!r}?")
    rows.require("x", x)
    if facets is None:
        facets = [name for name in rows.varying() if name not in (x, method, level)]
        facets = facets if ax is None and len(set(rows.labels(facets))) <= MOST_PANELS else []
    facets = [facets] if isinstance(facets, str) else list(facets)
    for name in facets:
        rows.require("facets", name)
    return _measures.draw(rows, x, "tails" if kind == "tails" else y, facets, ax)


def _measure(rows: Rows, kind: str | None, y: str | None) -> str:
    """The column to draw."""
    present = {name: values for name in _measures.MEASURES if (values := rows.figure(name)) is not None}
    usable = [name for name, values in present.items() if not np.isnan(values).all()]
    if kind is None:
        return usable[0] if y is None else checks.choice("y", y, present)
    if y is not None:
        raise ValueError(f"kind={kind!r} and y={y!r} both say what to draw. Pass one of them.")
    if _KINDS[kind] not in usable:
        raise ValueError(
            f"kind={kind!r} needs the column {_KINDS[kind]!r}, for which these rows have no values. "
            f"Pass y= one of {', '.join(map(repr, usable))}."
        )
    return _KINDS[kind]


def _once(rows: Rows, y: str, names: list[str]) -> Rows:
    """Without the columns among `names` that make no difference, as when several methods share one estimate."""
    for name in (name for name in names if name in rows.varying()):
        others = rows.labels([other for other in rows.keys if other != name])
        _, first, places = np.unique(others, return_index=True, return_inverse=True)
        values = rows.columns[rows.own(y)]
        if len(first) < len(values) and np.array_equal(values, values[first][places]):
            rows = rows.take(np.sort(first))
    return rows
