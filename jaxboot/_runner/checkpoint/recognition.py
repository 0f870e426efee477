"""Whether saved work belongs to this study, judged by its settings and by computing a little of it again."""

import dataclasses
import itertools
import pathlib
from collections.abc import Sequence

import jax
import numpy as np

from jaxboot._base.types import Key
from jaxboot._runner.checkpoint.evidence import TOLERANCE, allowed_turns, results_on, same_data
from jaxboot._runner.checkpoint.folder import CheckpointError
from jaxboot._runner.checkpoint.state import CellState, Results
from jaxboot._runner.checkpoint.values import Document
from jaxboot._runner.program import CellProgram
from jaxboot._studies.outcomes import Row
from jaxboot._studies.procedures import IntervalProcedure
from jaxboot._studies.settings import Settings
from jaxboot._studies.totals import FLAGS, Totals, gathered
from jaxboot.methods import Auto
from jaxboot.random._cipher import STREAM_VERSION

_IN_WORDS = {"stream_version": "stream version", "grid_names": "list of grid names", "shared": "argument shared"}
_UNDO = "Undo the change, or choose another folder."
_CORRECTED = (
    "You may have changed the procedure, or this jaxboot may have corrected a method since the study began. Results "
    "from before and after must not be mixed: undo a change that you did not mean, or else run the study in another "
    "folder. jaxboot.load_study still reads this one."
)
_KEEP_AUTO = (
    "To resume it with the choices that it began with, pass jaxboot.methods.Auto(rule=1) in place of 'auto'. "
    "For today's choices, run the study in another folder."
)
_IF_AUTO = "If the study began under release 0.1.0 and uses 'auto', it resumes with jaxboot.methods.Auto(rule=1) there."


class Difference(Exception):
    """What tells a study from the saved one, and what to do."""

    def __init__(self, found: str, cure: str = _UNDO) -> None:
        self.found, self.cure = found, cure

    def refusal(self, folder: pathlib.Path | None, cell: object = None) -> CheckpointError:
        where = f"in the cell {cell}, " if cell else ""
        return CheckpointError(f"The checkpoint in {folder} belongs to another study: {where}{self.found}. {self.cure}")


class _OtherResults(Difference):
    """A difference that another choice of method would explain."""


def describe(settings: Settings, key: Key) -> Document:
    """The settings that a checkpoint must share with a run."""
    high, low = np.asarray(jax.random.key_data(key)).tolist()
    found = {
        "measure": "rejection_rate" if settings.tests_only else "coverage",
        "stream_version": STREAM_VERSION,
        "key": high << 32 | low,
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "grid_names": sorted(settings.cells[0]),
        "shared": settings.shared,
    }
    if isinstance(settings.procedure, IntervalProcedure):
        found |= {"n_resamples": settings.procedure.n_resamples, "side": settings.procedure.side}
    return found


def check_settings(saved: Document, now: Document, folder: pathlib.Path | None) -> None:
    """Refuse a run whose settings are not the saved ones."""
    if names := [name for name in now if name in saved and saved[name] != now[name]]:
        found = (f"its {_IN_WORDS.get(name, name)} is {saved[name]!r}, not {now[name]!r}" for name in names)
        raise Difference("; ".join(found)).refusal(folder)


def check_cell(program: CellProgram, work: CellState) -> Results:
    """Raise the `Difference` from a cell's saved work, if any. Return this run's results on its probes."""
    try:
        return _compared(program, work)
    except _OtherResults as difference:
        if not isinstance(program.settings.procedure, IntervalProcedure):
            raise Difference(difference.found, f"{difference.cure} {_IF_AUTO}") from None
        if _began_under_rule_1(program, work):
            raise Difference("method 'auto' has since changed its choice for this design", _KEEP_AUTO) from None
        raise


def _began_under_rule_1(program: CellProgram, work: CellState) -> bool:
    """Whether the saved results are those of this study with `Auto(rule=1)` for `auto`."""
    procedure = program.settings.procedure
    assert isinstance(procedure, IntervalProcedure)
    methods = tuple((name, Auto(rule=1) if method == Auto() else method) for name, method in procedure.methods)
    if all(old is new for (_, old), (_, new) in zip(methods, procedure.methods, strict=True)):
        return False
    settings = dataclasses.replace(program.settings, procedure=procedure._replace(methods=methods))
    try:
        _compared(CellProgram(settings, program.cell, program.key, program.group), work)
    except Difference as difference:
        return not isinstance(difference, _OtherResults)
    return True


