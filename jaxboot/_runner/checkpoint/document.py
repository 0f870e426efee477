"""A study's state as plain JSON values, and back (docs/checkpoint-format.md)."""

import numpy as np

from jaxboot._runner.checkpoint.state import CellState, Evidence, StudyState
from jaxboot._runner.checkpoint.values import Document, decoded, encoded, listed
from jaxboot._studies.blocks import Blocks
from jaxboot._studies.outcomes import Row
from jaxboot._studies.totals import COUNTS, Sums, Totals


def of(state: StudyState) -> Document:
    """The document of a study. A cell without work stays, because it tells apart later ones that read the same."""
    return {"settings": state.settings, "cells": [_of_cell(work) for work in state.cells], "running": state.running}


def read(study: Document) -> StudyState:
    """The state that a document holds."""
    return StudyState(study["settings"], [_read_cell(entry) for entry in study["cells"]], study.get("running", False))


def _of_cell(work: CellState) -> Document:
    places, evidence = {row: place for place, row in enumerate(work.rows)}, None
    if work.evidence is not None:
        results = [work.evidence.results.get(row, {}) for row in work.rows]
        listings = [{name: listed(values) for name, values in fields.items()} for fields in results]
        evidence = vars(work.evidence) | {"results": listings}
    return {
        "cell": {name: encoded(value) for name, value in work.cell.items()},
        "rows": [list(row) for row in work.rows],
        "snapshots": [_of_totals(n, work.snapshots[n], places) for n in sorted(work.snapshots)],
        "failures": work.failures,
        "exception": work.exception,
        "evidence": evidence,
    }


def _read_cell(entry: Document) -> CellState:
    rows, evidence = tuple(Row(*row) for row in entry["rows"]), entry["evidence"]
    if evidence is not None:
        results = ({name: np.array(v, float) for name, v in fields.items()} for fields in evidence["results"])
        by_row = {row: fields for row, fields in zip(rows, results, strict=True) if fields}
        evidence = Evidence(**evidence | {"results": by_row})
    snapshots = {snapshot["n_datasets"]: _read_totals(snapshot, rows) for snapshot in entry["snapshots"]}
    cell = {name: decoded(value) for name, value in entry["cell"].items()}
    return CellState(cell, rows, snapshots, entry["failures"], evidence, entry["exception"])


def _of_totals(count: int, totals: Totals, places: dict[Row, int]) -> Document:
    return {
        "n_datasets": count,
        "rows": [places[row] for row in totals.rows],
        "pairs": [[places[row] for row in pair] for pair in totals.pairs],
        "has_estimates": totals.has_estimates,
        "has_null": totals.has_null,
        "levels": listed(totals.levels),
        "by_row": _of_sums(totals.by_row),
        "by_pair": totals.by_pair and _of_sums(totals.by_pair),
    }


def _read_totals(snapshot: Document, rows: tuple[Row, ...]) -> Totals:
    return Totals(
        tuple(rows[place] for place in snapshot["rows"]),
        tuple((rows[one], rows[other]) for one, other in snapshot["pairs"]),
        snapshot["has_estimates"],
        snapshot["has_null"],
        np.array(snapshot["levels"], float),
        _read_sums(snapshot["by_row"], COUNTS),
        snapshot["by_pair"] and _read_sums(snapshot["by_pair"], COUNTS[:1]),
    )


def _of_sums(sums: Sums) -> Document:
    return {
        "counts": {name: listed(counts) for name, counts in zip(COUNTS, sums.counts, strict=False) if counts.any()},
        "moments": listed(sums.moments),
        "blocks": sums.blocks and {name: listed(values) for name, values in sums.blocks._asdict().items()},
    }


def _read_sums(sums: Document, names: tuple[str, ...]) -> Sums:
    moments = np.array(sums["moments"], float)
    counts = np.array([sums["counts"].get(name, [0] * moments.shape[-1]) for name in names], float)
    return Sums(
        counts, moments, sums["blocks"] and Blocks(**{n: np.array(v, float) for n, v in sums["blocks"].items()})
    )
