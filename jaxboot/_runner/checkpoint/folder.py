"""The folder that holds a study: one file, replaced atomically, and a lock (docs/checkpoint-format.md)."""

import contextlib
import functools
import hashlib
import json
import os
import pathlib
import sys
import time
from collections.abc import Iterator
from typing import BinaryIO, TypeAlias

import jax

from jaxboot._base.version import VERSION
from jaxboot._host.devices import DeviceGroup
from jaxboot._host.face import warn
from jaxboot._runner.checkpoint import document, version1
from jaxboot._runner.checkpoint.state import StudyState

FILE = "study.json"
FORMAT, FORMAT_VERSION = "jaxboot-study", 2
SECONDS_BETWEEN_SAVES = 3.0

Folder: TypeAlias = str | os.PathLike[str]


class CheckpointError(ValueError):
    """A checkpoint is damaged, is in use, or belongs to another study. It has been left as it was.

    >>> issubclass(jb.CheckpointError, ValueError)
    True
    """


def as_folder(argument: str, folder: object) -> pathlib.Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise TypeError(f"{argument} must be the path of a folder, not {folder!r}.")
    return pathlib.Path(folder).expanduser().absolute()


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def parse(content: bytes, path: pathlib.Path) -> StudyState:
    """The state in a file's content."""
    try:
        head = json.loads(content)
        if head["format"] != FORMAT:
            raise ValueError("it is not a jaxboot study")
        if head["version"] in (1, FORMAT_VERSION):
            if _checksum(_compact(head["study"])) != head["sha256"]:
                raise ValueError("its checksum does not match")
            return (version1 if head["version"] == 1 else document).read(head["study"])
    except (ValueError, KeyError, TypeError) as error:
        raise CheckpointError(
            f"{path} is damaged ({type(error).__name__}: {error}), and has been left as it is. "
            "Restore it from a copy, or move it away to start again."
        ) from None
    raise CheckpointError(
        f"{path} has format version {head['version']!r}, and this jaxboot reads up to {FORMAT_VERSION}. "
        "Upgrade jaxboot."
    )


def write(folder: pathlib.Path, state: StudyState) -> None:
    """Replace the file, so that it is whole whenever the process or the power stops. The lock must be held."""
    study = _compact(document.of(state))
    head = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": {"jaxboot": VERSION, "jax": jax.__version__}}
    draft = folder / f"{FILE}.tmp"
    try:
        with open(draft, "wb") as file:
            file.write(f'{_compact(head | {"sha256": _checksum(study)})[:-1]},\n"study":{study}}}\n'.encode())
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, folder / FILE)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: pathlib.Path) -> Iterator[None]:
    """Sole use of a folder, which is made if need be. The system frees the lock when its process ends."""
    if folder.is_file():
        raise CheckpointError(f"{folder} is a file, and a study is kept in a folder. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "lock"
    is_new = not path.exists()
    with open(path, "ab") as file:
        try:
            _lock(file, path)
        except (BlockingIOError, PermissionError):
            raise CheckpointError(
                f"{folder} is in use by another run. Wait for it, or choose another folder. "
                "jaxboot.load_study shows how far it is."
            ) from None
        except OSError as error:
            _warn_once(
                f"The disk of {folder} has no file locks ({error.strerror}). The study is saved as usual, but "
                "nothing keeps a second run out of that folder, so start only one at a time."
            )
        try:
            yield
        except CheckpointError:
            if is_new:  # a folder that is refused stays as it was
                with contextlib.suppress(OSError):
                    path.unlink()
            raise


def _lock(file: BinaryIO, path: pathlib.Path) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
            raise BlockingIOError  # its last holder removed this file, and another run may hold a new one


@functools.cache
def _warn_once(note: str) -> None:
    warn([note])


class Autosave:
    """Saves a running study now and then. Without a folder it does nothing."""

    def __init__(self, folder: pathlib.Path | None, saved: StudyState | None) -> None:
        self.folder, self.saved = folder, saved
        self._unsaved: StudyState | None = None
        self._due = time.monotonic() + SECONDS_BETWEEN_SAVES
        self._failing = False
        self._is_open = saved is not None and saved.running  # whether the file needs to hear of the end

    def changed(self, state: StudyState) -> None:
        self._unsaved, self._is_open = state, True
        if time.monotonic() >= self._due:
            self.save()

    def finished(self, state: StudyState) -> None:
        state.running = False
        if self._is_open:
            self._unsaved = state

    def save(self, last: bool = False) -> None:
        """A failed write leaves the earlier file, and does not stop the study, whose work is still in memory."""
        if self.folder is None or self._unsaved is None:
            return
        start = time.monotonic()
        try:
            write(self.folder, self._unsaved)
            self._unsaved, self._failing = None, False
        except OSError as error:
            if last or not self._failing:
                cure = (
                    "Keep the result with Study.save elsewhere." if last else "The study goes on, and will try again."
                )
                warn([f"The checkpoint in {self.folder} could not be written ({error}), and lags behind. {cure}"])
            self._failing = True
        now = time.monotonic()
        self._due = now + SECONDS_BETWEEN_SAVES * max(1, 10 * (now - start))  # a slow disk gets fewer writes


@contextlib.contextmanager
def kept(folder: pathlib.Path | None, group: DeviceGroup) -> Iterator[Autosave]:
    """An `Autosave` that saves once more however the block ends. Only the leading process touches the folder."""
    if folder is None:
        yield Autosave(None, None)
        return
    with contextlib.ExitStack() as stack:
        message, failure = b"-", None
        if group.leads:
            try:
                stack.enter_context(locked(folder))
                if (folder / FILE).exists():
                    message = b"+" + (folder / FILE).read_bytes()
            except (OSError, CheckpointError) as error:
                message, failure = f"!{error}".encode(), error
        # The others must hear of a failure too, and at this same line: processes may only meet in identical programs.
        message = group.broadcast(message)
        if failure is not None:
            raise failure
        if message[:1] == b"!":
            raise CheckpointError(message[1:].decode())
        saved = parse(message[1:], folder / FILE) if message[:1] == b"+" else None
        autosave = Autosave(folder if group.leads else None, saved)
        stack.callback(autosave.save, last=True)
        yield autosave
