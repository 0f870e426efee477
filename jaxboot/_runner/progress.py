"""The progress bar of a study."""

import contextlib
from collections.abc import Iterator

from jaxboot._base import display


def checked(progress: object) -> bool | str:
    if progress is None or isinstance(progress, bool):
        return bool(progress)
    if progress == "auto":
        return "auto"
    raise ValueError(f"progress must be True, False or 'auto', not {progress!r}.")


class Progress(display.Count):
    """Counts data sets."""

    def begin(self, number: int, n_cells: int) -> None:
        self.name = f"cell {number}/{n_cells}" if n_cells > 1 else ""

    def advance(self, count: int) -> None:
        self.done += count

    def expect(self, more: int) -> None:
        """Change the total, as a cell turns out to need more or fewer data sets."""
        self.total += more


@contextlib.contextmanager
def bar(total: int, done: int, always: bool) -> Iterator[Progress]:
    """A bar that stays on the screen, if it was shown."""
    progress = Progress("", "data sets", total, done)
    with display.counting(progress) as line:
        if always:
            line.show(True)
        try:
            yield progress
        finally:
            if line.count is progress:
                line.end(keep=True)
