"""The stored programs for one set of settings."""

import contextlib
import functools
import pickle
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax

from jaxboot._compile import names
from jaxboot._compile.executable import Executable
from jaxboot._compile.skeleton import Skeleton
from jaxboot._compile.store import Store

Calls = tuple[tuple[int, Skeleton], ...]  # which of the user's functions, on what arguments
_MOST_PATTERNS = 8


class Shelf(NamedTuple):
    """One entry lists the ways in which these programs call users' functions. Each program is named by their traces."""

    store: Store
    name: str

    @classmethod
    def of(cls, key: Hashable) -> "Shelf | None":
        """None if nothing may be stored. The processes of a job would have to agree on every hit."""
        store = Store.chosen()
        if store is None or store.objection() or jax.process_count() > 1:
            return None
        try:
            return cls(store, names.name_of(names.surroundings(), key))
        except (names.NamelessError, OSError):
            return None

    def calls(self) -> list[Calls]:
        try:
            return pickle.loads(self.store.read(f"{self.name}.calls") or b"")
        except Exception:  # there are none, or they name a class that is gone
            return []

    def _entry(self, calls: Calls, identity: Hashable) -> str:
        return f"{names.name_of(self.name, calls, identity)}.program"

    def get(self, calls: Calls, identity: Hashable) -> Executable | None:
        with contextlib.suppress(Exception):  # whatever goes wrong, compiling is the cure
            if content := self.store.read(self._entry(calls, identity)):
                return Executable.load(content)
        return None

    def keeper(self, calls: Calls, identity: Hashable) -> Callable[[bytes], None] | None:
        """A function that stores this program, if it has a name."""
        try:
            entry = self._entry(calls, identity)
            patterns = pickle.dumps([calls, *(other for other in self.calls() if other != calls)][:_MOST_PATTERNS])
        except Exception:
            return None
        if calls:
            self.store.write(f"{self.name}.calls", patterns)
        return functools.partial(self.store.write, entry)
