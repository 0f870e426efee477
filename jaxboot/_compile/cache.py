"""The programs that this process has compiled, from the least to the most recently used."""

import collections
import gc
import pathlib
import threading
from collections.abc import Hashable
from typing import Generic, TypeVar

Program = TypeVar("Program")
Calls = TypeVar("Calls", bound=Hashable)

CAPACITY = 256


class ProgramCache(Generic[Calls, Program]):
    """Programs by their settings, by the calls that they make to users' functions, and by what those trace to."""

    def __init__(self) -> None:
        self._programs: collections.OrderedDict[tuple[Hashable, Calls, Hashable], Program] = collections.OrderedDict()
        self._calls: dict[Hashable, list[Calls]] = {}
        self._lock = threading.Lock()

    def calls(self, key: Hashable) -> tuple[Calls, ...]:
        """The calls of each program with these settings."""
        return tuple(self._calls.get(key, ()))

    def get(self, key: Hashable, calls: Calls, identity: Hashable) -> Program | None:
        with self._lock:
            program = self._programs.get((key, calls, identity))
            if program is not None:
                self._programs.move_to_end((key, calls, identity))
            return program

    def put(self, key: Hashable, calls: Calls, identity: Hashable, program: Program) -> None:
        with self._lock:
            if calls not in self._calls.setdefault(key, []):
                self._calls[key].insert(0, calls)
            self._programs[key, calls, identity] = program
            self._keep(CAPACITY)

    def make_room(self) -> None:
        """Each CPU kernel is mapped into memory on its own, and a process that runs out of mappings is aborted."""
        with self._lock:
            if share_of_mappings() > 0.5:
                self._keep(len(self._programs) // 2)
                gc.collect()

    def _keep(self, count: int) -> None:
        if len(self._programs) > count:
            while len(self._programs) > count:
                self._programs.popitem(last=False)
            for unused in self._calls.keys() - {key for key, _, _ in self._programs}:
                del self._calls[unused]


def share_of_mappings() -> float:
    """How much of Linux's limit on memory mappings this process has used. Other systems give 0."""
    try:
        most = int(pathlib.Path("/proc/sys/vm/max_map_count").read_text())
        return pathlib.Path("/proc/self/maps").read_bytes().count(b"\n") / most
    except (OSError, ValueError):
        return 0.0
