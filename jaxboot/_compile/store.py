"""The folder in which compiled programs outlive their process. Any trouble with it is a miss."""

import contextlib
import hashlib
import os
import re
import stat
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

MOST_BYTES = 2**29
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.(program|calls)(\.\w+)?")  # with a further suffix while it is being written
_CHECK_BYTES = hashlib.sha256().digest_size


class Store(NamedTuple):
    """Entries by name. They are machine code and pickles, so only those of a private folder are read."""

    home: Path

    @classmethod
    def chosen(cls) -> "Store | None":
        """The one that `JAXBOOT_CACHE` names, by default in the user's cache folder."""
        given = os.environ.get("JAXBOOT_CACHE", "").strip()
        if given.lower() == "off":
            return None
        try:
            return cls(Path(given).expanduser().absolute() if given else _user_cache() / "jaxboot")
        except (RuntimeError, OSError):  # no home folder, or no current one
            return None

    @property
    def folder(self) -> Path:
        """Apart from whatever else is in `home`, which others may be allowed to read."""
        return self.home / "programs"

    def objection(self) -> str | None:
        """Why it must not be used."""
        for folder, forbidden, right in ((self.home, 0o022, "write to"), (self.folder, 0o077, "open")):
            try:
                status = folder.stat()
            except FileNotFoundError:
                return None
            except OSError as error:
                return f"{folder} cannot be reached ({error.strerror})"
            if not stat.S_ISDIR(status.st_mode):
                return f"{folder} is not a folder"
            if not _is_private(status, forbidden):
                return f"other users can {right} {folder}" if _is_private(status, 0) else f"you do not own {folder}"
        return None

    def read(self, name: str) -> bytes | None:
        try:
            with open(self.folder / name, "rb") as file:
                if not _is_private(os.fstat(file.fileno())):  # whatever has happened to the folders since
                    return None
                check, content = file.read(_CHECK_BYTES), file.read()
        except OSError:
            return None
        if check != _check(name, content):
            return None
        with contextlib.suppress(OSError):
            os.utime(self.folder / name)
        return content

    def write(self, name: str, content: bytes) -> None:
        """Readers see all of an entry or nothing. The least recently used ones make room for it."""
        if len(content) > MOST_BYTES // 4:
            return
        with contextlib.suppress(OSError):
            for folder in (self.home, self.folder):
                folder.mkdir(0o700, parents=True, exist_ok=True)
            if self.objection() is None:
                self.shrink(MOST_BYTES - len(content) - _CHECK_BYTES)
                descriptor, draft = tempfile.mkstemp(prefix=f"{name}.", dir=self.folder)
                try:
                    with open(descriptor, "wb") as file:
                        file.write(_check(name, content) + content)
                    os.replace(draft, self.folder / name)
                finally:
                    Path(draft).unlink(missing_ok=True)

    def files(self) -> dict[Path, os.stat_result]:
        found = {}
        with contextlib.suppress(OSError):
            for path in self.folder.iterdir():
                if _OWN_FILE.fullmatch(path.name):
                    with contextlib.suppress(OSError):  # another process has just removed it
                        found[path] = path.lstat()
        return found

    def shrink(self, most_bytes: int) -> None:
        files = self.files()
        size = sum(status.st_size or 1 for status in files.values())
        for path in sorted(files, key=lambda path: files[path].st_mtime_ns):
            if size <= most_bytes:
                break
            path.unlink(missing_ok=True)
            size -= files[path].st_size or 1


def _check(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_private(status: os.stat_result, forbidden: int = 0o077) -> bool:
    """Windows has no such modes. There a folder that Python makes with mode 0o700 is its owner's alone."""
    return sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & forbidden)


def _user_cache() -> Path:
    named = Path(os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", ""))
    if named.is_absolute():
        return named
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
