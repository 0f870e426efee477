"""One line on the terminal that says what a long call is doing."""

import contextlib
import dataclasses
import importlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from typing import TextIO

QUIET_SECONDS = 2.0
_TICK_SECONDS, _LOG_SECONDS = 0.2, 10.0

_lock = threading.RLock()
_line: "Line | None" = None
_ticker: threading.Thread | None = None


@dataclasses.dataclass
class Count:
    """How far some work has got. What was done before it began does not flatter the estimate of the time left."""

    name: str
    unit: str | None
    total: int
    done: int = 0

    def __post_init__(self) -> None:
        self.before, self.began = self.done, time.monotonic()

    def meter(self, note: str, width: int) -> str:
        return importlib.import_module("tqdm").tqdm.format_meter(
            self.done,
            self.total,
            time.monotonic() - self.began,
            ncols=width,
            prefix=", ".join(filter(None, (self.name, note))),
            unit=f" {self.unit}",
            unit_scale=True,
            initial=self.before,
            ascii="utf" not in (getattr(sys.stderr, "encoding", None) or "").lower(),
            bar_format=None if self.unit else "{l_bar}{bar}| {remaining} left",
        )


class Line:
    """Another thread draws it, since the caller's may be stuck in the compiler."""

    def __init__(self) -> None:
        self.note = ""
        self.count: Count | None = None
        self._stream: TextIO = sys.stderr
        self._began, self._width = time.monotonic(), 0
        self._due = self._began + QUIET_SECONDS if _is_watched() and _is_wanted() else float("inf")

    def show(self, shown: bool) -> None:
        """Draw it from now on, wherever errors go, or never."""
        self._due = 0 if shown else float("inf")
        _keep_drawing(self)

    def draw(self) -> None:
        now, count, width = time.monotonic(), self.count, shutil.get_terminal_size().columns - 1
        if now >= self._due:
            waiting = f"jaxboot: {self.note or 'computing'} [{now - self._began:.0f} s]"
            self._write(waiting if count is None else count.meter(self.note, width))
            self._due = now + (0 if _is_watched() else _LOG_SECONDS)

    def end(self, keep: bool = False) -> None:
        """Erase it for good, or `keep` its last state."""
        with _lock:
            if keep and (self._width or self._due <= time.monotonic()):
                self._due = 0
                self.draw()
                self._write("", "\n", "")
            self.erase()
            self._due = float("inf")

    def erase(self) -> None:
        """Make way for other output."""
        with _lock:
            if self._width:
                self._write("", "\r")

    def _write(self, text: str, end: str = "", start: str = "\r") -> None:
        with contextlib.suppress(OSError, ValueError):  # a closed stream is no reason to lose a result
            self._stream.write((start and start + text.ljust(self._width)) + end)
            self._stream.flush()
        self._width = len(text)


def _is_watched() -> bool:
    """Whether errors go to a terminal or a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()
    except ValueError:  # closed
        return False


def _is_wanted() -> bool:
    return os.environ.get("JAXBOOT_PROGRESS", "").lower() != "off"


def _keep_drawing(line: Line) -> None:
    global _ticker
    if line is _line and line._due < float("inf"):
        with _lock:
            if _ticker is None:
                _ticker = threading.Thread(target=_tick, name="jaxboot display", daemon=True)
                _ticker.start()


def _tick() -> None:
    """One thread serves a whole run of short calls."""
    global _ticker
    while True:
        time.sleep(_TICK_SECONDS)
        with _lock:
            if _line is None:
                _ticker = None
                return
            _line.draw()


@contextlib.contextmanager
def doing(note: str = "") -> Iterator[Line]:
    """The line of the outermost call, with this note. That of another thread than the main one is not drawn."""
    global _line
    main = threading.current_thread() is threading.main_thread()
    outermost = main and _line is None
    line = _line if main and _line is not None else Line()
    before, line.note = line.note, note
    try:
        if outermost:
            _line = line
            _keep_drawing(line)
        yield line
    finally:
        line.note = before
        if outermost:
            _line = None
            line.end()


@contextlib.contextmanager
def counting(count: Count) -> Iterator[Line]:
    """Show a bar, unless there is one already for some larger work."""
    with doing() as line:
        before = line.count
        line.count = before or count
        try:
            yield line
        finally:
            line.count = before
