"""Whether saved work belongs to this study, judged by its settings and by computing a little of it again."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxboot._runner.checkpoint.state import CellState, listed
from jaxboot._runner.program import CellProgram
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.scoring import Tally
from jaxboot.random._cipher import STREAM_VERSION

# Simulating is cheap, so many data sets vouch for the simulator: the first few may all miss a rare event.
_MOST_DATASETS, _MOST_VALUES, _BLOCKS = 2**16, 2**21, 16
_WITNESSES = 6
# As a share of the spread between data sets: far above rounding, and far below what a study can detect.
_TOLERANCE = 1e-5
_IN_WORDS = {"events": "list of events", "stream_version": "stream version", "grid_names": "list of grid names"}


def describe(settings: Settings, key: Array) -> dict[str, Any]:
    """The settings that a checkpoint must share with a run."""
    high, low = np.asarray(jax.random.key_data(key)).tolist()
    options = {name: getattr(settings.procedure, name, None) for name in ("n_resamples", "side")}
    return {
        "events": list(settings.scorer.events),
        "stream_version": STREAM_VERSION,
        "key": high << 32 | low,
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "grid_names": sorted(settings.cells[0]),
    } | {name: value for name, value in options.items() if type(value) in (int, str)}


def setting_differences(saved: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for name in now:
        if name in saved and saved[name] != now[name]:
            yield f"its {_IN_WORDS.get(name, name)} is {saved[name]!r}, not {now[name]!r}"


def wants_evidence(work: CellState, n_datasets: int) -> bool:
    """Whether the cell has no evidence, or less than a study of this size gets."""
    return work.evidence is None or work.evidence["asked"] < min(n_datasets, _MOST_DATASETS)


def gather(worker: CellProgram) -> dict[str, Any]:
    """The evidence by which a later run will know this cell."""
    asked = min(worker.settings.n_datasets, _MOST_DATASETS)
    data = worker.data(asked, _MOST_VALUES, _WITNESSES)
    numbers = _unlike(data)
    return {
        "asked": asked,
        "n_datasets": len(data[0]) if data else 0,
        "data": [{"size": leaf.shape[1], "sums": listed(_sums(leaf)[0])} for leaf in data],
        "truth": listed(_truth(worker)),
        "witnesses": numbers,
        "results": listed([next(worker.pieces(r, r + 1)).witness for r in numbers]),
    }


def gather_later(worker: CellProgram, work: CellState) -> dict[str, Any]:
    """`gather` for a finished cell, whose functions may have read variables that have changed since."""
    then = work.marks[min(work.marks)]
    now = functools.reduce(Tally.merge, (piece.tally for piece in worker.pieces(0, min(work.marks))))
    if not (np.array_equal(then.counts, now.counts) and np.allclose(then.mean_width, now.mean_width, _TOLERANCE, 0)):
        raise ValueError(
            "The study's functions no longer give its results, so something that they read has changed. "
            "Save a study before that, or run it with checkpoint=."
        )
    return gather(worker)


def difference(worker: CellProgram, work: CellState) -> str | None:
    """What has changed in a cell since its work was saved, if anything has."""
    evidence = work.evidence
    if evidence is None:
        return "it holds nothing to recognise the simulator by"
    data = worker.data(evidence["n_datasets"], 2**62, 1)
    if not _same_data(data, evidence["data"]):
        return "the simulator gives other data"
    pieces = [next(worker.pieces(r, r + 1)) for r in evidence["witnesses"]]
    saved, now = work.latest, pieces[0].tally
    for name, before, after in (
        ("methods", *([*dict.fromkeys(method for method, _ in tally.labels)] for tally in (saved, now))),
        ("components", *([*dict.fromkeys(part for _, part in tally.labels)] for tally in (saved, now))),
        (worker.settings.scorer.level_name + "s", *([f"{v:.7g}" for v in tally.levels] for tally in (saved, now))),
    ):
        if before != after:
            return f"the procedure's {name} were {', '.join(before)}, and are now {', '.join(after)}"
    results, spread = np.array([piece.witness for piece in pieces]), _spread(np.array(evidence["results"], float))
    if not _same_results(results, np.array(evidence["results"], float)):
        return "the procedure gives other results on the same data"
    truth, saved_truth = _truth(worker), np.array(evidence["truth"], float)
    scale = spread[spread > 0].min() if spread.any() else 0.0
    room = np.minimum(1e-6 * np.abs(truth), _TOLERANCE * scale) + 1e-12 * (np.abs(truth) + scale)
    if truth.shape != saved_truth.shape or (np.abs(truth - saved_truth) > room).any():
        return f"the truth was {saved_truth.squeeze().tolist()}, and is now {truth.squeeze().tolist()}"
    return None


def _truth(worker: CellProgram) -> np.ndarray:
    leaves = jax.tree.leaves(worker.settings.truth_of(worker.cell))
    return np.concatenate([np.zeros(0), *map(np.ravel, leaves)])


def _finite(leaf: np.ndarray) -> np.ndarray:
    return np.clip(np.nan_to_num(leaf.real.astype(float), nan=0.577, posinf=2.718, neginf=-3.141), -1e150, 1e150)


def _weighted(values: np.ndarray) -> np.ndarray:
    """Each value times a weight between −1 and 1 that follows no pattern, so that no change cancels."""
    place = np.arange(1, values.size + 1, dtype=np.uint64).reshape(values.shape)
    return values * ((place * place * np.uint64(2654435761) % np.uint64(2**32)) / 2**31 - 1)


def _sums(leaf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A weighted sum for each block of data sets, and how far rounding may move it."""
    values = _finite(leaf)
    eps = np.finfo(leaf.dtype if leaf.dtype.kind in "fc" else float).eps
    room = _TOLERANCE * np.abs(values - values.mean(axis=0)) + 256 * eps * np.abs(values)
    sums, squares = ([block.sum() for block in np.array_split(v, _BLOCKS)] for v in (_weighted(values), room**2))
    return np.array(sums), np.sqrt(squares)


