"""Pictures of a bootstrap's replicates."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base import backend, checks
from jaxboot._base.components import Structure, host_flatten
from jaxboot._base.types import Level
from jaxboot._compile.staging import staged
from jaxboot._inference.arguments import ManyMethods
from jaxboot._inference.bootstrap import Bootstrap
from jaxboot._inference.results import Interval
from jaxboot._inference.task import Task
from jaxboot._resamples import Draws, NewData, n_rows
from jaxboot.methods._method import MethodLike
from jaxboot.plot._axes import GUIDE, Component, axes, colour, component_number, dashes, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("histogram", "ecdf", "qq", "jackknife")
_QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
_MOST_POINTS = 2000
_MOST_CELLS = 10**9  # of the table that says which rows each resample lacks


def bootstrap(
    fit: Bootstrap,
    kind: str = "histogram",
    *,
    component: Component = None,
    method: MethodLike | ManyMethods | None = None,
    level: Level = 0.95,
    side: str = "two-sided",
    bins: int | str | Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the finite replicates of a `Bootstrap`, and return the axes. `fit.plot(kind)` does the same.

    Args:
        kind: "histogram" or "ecdf", each with the estimate and the limits; "qq", against normal quantiles; or
            "jackknife", the jackknife-after-bootstrap plot (Efron 1992), which shows for each row the quantiles
            of the replicates whose resamples lack it.
        component: For a vector statistic, the place or the printed name of the one to draw.
        method: The method of the limits, or a list of them; `[]` draws none. The default is "bca", or
            "percentile" under a plan that does not allow BCa.
        level, side: As for `interval`.
        bins: The histogram's bins, as matplotlib takes them.
        ax: The axes to draw on. The default is a new figure.

    >>> fit = jb.bootstrap(jb.datasets.manly(), "mean", key=0)
    >>> jb.plot.bootstrap(fit, "qq").get_xlabel()
    'standard normal quantile'
    """
    if not isinstance(fit, Bootstrap):
        raise TypeError(f"fit must be the result of jaxboot.bootstrap, not a {type(fit).__name__}.")
    kind = checks.choice("kind", kind, _KINDS)
    names = Structure.of(fit.estimate).names()
    k = component_number(component, names)
    replicates = host_flatten(fit.replicates, 1)[:, k].astype(float)
    finite = np.isfinite(replicates)
    if not finite.any():
        raise ValueError("No replicate is finite, so there is nothing to draw. Check the data and the statistic.")
    values, name = replicates[finite], literal(f"replicate of {names[k]}" if names[k] else "replicate")
    if kind == "jackknife":
        ax = _after_bootstrap(values, _absent(fit)[finite], _row_labels(fit), name, ax)
    elif kind == "qq":
        ax = _normal_quantiles(np.sort(values), name, axes(ax))
    else:
        intervals = _intervals(fit, method, level, side)
        ax = axes(ax)
        if kind == "histogram":
            _histogram(values, bins, ax)
        else:
            ax.ecdf(values, color="0.45")
            ax.set_ylabel("share of replicates at or below")
        ax.axvline(host_flatten(fit.estimate)[k], color="black", linewidth=1.2, label="estimate")
        _limits(intervals, k, ax)
        ax.set_xlabel(name)
        legend(ax)
    if not finite.all():
        ax.set_title(f"not finite, and left out: {np.sum(~finite):,}", loc="right", fontsize="small")
    return ax


def _intervals(
    fit: Bootstrap, method: MethodLike | ManyMethods | None, level: Level, side: str
) -> Mapping[str, Interval]:
    if method is None:
        try:
            return fit.interval(["bca"], level=level, side=side)
        except ValueError:  # the plan has no jackknife; any other fault is raised again below
            method = "percentile"
    methods = [method] if isinstance(method, str) or not isinstance(method, Sequence | Mapping) else method
    return fit.interval(methods, level=level, side=side) if methods else {}


def _limits(intervals: Mapping[str, Interval], k: int, ax: "Axes") -> None:
    for number, (name, interval) in enumerate(intervals.items()):
        levels = np.atleast_1d(interval.level)
        ends = [host_flatten(end, np.ndim(interval.level)).reshape(len(levels), -1)[:, k] for end in interval]
        for row, level in enumerate(levels):
            label = literal(f"{100 * level:.6g}% {name}")
            for limit in (end[row] for end in ends if np.isfinite(end[row])):
                ax.axvline(limit, color=colour(number), linestyle=dashes(1 + (row + number) % 3), label=label)
                label = ""


def _histogram(values: np.ndarray, bins: int | str | Sequence[float] | None, ax: "Axes") -> None:
    ax.set_ylabel("resamples")
    if bins is not None:
        ax.hist(values, bins, color="0.75")
        return
    # A few wild replicates, as a ratio has, would squeeze all the rest into one bar.
    low, high = np.quantile(values, [0.01, 0.99])
    inside = values[(values >= 2 * low - high) & (values <= 2 * high - low)] if high > low else values
    if len(inside) < len(values):
        ax.set_title(f"beyond the bars: {len(values) - len(inside):,}", loc="left", fontsize="small")
    ax.hist(inside, list(_edges(inside)), color="0.75")


