"""Work on another thread. The compiler cannot be interrupted, but waiting for it can."""

import atexit
import concurrent.futures
import contextlib
import gc
import io
import os
import signal
import sys
import threading
import weakref
from collections.abc import Callable

from jaxboot._base import display
from jaxboot._base.types import T

_threads: "weakref.WeakSet[threading.Thread]" = weakref.WeakSet()
_lock = threading.Lock()


def begin(function: Callable[..., T], *arguments: object) -> concurrent.futures.Future[T]:
    """Unlike the threads of a pool, this one does not hold up an exit by Ctrl-C."""
    future: concurrent.futures.Future[T] = concurrent.futures.Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name="jaxboot", daemon=True)
    thread.start()
    with _lock:
        _threads.add(thread)
    return future


def wait(future: concurrent.futures.Future[T], note: str) -> T:
    """Its result. Meanwhile a terminal shows the note."""
    if not future.done():
        with display.doing(note):
            while not concurrent.futures.wait([future], 0.2).done:  # Windows sees Ctrl-C only between waits
                pass
    return future.result()


def abandon() -> None:
    """After Ctrl-C: if any work is still running, write out the open files and end the process by that signal."""
    if _running():
        for file in gc.get_objects():
            if issubclass(type(file), io.IOBase):
                with contextlib.suppress(Exception):
                    file.flush()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.kill(os.getpid(), signal.SIGINT)


def _running() -> list[threading.Thread]:
    with _lock:
        return [thread for thread in _threads if thread.is_alive()]


class _AtTheVeryEnd:
    """A thread that comes back from XLA while Python shuts down would crash the process."""

    def __del__(self) -> None:
        if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1"):
            abandon()
        while running := _running():
            running[0].join()


atexit.register(id, _AtTheVeryEnd())  # which lets go of its arguments once every exit function has run
