"""Work on another thread. The compiler cannot be interrupted, but waiting for it can."""

import atexit
import concurrent.futures
import os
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
    """After Ctrl-C: if any work is still running, end the process at once."""
    if _running():
        sys.stdout.flush()
        os._exit(130)


def _running() -> list[threading.Thread]:
    with _lock:
        return [thread for thread in _threads if thread.is_alive()]


@atexit.register
def _let_them_finish() -> None:
    """An orderly exit would pull XLA from under them. A script that Ctrl-C stopped ends by that signal instead."""
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1"):
        return
    while running := _running():
        running[0].join()