def _edges(values: np.ndarray) -> np.ndarray:
    """Replicates on a lattice get bins of a whole number of steps, or the bars would show a false comb."""
    low, high = values.min(), values.max()
    if high - low <= 1e-13 * abs(high):
        return low + np.array([-0.005, 0.005]) * (abs(low) or 1)
    count = int(np.clip(2 * len(values) ** (1 / 3), 10, 100))
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-6 * (high - low)]
    step = gaps.min(initial=high - low)
    if high - low > 2000 * step or not np.allclose(gaps / step, np.round(gaps / step), rtol=0, atol=0.01):
        return np.linspace(low, high, count + 1)
    width = step * np.ceil((high - low) / step / count)
    return low - step / 2 + width * np.arange(np.ceil((high - low + step / 2) / width) + 1)


def _normal_quantiles(ordered: np.ndarray, name: str, ax: "Axes") -> "Axes":
    from scipy.special import ndtri

    z = ndtri(np.arange(1, len(ordered) + 1) / (len(ordered) + 1))
    # Evenly spaced in z, so that thinning a long run keeps its tails.
    shown = np.unique(np.searchsorted(z, np.linspace(z[0], z[-1], _MOST_POINTS)))
    shown = shown if len(z) > _MOST_POINTS else np.arange(len(z))
    ax.plot(z[shown], ordered[shown], ".", color=colour(0), markersize=3, label="replicates")
    ax.plot(z[[0, -1]], ordered.mean() + ordered.std() * z[[0, -1]], **GUIDE, label="normal of the same mean and SD")
    ax.set(xlabel="standard normal quantile", ylabel=name)
    legend(ax)
    return ax


def _sizes(fit: Bootstrap) -> list[int]:
    return [n_rows(sample) for sample in fit._plan.samples(fit._data)] if fit._plan.has_rows else []


def _row_labels(fit: Bootstrap) -> list[str]:
    sizes = _sizes(fit)
    return [f"{sample}:{row}" if len(sizes) > 1 else str(row) for sample, n in enumerate(sizes) for row in range(n)]


def _absent(fit: Bootstrap) -> np.ndarray:
    """Whether each resample lacks each row."""
    if fit.n_resamples * sum(_sizes(fit)) > _MOST_CELLS:
        raise ValueError(f"kind='jackknife' allows rows × resamples up to {_MOST_CELLS:,}. Lower n_resamples.")
    with jax.enable_x64(backend.current().float64):
        return np.asarray(staged(_absences, fit._draws(), tuple(_sizes(fit))))


def _absences(task: Task, sizes: tuple[int, ...]) -> Array:
    def one(draws: Draws | NewData) -> Array:
        if isinstance(draws, NewData):
            raise ValueError(
                f"kind='jackknife' needs resamples made of the data's rows, but plan {type(task.plan).__name__} "
                "makes new data. Try kind='qq'."
            )
        return jnp.concatenate([draw.counts(n, np.float32) == 0 for draw, n in zip(draws, sizes, strict=True)])

    return task.resampling().each(one)


def _after_bootstrap(values: np.ndarray, absent: np.ndarray, rows: list[str], name: str, ax: "Axes | None") -> "Axes":
    fewest = absent.sum(axis=0).min()
    if fewest < 10:
        raise ValueError(
            f"kind='jackknife' needs at least 10 resamples without each row, but one row has {fewest}. "
            "Raise n_resamples, or use a plan that leaves rows out."
        )
    means, quantiles = np.empty(len(rows)), np.empty((len(rows), len(_QUANTILES)))
    for row, lacking in enumerate(absent.T):
        means[row] = values[lacking].mean()
        quantiles[row] = np.quantile(values[lacking], _QUANTILES) - means[row]
    influence = (means.mean() - means) / (means.std() or 1)
    order, ax = np.argsort(influence), axes(ax)
    for j, p in reversed(list(enumerate(_QUANTILES))):
        ax.axhline(np.quantile(values, p) - values.mean(), **GUIDE)
        line = influence[order], quantiles[order, j]
        ax.plot(*line, ".-", color=colour(j), linewidth=0.8, markersize=4, label=f"{p:.0%}")
    placed: list[float] = []
    for row in np.argsort(-np.abs(influence))[:5]:
        if all(abs(influence[row] - other) > np.ptp(influence) / 12 for other in placed):
            placed.append(influence[row])
            point = influence[row], quantiles[row, -1]
            ax.annotate(rows[row], point, (0, 5), textcoords="offset points", ha="center", fontsize="small")
    ax.margins(y=0.1)
    ax.set(xlabel="standardised influence of the row left out", ylabel=f"{name}, centred")
    ax.legend(title="quantile", fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
