"""How much of the host's memory this process may use."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_UNKNOWN = 2**37


@functools.cache
def host_memory(root: Path = Path("/")) -> int:
    """The least of the machine's memory, a container's limit and a Slurm job's, in bytes."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        installed = _UNKNOWN
    return min(limit for limit in (installed, _slurm_limit(), *_cgroup_limits(root)) if limit > 0)


def _slurm_limit() -> int:
    """Zero if there is none."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE"))


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of this process's control group and of every group above it, in either version of the interface."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):  # a container sees its own group at the top
            with contextlib.suppress(OSError, ValueError):  # no such group here, or "max"
                yield int((root / "sys/fs/cgroup" / mount / folder / file).read_text())
