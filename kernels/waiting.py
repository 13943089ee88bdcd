"""Waiting for the compiler in a way that can be shown and interrupted.

LLVM does not return to Python until it is done, so it works on a thread of its own.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any

Watcher = Callable[[bool], None]
"""Called with True several times a second while a kernel compiles, and with False afterwards."""

_SECONDS_BETWEEN_LOOKS = 0.1

_watchers: list[Watcher] = []
_unfinished: set[Future] = set()
_interruptions = 0


class CompilerDisabledError(Exception):
    """The environment forbids compiling, and kernels cannot run as plain Python."""


def in_background(work: Callable[[], Any]) -> Future:
    """The thread does not keep the process alive."""
    future: Future = Future()

    def finish() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    _unfinished.add(future)
    future.add_done_callback(_unfinished.discard)
    threading.Thread(target=finish, name="sweep-compiler", daemon=True).start()
    return future


def awaited(future: Future) -> Any:
    interruptions, watcher = _interruptions, None
    try:
        while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
            if interruptions != _interruptions:
                raise CancelledError
            for watcher in _watchers[-1:]:
                watcher(True)
    finally:
        if watcher:
            watcher(False)
    return future.result()


def interrupt() -> None:
    """Only the main thread gets Ctrl-C. This passes it on to the others that wait for the compiler."""
    global _interruptions
    _interruptions += 1


def is_compiling() -> bool:
    return bool(_unfinished)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Tell this watcher of compilations, in place of any earlier one."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)
