"""Timing two implementations side by side."""

import dataclasses
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Call = Callable[[], Any]

_LONG = 5.0  # seconds


@dataclasses.dataclass(frozen=True)
class Race:
    """Our call and another's. `agree(ours, theirs)` says whether their answers match within Monte Carlo error.

    `target` is the least ratio of their time to ours. Where they do only a part of the work, `scale` says how
    many such parts there are.
    """

    name: str
    against: str
    ours: Call
    theirs: Call
    agree: Callable[[Any, Any], bool]
    target: float | None = None
    scale: float = 1.0
    seconds: float = 4.0  # spent on warm runs, of which there are at least three


def timed(call: Call) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def peak_gb() -> float:
    """The most memory that this process has held."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9  # macOS counts bytes
    # On Linux, a child's `ru_maxrss` starts at its parent's peak.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9


def verdict(ratio: float, target: float | None) -> str:
    """The ratio beside its target."""
    return f"{ratio:8.2f}x" + (
        "" if target is None else f"  target {target:.3g}x {'met' if ratio >= target else 'MISSED'}"
    )


def run(race: Race) -> bool:
    """Print the best of several alternating warm runs, and return whether the answers agreed."""
    first, ours = timed(race.ours)
    once, theirs = timed(race.theirs)
    same = bool(race.agree(ours, theirs))
    times: list[tuple[float, float]] = []
    while len(times) < 3 or (np.sum(times) < race.seconds and len(times) < 30):
        # A rival that takes many seconds runs twice in all.
        times.append((timed(race.ours)[0], once if once > _LONG and times else timed(race.theirs)[0]))
    best, other = np.min(times, axis=0) * (1, race.scale)
    # Cores that have idled through the other side's turn can be slow to wake. This is shown, and is in no ratio.
    unbroken = min(timed(race.ours)[0] for _ in range(10)) if best < 0.05 else best
    print(
        f"{race.name:44} {1e3 * best:7.1f} ms ({1e3 * unbroken:6.1f} back to back, first call {first:5.2f} s)"
        f" | {race.against:18} {1e3 * other:9.1f} ms"
        f"{verdict(other / best, race.target)}{'' if same else '  ANSWERS DIFFER'}",
        flush=True,
    )
    return same


def same_limits(ours: Any, theirs: Any) -> bool:
    """Whether another run's limits lie within five standard errors of an `Interval`'s."""
    slack = 5 * np.sqrt(2) * np.maximum(ours.mc_error, 0.005 * ours.width)
    return bool(np.all(np.abs(np.array([ours.low, ours.high]) - np.ravel(theirs)) <= slack))


def same_coverage(ours: Any, theirs: Any, their_datasets: int) -> bool:
    """Whether another run's coverage lies within five standard errors of a `Study`'s, row by row."""
    p, n = ours.table["coverage"], ours.table["n_datasets"]
    return bool(np.all(np.abs(p - theirs) <= 5 * np.sqrt(p * (1 - p) * (1 / n + 1 / their_datasets))))