def _compared(program: CellProgram, work: CellState) -> Results:
    evidence = work.evidence
    if evidence is None:
        raise Difference("it holds nothing to recognise the simulator by")
    if not same_data(program.data(evidence.n_datasets, 2**62, 1), evidence.data):
        raise Difference("the simulator gives other data")
    results = results_on(program, evidence.probes)
    _check_rows(work.latest(), program.like)
    common = [(fields, results[row]) for row, fields in evidence.results.items() if row in results]
    if not common:
        raise Difference("it holds nothing to recognise these methods by", "Keep its other methods in the list.")

    def columns(names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        pairs = [(then[name], now[name]) for then, now in common for name in names if name in then and name in now]
        saved, found = (np.stack(side, axis=1) for side in zip(*pairs, strict=True)) if pairs else np.zeros((2, 1, 0))
        return saved.astype(found.dtype), found

    saved, found = columns(("estimate", "low", "high", "p_value"))
    spread = _spread(saved)
    rounding = 256 * np.finfo(found.dtype).eps * np.abs(saved).max(where=np.isfinite(saved), initial=0)
    close = np.isclose(found, saved, rtol=0, atol=TOLERANCE * spread + rounding, equal_nan=True)
    if (~close.all(axis=1)).sum() > allowed_turns(found.dtype) * (len(found) > 1):
        raise _OtherResults("the procedure gives other results on the same data", _CORRECTED)
    if _has_mended_failures(program, work):
        raise _OtherResults("the procedure now succeeds on data sets that had failed", _CORRECTED)
    if any("null" in then and "null" not in now for then, now in common):
        raise Difference("it has a null, and this study has none")
    scale = spread[spread > 0].min() if spread.any() else 0.0
    for name in ("truth", "null"):
        saved, found = columns([name])
        room = np.minimum(1e-6 * np.abs(found), TOLERANCE * scale) + 1e-12 * (np.abs(found) + scale)
        if (moved := np.abs(found - saved) > room).any():
            name = "family" if program.settings.tests_only else name
            raise Difference(f"the {name} was {saved[moved][0].item()}, and is now {found[moved][0].item()}")
    return results


def _has_mended_failures(program: CellProgram, work: CellState) -> bool:
    """Such a change is often too rare to show on the probes. A method that is left out takes its failures with it."""
    saved = work.latest()
    if not set(itertools.compress(saved.rows, saved.count("failed") > 0)) <= set(program.like.rows):
        return False
    mended = [not next(program.pieces(r, r + 1)).totals.count("failed").any() for r in work.failures]
    return sum(mended) > allowed_turns(program.dtype)


def _check_rows(saved: Totals, now: Totals) -> None:
    """Methods may come and go, but one must stay to vouch for the others, and each must keep its rows."""
    before, after = _by_method(saved), _by_method(now)
    if not before.keys() & after.keys():
        found = f"the procedure's methods were {', '.join(before)}, and are now {', '.join(after)}"
        raise _OtherResults(found, "To add methods, keep a saved one in the list. Otherwise choose another folder.")
    for method in (method for method in before if method in after):
        for name, then in before[method].items():
            if then != (own := after[method][name]):
                raise Difference(f"the procedure's {name} were {', '.join(then)}, and are now {', '.join(own)}")


def _by_method(totals: Totals) -> dict[str, dict[str, dict[str, None]]]:
    found: dict[str, dict[str, dict[str, None]]] = {}
    for row, level in zip(totals.rows, totals.levels, strict=True):
        traits = {"results": f"{row.kind}s", "components": row.component}
        traits["alphas" if row.kind == "test" else "levels"] = f"{level:.7g}"
        for name, text in traits.items():
            found.setdefault(f"{row.statistic}/{row.method}".removeprefix("/"), {}).setdefault(name, {})[text] = None
    return found


def _spread(results: np.ndarray) -> np.ndarray:
    """The range of the finite values in each column."""
    finite = np.isfinite(results)
    return np.maximum(results.max(0, where=finite, initial=-np.inf) - results.min(0, where=finite, initial=np.inf), 0)


def reflagged(program: CellProgram, work: CellState) -> list[Row]:
    """The rows that are to be extended, and whose first data sets now get other flags than were counted.

    A change may touch too few data sets to show on the probes, so other results on these raise their `Difference` too.
    """
    end = program.settings.n_datasets
    growing = [row for row, count in work.reached(program.like.rows, end).items() if 0 < count < end]
    firsts = {row: n for n in sorted(work.snapshots, reverse=True) for row in work.snapshots[n].rows}
    rows = [row for row in program.like.rows if row in growing or firsts.get(row, np.inf) <= program.cheap_count]
    found = []
    for size in sorted({firsts[row] for row in rows}):
        saved = gathered([work.snapshots[size]], [row for row in rows if firsts[row] == size])
        found += _recounted(program, saved.with_null(program.like.has_null), size)
    return [row for row in found if row in growing]


def _recounted(program: CellProgram, saved: Totals, size: int) -> list[Row]:
    count = min(size, program.cheap_count)
    now = gathered([program.totals(count)], saved.rows)
    turns = allowed_turns(program.dtype) * (1 + count / 1000)

    def changed(name: str) -> np.ndarray:
        # The recount is a sample without replacement, which leaves no room at all once it is the whole.
        share = saved.count(name) / size
        variance = count * share * (1 - share) * (1 - count / size) * (4 if program.settings.shared else 1)
        room = 5 * np.sqrt(variance) + 2 * (variance > 0) + turns
        return np.abs(now.count(name) - count * share) > room + 1e-6

    if count == size and changed("failed").any():
        raise Difference("the procedure fails on other data sets", _CORRECTED)
    if count == size and _differ(saved, now, 1 + turns):
        raise Difference(f"the procedure gives other results on some of the first {count:,} data sets", _CORRECTED)
    differs = np.any([changed(name) for name in ("flagged", *FLAGS)], axis=0)
    return [row for row, moved in zip(saved.rows, differs, strict=True) if moved]


def _differ(saved: Totals, now: Totals, turns: float = 0) -> bool:
    """Whether totals of the same data sets differ by more than rounding, which may turn so many results round."""
    count, mean, squares = now.by_row.moments[:3]
    count = np.maximum(count, 1)
    room = TOLERANCE * np.abs(mean) + (TOLERANCE + turns / count) * np.sqrt(squares / count)
    moves = [np.abs(saved.count(name) - now.count(name)) > turns for name in ("coverage", "rejection_rate", "failed")]
    return bool(np.any(moves) or (np.abs(saved.by_row.moments[1] - mean) > room).any())


def require_same_results(saved: Totals, now: Totals, cure: str) -> None:
    """Refuse totals that a finished study's functions give now, if they gave others when it ran."""
    if _differ(gathered([saved], now.rows), now):
        raise ValueError(
            f"The study's functions no longer give its results, so something that they read has changed. {cure}"
        )
