"""A sample of a cell's data and results, by which a later run knows it."""

import dataclasses

import numpy as np

from jaxboot._runner.checkpoint.state import CellState, Evidence, Results
from jaxboot._runner.checkpoint.values import Document, listed
from jaxboot._runner.program import CellProgram
from jaxboot._studies.outcomes import TARGETS, VALUES

# Simulating is cheap, so many data sets vouch for the simulator: the first few may all miss a rare event.
_MOST_DATASETS, _MOST_FROM_PYTHON, _MOST_VALUES, _STRETCHES = 2**16, 32, 2**21, 16
_PROBES = 6
# As a share of the spread between data sets: far above rounding, and far below what a study can detect.
TOLERANCE = 1e-5


def updated(program: CellProgram, work: CellState, results: Results | None = None) -> Evidence:
    """A cell's evidence, made or extended to suit this run. `results` are the run's on the saved probes."""
    saved = work.evidence
    asked = min(program.settings.n_datasets, _MOST_FROM_PYTHON if program.simulates_on_host else _MOST_DATASETS)
    if saved is not None:
        results = results_on(program, saved.probes) if results is None else results
        added = {row: fields | saved.results.get(row, {}) for row, fields in results.items()}
        saved = dataclasses.replace(saved, results=saved.results | added)
        if saved.asked >= asked:
            return saved
    data = program.data(asked, _MOST_VALUES, _PROBES)
    sums = [{"size": leaf.shape[1], "sums": listed(_sums(leaf)[0])} for leaf in data]
    if saved is not None and saved.results.keys() - (results or {}).keys():  # this run cannot probe all rows afresh
        probes, results = saved.probes, saved.results
    else:
        probes = _unlike(data)
        results = results_on(program, probes)
    return Evidence(asked, len(data[0]) if data else 0, sums, probes, results)


def results_on(program: CellProgram, probes: list[int]) -> Results:
    """For each row: what the procedure gives on these data sets, and what that is judged against."""
    outcomes = [next(program.pieces(r, r + 1)).outcomes() for r in probes]
    values, found = np.array([one.values[0] for one in outcomes]), {}
    for place, row in enumerate(outcomes[0].rows):
        names = {"interval": VALUES[:3], "estimate": VALUES[:1], "test": VALUES[3:]}[row.kind]
        targets = dict(zip(TARGETS, np.asarray(outcomes[0].targets)[0, :, place, None], strict=True))
        found[row] = {name: values[:, VALUES.index(name), place] for name in names}
        found[row] |= {name: targets[name] for name in ("truth", "null") if not np.isnan(targets[name])}
    return found


def _finite(leaf: np.ndarray) -> np.ndarray:
    return np.clip(np.nan_to_num(leaf.real.astype(float), nan=0.577, posinf=2.718, neginf=-3.141), -1e150, 1e150)


def _weighted(values: np.ndarray) -> np.ndarray:
    """Each value times a weight between −1 and 1 that follows no pattern, so that no change cancels."""
    place = np.arange(1, values.size + 1, dtype=np.uint64).reshape(values.shape)
    return values * ((place * place * np.uint64(2654435761) % np.uint64(2**32)) / 2**31 - 1)


def _sums(leaf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A weighted sum for each stretch of data sets, and how far rounding may move it."""
    values = _finite(leaf)
    eps = np.finfo(leaf.dtype if leaf.dtype.kind in "fc" else float).eps
    room = TOLERANCE * np.abs(values - values.mean(axis=0)) + 256 * eps * np.abs(values)
    sums, squares = ([part.sum() for part in np.array_split(v, _STRETCHES)] for v in (_weighted(values), room**2))
    return np.array(sums), np.sqrt(squares)


def _unlike(data: list[np.ndarray]) -> list[int]:
    """The numbers of a few data sets, from the smallest to the largest, and no two alike if that can be."""
    if not data:
        return [0]
    _, firsts = np.unique(sum(np.abs(_finite(leaf)).sum(axis=1) for leaf in data), return_index=True)
    chosen = firsts[np.linspace(0, len(firsts) - 1, _PROBES - 1).round().astype(int)].tolist()
    return sorted([*dict.fromkeys([0, *chosen, *range(min(_PROBES, len(data[0])))])][:_PROBES])


def allowed_turns(dtype: np.dtype) -> int:
    """In float32, rounding now and then turns a comparison round, and so changes one draw or one limit."""
    return int(dtype == np.float32)


def same_data(data: list[np.ndarray], saved: list[Document]) -> bool:
    if [leaf.shape[1] for leaf in data] != [entry["size"] for entry in saved]:
        return False
    for leaf, entry in zip(data, saved, strict=True):
        sums, room = _sums(leaf)
        if (np.abs(sums - entry["sums"]) > room).sum() > allowed_turns(leaf.dtype) * (leaf.size > 2**16):
            return False
    return True
