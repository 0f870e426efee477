"""The progress bar of a study."""

import importlib
import sys

_QUIET_SECONDS = 2.0


def checked(progress: object) -> bool | str:
    if progress is None or isinstance(progress, bool):
        return bool(progress)
    if progress == "auto":
        return "auto"
    raise ValueError(f"progress must be True, False or 'auto', not {progress!r}.")


def _is_watched() -> bool:
    """Whether errors go to a terminal or a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()


class Progress:
    """Counts the data sets that are left to do, so that saved or needless ones do not flatter the estimate."""

    def __init__(self, shown: bool | str, total: int, done: int) -> None:
        self._bar = None
        if shown is True or (shown == "auto" and _is_watched()):
            self._bar = importlib.import_module("tqdm").tqdm(
                total=total,
                initial=done,
                unit=" data sets",
                unit_scale=True,
                dynamic_ncols=True,
                smoothing=0,  # the mean rate, which includes the pauses to compile
                miniters=1,
                mininterval=0.2 if _is_watched() else 10,
                delay=0 if shown is True else _QUIET_SECONDS,
            )

    def begin(self, number: int, n_cells: int) -> None:
        if self._bar is not None and n_cells > 1:
            self._bar.set_description(f"cell {number}/{n_cells}", refresh=False)

    def advance(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)

    def expect(self, more: int) -> None:
        """Change the total, as a cell turns out to need more or fewer data sets."""
        if self._bar is not None:
            self._bar.total += more

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
