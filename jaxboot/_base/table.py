"""Results as aligned text, and as HTML for notebooks."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_MAX_ROWS = 60
# From fields that are traced, batched, placeholders or absent.
_UNPRINTABLE = (TypeError, ValueError, AttributeError, IndexError, StopIteration)


def cell(value: object, digits: int = 4) -> str:
    """One entry of a table."""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return f"{int(value):,}" if abs(int(value)) >= 10_000 else str(int(value))
    if isinstance(value, float | np.floating):
        return f"{value:.{digits}g}"
    return getattr(value, "__name__", None) or str(value)


def digits_for(value: float, scale: float) -> int:
    """Enough significant digits of `value` to resolve a difference of `scale`."""
    if not (math.isfinite(value) and math.isfinite(scale) and value and scale > 0):
        return 4
    return int(np.clip(math.floor(math.log10(abs(value))) - math.floor(math.log10(scale)) + 3, 4, 16))


class Table:
    """Columns under a title, with notes below. A long table shows its two ends."""

    def __init__(
        self,
        columns: Mapping[str, Sequence[Any] | np.ndarray],
        title: str = "",
        notes: Sequence[str] = (),
        max_rows: int | None = _MAX_ROWS,
    ) -> None:
        self.columns, self.title, self.notes, self.max_rows = columns, title, notes, max_rows

    def _rows(self) -> list[list[str]]:
        columns = list(self.columns.values())
        count = len(columns[0]) if columns else 0
        shown: list[int | None] = list(range(count))
        if self.max_rows is not None and count > self.max_rows:
            half = self.max_rows // 2
            shown = [*shown[:half], None, *shown[-half:]]
        return [["..." if i is None else cell(column[i]) for column in columns] for i in shown]

    def __repr__(self) -> str:
        rows = [list(map(str, self.columns)), *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(text.rjust(w) for text, w in zip(row, widths, strict=True)) for row in rows]
        return "\n".join(filter(None, [self.title, *lines, *(f"Note: {note}" for note in self.notes)]))

    def _repr_html_(self) -> str:
        def line(tag: str, texts: Sequence[Any]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(str(text))}</{tag}>" for text in texts) + "</tr>"

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        body = "".join(line("td", row) for row in self._rows())
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        head = line("th", list(self.columns))
        return f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>{notes}"


class Tabular:
    """Gives a result its printed forms. It must precede `Record` among the bases."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        try:
            return repr(self._table())
        except _UNPRINTABLE:
            return super().__repr__()

    def _repr_html_(self) -> str | None:
        try:
            return self._table()._repr_html_()
        except _UNPRINTABLE:
            return None
