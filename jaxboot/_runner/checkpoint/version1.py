"""Reading the first format, which held the counts and the widths and no more."""

import itertools
import re

import numpy as np

from jaxboot._runner.checkpoint.state import CellState, Evidence, Results, StudyState
from jaxboot._runner.checkpoint.values import Document, decoded
from jaxboot._studies.outcomes import Row
from jaxboot._studies.totals import COUNTS, FLAGS, Sums, Totals


def read(study: Document) -> StudyState:
    """The state that a document of version 1 holds."""
    settings = dict(study["settings"])
    events = settings.pop("events")
    cells = [_read_cell(entry, events) for entry in study["cells"]]
    return StudyState(settings | {"measure": events[0], "shared": False}, cells)


def _read_cell(entry: Document, events: list[str]) -> CellState:
    snapshots = {mark["n_datasets"]: totals_of(entry | mark, events) for mark in entry["marks"]}
    rows, saved, evidence = _rows(entry["rows"], events), entry["evidence"], None
    if saved is not None and rows:
        results = _results(rows, np.array(saved["results"], float), np.array(saved["truth"], float))
        evidence = Evidence(saved["asked"], saved["n_datasets"], saved["data"], saved["witnesses"], results)
    cell = {name: decoded(value) for name, value in entry["cell"].items()}
    return CellState(cell, rows, snapshots, entry["failures"], evidence)


def _rows(labels: list[list[str]], events: list[str]) -> tuple[Row, ...]:
    rows = []
    for (method, component), place in zip(labels, _repeats(labels), strict=True):
        rows.append(Row("", method, component, place, "interval" if "coverage" in events else "test"))
    return tuple(rows)


def _repeats(labels: list[list[str]]) -> list[int]:
    counters = {tuple(label): itertools.count() for label in labels}
    return [next(counters[tuple(label)]) for label in labels]


def totals_of(mark: Document, events: list[str]) -> Totals:
    """From the fields of a mark, with its cell's `rows` and `levels`. What it never held is NaN."""
    rows = _rows(mark["rows"], events)
    counts = dict(zip(events, np.array(mark["counts"], float), strict=True))
    counts |= dict.fromkeys(FLAGS, np.where(counts["flagged"] == 0, 0, np.nan))
    counts["n_datasets"] = np.full(len(rows), float(mark["n_datasets"]))
    moments = np.full((5, 2, len(rows)), np.nan)
    moments[:3, 1] = [np.array(mark[name], float) for name in ("n_widths", "mean_width", "width_squares")]
    by_row = Sums(np.array([counts.get(name, np.zeros(len(rows))) for name in COUNTS]), moments, None)
    return Totals(rows, (), "coverage" in events, False, np.array(mark["levels"], float), by_row, None)


def _results(rows: tuple[Row, ...], saved: np.ndarray, truth: np.ndarray) -> Results:
    """The saved columns ran through the methods, their fields, the statistic's arrays, the levels and the entries."""
    found: Results = {}
    columns = iter(saved.T)
    for method, group in itertools.groupby(rows, lambda row: row.method):
        own = list(group)
        if own[0].kind == "test":
            if method.endswith(" adjusted") and any(f"{row.method} adjusted" == method for row in found):
                continue
            own = [row for row in own if row.place == 0]
            own = own[:-1] if len(own) > 1 else own  # without the row "any"
        components = [*dict.fromkeys(row.component for row in own)]
        arrays = {name: re.sub(r"\[[\d, ]+\]$", "", name) for name in components}
        order = [*dict.fromkeys(arrays.values())]
        for name in ("low", "high") if own[0].kind == "interval" else ("p_value",):
            for row in sorted(own, key=lambda row: order.index(arrays[row.component])):
                found.setdefault(row, {})[name] = next(columns)
        if len(truth) in (1, len(components)) and (own[0].kind == "interval" or len(components) > 1):
            for row in own:
                found[row]["truth"] = truth[[components.index(row.component) % len(truth)]]
    return found
