"""A lock that a forked child finds open. The thread that held it does not exist there."""

import os
import threading
import weakref


class Lock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        _ALL.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_ALL: "weakref.WeakSet[Lock]" = weakref.WeakSet()


def _open_all() -> None:
    for lock in _ALL:
        lock._lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_open_all)
