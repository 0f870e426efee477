"""The loop that feeds a study's tiles to the devices and totals them on the host, in order."""

import contextlib
import dataclasses
import functools
import numbers
import pathlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxboot._base import backend
from jaxboot._host import progress as bars
from jaxboot._host import recognition
from jaxboot._host.checkpoint import CheckpointError, as_folder, kept
from jaxboot._host.devices import Team
from jaxboot._host.face import as_key, on_host, warn
from jaxboot._host.ledger import MOST_FAILURES, Account, Ledger, Name
from jaxboot._host.study import Study
from jaxboot._host.worker import Worker
from jaxboot._studies.evaluate import Settings
from jaxboot._studies.grid import Cell
from jaxboot._studies.scoring import Tally

# Where `target_se` may stop a cell: 256, 320, 384, 448, 512, 640, ... Totals there are kept, so a run that
# resumes makes the decisions of one that was never interrupted.
LOOKS = tuple(step << shift for shift in range(6, 60) for step in (4, 5, 6, 7))
_IS_LOOK = frozenset(LOOKS)


def run(
    name: str,
    settings: Settings,
    key: Any,
    *,
    checkpoint: Any = None,
    progress: bool | str = "auto",
    devices: Any = None,
    target_se: float | None = None,
) -> Study:
    """Every cell of a study. `name` is the public function, and the options are those of `evaluate`."""
    folder = None if checkpoint is None else as_folder("checkpoint", checkpoint)
    shown, target_se, team = bars.checked(progress), _checked_target(target_se), Team.of(devices)
    with jax.default_device(team.local), on_host(name), kept(folder, team) as keeper:
        saved = keeper.saved
        key = team.common(as_key(saved.settings["key"] if key is None and saved else key))
        ledger = Ledger(recognition.describe(settings, key), saved.accounts if saved else [])
        if saved:
            _refuse(folder, "; ".join(recognition.setting_differences(saved.settings, ledger.settings)))
        accounts = ledger.accounts_for(settings.cells)
        hire = functools.partial(Worker, settings, key=key, team=team)
        starts = [_start(account, settings.n_datasets) for account in accounts]
        bar = bars.Progress(team.leads and shown, settings.n_datasets * len(accounts), sum(starts))
        with contextlib.closing(bar):
            _refuse(folder, _changes(ledger, accounts, hire))
            job = _Job(settings, target_se, folder is not None, hire, bar, lambda: keeper.changed(ledger))
            done = []
            for number, account in enumerate(accounts, 1):
                bar.begin(number, len(accounts))
                done.append(account.up_to(job.finish(account)))
    if target_se is not None and (short := sum(_error(account.latest) > target_se for account in done)):
        warn([f"{short} of {len(done)} cells reached n_datasets before target_se={target_se:g}. Raise n_datasets."])
    return Study._of(Ledger(ledger.settings, done), key, settings)


def _checked_target(target_se: Any) -> float | None:
    if target_se is None:
        return None
    if isinstance(target_se, bool) or not isinstance(target_se, numbers.Real):
        raise TypeError(f"target_se must be a number such as 0.001, not {target_se!r}.")
    if not 0 < float(target_se) < 1:
        raise ValueError(f"target_se is the standard error of a share, so it lies between 0 and 1, not {target_se!r}.")
    return float(target_se)


def _refuse(folder: pathlib.Path | None, difference: str | None) -> None:
    if difference:
        raise CheckpointError(
            f"The checkpoint in {folder} belongs to another study: {difference}. "
            "Undo the change, or choose another folder."
        )


def _changes(ledger: Ledger, accounts: list[Account], hire: Callable[[Cell], Worker]) -> str | None:
    """How this study differs from the saved one, in any cell that it will take from there."""

    def change(account: Account) -> str | None:
        found = recognition.difference(hire(account.cell), account)
        return f"in the cell {account.cell}, {found}" if found and account.cell else found

    if begun := [account for account in accounts if account.marks]:
        return next(filter(None, map(change, begun)), None)
    for account in ledger.accounts:  # every cell is new, so one of the others must vouch for the study
        if account.marks and not any(isinstance(leaf, Name) for leaf in jax.tree.leaves(account.cell)):
            with contextlib.suppress(LookupError, TypeError, ValueError):  # the functions may have dropped that cell
                return change(account)
    return None


def _start(account: Account, end: int) -> int:
    """The most data sets, up to `end`, whose totals are known."""
    return max((n for n in account.marks if n <= end), default=0)


def _error(tally: Tally) -> float:
    """The largest standard error in a cell. Two more hits and misses keep a run of luck from looking certain."""
    share = (tally.counts[0] + 2) / (tally.n_datasets + 4)
    return float(np.sqrt(share * (1 - share) / tally.n_datasets).max())


@dataclasses.dataclass
class _Job:
    """Brings the cells of one run to their end."""

    settings: Settings
    target_se: float | None
    is_saved: bool
    hire: Callable[[Cell], Worker]
    bar: bars.Progress
    changed: Callable[[], None]

    def finish(self, account: Account) -> int:
        """Do what the cell still needs, and return its number of data sets."""
        most = self.settings.n_datasets
        worker = functools.cache(lambda: self.hire(account.cell))
        if self.is_saved and recognition.wants_evidence(account, most):
            account.evidence = recognition.gather(worker())
        expected = most
        for end in self._stops(_start(account, most)):
            if end not in account.marks:
                self._advance(account, worker(), end)
            if self.target_se is not None:
                needed = end * (_error(account.marks[end]) / self.target_se) ** 2
                guess = end if needed <= end else min(most, next((n for n in LOOKS if n >= needed), most))
                guess = max(guess, _start(account, most))
                self.bar.expect(guess - expected)
                expected = guess
                if needed <= end:
                    break
        return end

    def _stops(self, start: int) -> Iterator[int]:
        # Without a target, only those that waste little of a tile.
        least = 0 if self.target_se is not None else max(start, 4 * backend.current().tile_lanes)
        yield from (n for n in LOOKS if least <= n < self.settings.n_datasets)
        yield self.settings.n_datasets

    def _advance(self, account: Account, worker: Worker, end: int) -> None:
        done = first = _start(account, end)
        counted = _start(account, self.settings.n_datasets)
        for tally, failed, _ in worker.pieces(first, end):
            if len(account.failures) < MOST_FAILURES and failed.any():
                found = {done + int(i) for i in np.flatnonzero(failed)[:MOST_FAILURES]}
                account.failures = sorted(found.union(account.failures))[:MOST_FAILURES]
            # One assignment records a tile, so an interruption finds the account in order.
            before, done = done, done + int(tally.n_datasets)
            account.marks[done] = account.marks[before].merge(tally) if before else tally
            if before != first and before not in _IS_LOOK:
                del account.marks[before]
            self.bar.advance(max(done, counted) - max(before, counted))
            self.changed()
