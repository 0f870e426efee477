"""Pictures of how often a procedure is right."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxboot._base import checks
from jaxboot._base.table import cell
from jaxboot._problems.counts import binomial
from jaxboot.plot._axes import DASHES, GUIDE, axes, component_number, legend, literal, wilson_bars

_FIGURES = ("coverage", "rejection_rate", "miss_low", "miss_high", "mean_width", "failed", "unbounded", "flagged")
_MARKERS = "os^Dv<>ph"

Columns = dict[str, np.ndarray]


def study(
    study: Any,
    x: str | None = None,
    *,
    y: str | None = None,
    where: Mapping[str, Any] | None = None,
    component: Any = None,
    ax: Any = None,
) -> Any:
    """Draw a study's coverage or rejection rate with 95% error bars and the nominal level, and return the axes.

    Each method has a colour. Each combination of the other columns that vary has a line of its own.

    Args:
        x: The grid variable along the bottom, or "method", "level" or "alpha". The default is the first that varies.
        y: Another column to draw, such as "mean_width" or "miss_low".
        where: The rows to keep, as a value or a list for each column: `{"n": 10, "method": ["bca", "t"]}`.
        component: For a vector statistic, the place or the name of the one to draw. The default is all.
        ax: The axes to draw on. The default is a new figure.

    >>> result = jb.coverage(lambda key: jax.random.normal(key, (20,)), "mean", truth=0.0, key=0)
    >>> jb.plot.study(result).get_ylabel()
    'coverage'
    """
    if not isinstance(getattr(study, "table", None), dict):
        raise TypeError(f"study must be the result of coverage, evaluate or power, not a {type(study).__name__}.")
    table = {name: np.asarray(values) for name, values in study.table.items()}
    level = "level" if "coverage" in table else "alpha"
    keys = list(table)[: list(table).index("n_datasets")]
    where = dict(where or {})
    if component is not None:
        names = list(dict.fromkeys(map(str, table.get("component", [""]))))
        chosen = names[component_number(component, names)]
        where |= {"component": chosen} if "component" in table else {}
    table = _selected(table, keys, where)
    texts = {name: [_spelled(value) for value in table[name]] for name in keys}
    varying = [name for name in keys if len(set(texts[name])) > 1]
    if x is None:
        x = next((name for name in varying if name != "method"), "method")
    elif x not in keys:
        raise ValueError(f"x={x!r} is not a variable of this study. The choices are {', '.join(map(repr, keys))}.")
    figures = [name for name in _FIGURES if name in table]
    y = figures[0] if y is None else checks.choice("y", y, figures)

    ax = axes(ax)
    others = [name for name in varying if name not in (x, "method")]
    methods = texts["method"] if x != "method" and "method" in varying else [""] * len(table[y])
    rests = [", ".join(f"{name}={texts[name][row]}" for name in others) for row in range(len(methods))]
    series = list(dict.fromkeys(zip(methods, rests, strict=True)))
    places, numeric = _places(table[x], texts[x], ax)
    bars = _error_bars(table, y)
    for number, (method, rest) in enumerate(series):
        rows = np.flatnonzero((np.array(methods) == method) & (np.array(rests) == rest))
        rows = rows[np.argsort(places[rows], kind="stable")]
        style = list(dict.fromkeys(rests)).index(rest)
        shift = 0 if numeric else 0.5 * (number - (len(series) - 1) / 2) / len(series)
        ax.errorbar(
            places[rows] + shift,
            table[y][rows],
            bars[:, rows],
            color=f"C{list(dict.fromkeys(methods)).index(method) if method else style}",
            marker=_MARKERS[style % len(_MARKERS)],
            linestyle=DASHES[style % len(DASHES)] if numeric else "none",
            markersize=4,
            capsize=2,
            label=literal(", ".join(filter(None, [method, rest]))),
        )
    levels: Any = np.unique(table[level][np.isfinite(table[level])]) if y == figures[0] else []
    if x == level and len(levels) > 1:
        ax.plot(levels, levels, **GUIDE, label="nominal")
    else:
        for number, nominal in enumerate(levels):
            ax.axhline(nominal, **GUIDE, label="" if number else "nominal")
    ax.set(xlabel=literal(x), ylabel=y.replace("_", " "))
    legend(ax)
    return ax


def _spelled(value: Any) -> str:
    return cell(value, 10)


def _selected(table: Columns, keys: list[str], where: dict[str, Any]) -> Columns:
    for name, wanted in where.items():
        if name not in keys:
            raise ValueError(f"where names {name!r}, which is none of {', '.join(map(repr, keys))}.")
        keep = np.zeros(len(table[name]), bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            if table[name].dtype.kind == "f" and not isinstance(value, str):
                match = np.isclose(table[name], value, rtol=1e-6, atol=0)  # a level may have been float32
            else:
                match = np.array([own == value or _spelled(own) == _spelled(value) for own in table[name].tolist()])
            if not match.any():
                present = ", ".join(dict.fromkeys(map(_spelled, table[name])))
                raise ValueError(f"where: no row has {name}={value!r}. The values are {present}.")
            keep |= match
        table = {column: values[keep] for column, values in table.items()}
    return table


def _places(values: np.ndarray, texts: list[str], ax: Any) -> tuple[np.ndarray, bool]:
    """Each row's place along the bottom, which is set up here, and whether that is a scale of numbers."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        labels = list(dict.fromkeys(texts))
        slant = {"rotation": 30, "ha": "right"} if max(map(len, labels)) * len(labels) > 60 else {}
        ax.set_xticks(range(len(labels)), [literal(label) for label in labels], **slant)
        ax.set_xlim(-0.5, len(labels) - 0.5)
        return np.array([labels.index(text) for text in texts]), False
    distinct = np.unique(values)
    if len(distinct) > 2 and distinct[0] > 0:
        steps, ratios = np.diff(distinct), np.diff(np.log(distinct))
        if distinct[-1] >= 4 * distinct[0] and ratios.max() / ratios.min() < steps.max() / steps.min():
            ax.set_xscale("log")
    if len(distinct) <= 10:
        ax.set_xticks(distinct, [cell(value) for value in distinct])
        ax.set_xticks([], minor=True)
    return values, True