def _unlike(data: list[np.ndarray]) -> list[int]:
    """The numbers of a few data sets, from the smallest to the largest, and no two alike if that can be."""
    if not data:
        return [0]
    _, firsts = np.unique(sum(np.abs(_finite(leaf)).sum(axis=1) for leaf in data), return_index=True)
    chosen = firsts[np.linspace(0, len(firsts) - 1, _WITNESSES - 1).round().astype(int)].tolist()
    return sorted([*dict.fromkeys([0, *chosen, *range(min(_WITNESSES, len(data[0])))])][:_WITNESSES])


def _allowed(dtype: Any) -> int:
    """In float32, rounding now and then turns a comparison round, and so changes one draw or one limit."""
    return int(dtype == np.float32)


def _same_data(data: list[np.ndarray], saved: list[dict[str, Any]]) -> bool:
    if [leaf.shape[1] for leaf in data] != [entry["size"] for entry in saved]:
        return False
    for leaf, entry in zip(data, saved, strict=True):
        sums, room = _sums(leaf)
        if (np.abs(sums - entry["sums"]) > room).sum() > _allowed(leaf.dtype) * (leaf.size > 2**16):
            return False
    return True


def _spread(results: np.ndarray) -> np.ndarray:
    """The range of the finite values in each column."""
    finite = np.isfinite(results)
    return np.maximum(results.max(0, where=finite, initial=-np.inf) - results.min(0, where=finite, initial=np.inf), 0)


def _same_results(now: np.ndarray, saved: np.ndarray) -> bool:
    if now.shape != saved.shape:
        return False
    rounding = 256 * np.finfo(now.dtype).eps * np.abs(saved).max(where=np.isfinite(saved), initial=0)
    close = np.isclose(now, saved, rtol=0, atol=_TOLERANCE * _spread(saved) + rounding, equal_nan=True)
    return bool((~close.all(axis=1)).sum() <= _allowed(now.dtype) * (len(now) > 1))