def _error_bars(table: Columns, y: str) -> np.ndarray:
    if y != "mean_width":
        return wilson_bars(table[y], table["n_datasets"])
    bounded = np.maximum(table["n_datasets"] * (1 - table["failed"] - table["unbounded"]), 1)
    return np.tile(1.96 * table["width_sd"] / np.sqrt(bounded), (2, 1))


def binomial_coverage(
    trials: int, *, p: Any = None, method: Any = "smoothed", level: float = 0.95, ax: Any = None, **options: Any
) -> Any:
    """Draw the exact coverage of `binomial_interval` against the true rate, a sawtooth, and return the axes.

    `p` gives the rates, which by default span 0 to 1. `method` may be a list. `side` and `boundary` are as for
    `jaxboot.binomial_coverage`.

    >>> jb.plot.binomial_coverage(20, method="wilson").get_xlabel()
    'p'
    """
    trials = checks.whole("trials", trials, most=2**53)
    p = np.linspace(0, 1, 2001)[1:-1] if p is None else np.unique(checks.probability("p", np.ravel(p), closed=True))
    if np.ndim(level):
        raise ValueError("level must be one number. For several, draw each on the same ax.")
    methods = method if isinstance(method, list | tuple) else [method]
    with jax.enable_x64(True):
        curves = binomial.binomial_coverage(p, trials, method=list(methods), level=level, **options)
    ax = axes(ax)
    for name, curve in curves.items():
        ax.plot(p, curve, linewidth=1, label=name)
    ax.axhline(level, **GUIDE, label="nominal")
    ax.set(xlabel="p", ylabel="coverage", title=f"{trials:,} trials")
    legend(ax)
    return ax
