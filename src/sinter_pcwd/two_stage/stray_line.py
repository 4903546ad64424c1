"""Drops one line that a C library prints, and lets all other output go where it was sent.

For a moment, C's variable `stdout` names a scratch file. The process's file descriptors stay as
they are, so Python's output and that of child processes never notice. What other C code prints in
that moment is passed on afterwards.
"""

import ctypes
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from sinter_pcwd.locks import Lock

_LOCK = Lock()


class _Scratch:
    def __init__(self, variable: str) -> None:
        self._libc = ctypes.CDLL(None)
        self._libc.fdopen.restype = ctypes.c_void_p
        self._stdout = ctypes.c_void_p.in_dll(self._libc, variable)
        with tempfile.TemporaryFile("ab+") as file:
            self._descriptor, self._read = os.dup(file.fileno()), 0
        # Never closed: another thread may still be inside a call that writes to it.
        self._stream = ctypes.c_void_p(self._libc.fdopen(self._descriptor, b"a"))
        self._real: int | None = None
        os.register_at_fork(after_in_child=self._restore)

    def _restore(self) -> None:
        """A child that is forked during another thread's call would print to the scratch file."""
        if self._stdout.value == self._stream.value:
            self._stdout.value = self._real

    @contextmanager
    def filtering(self, line: bytes) -> Iterator[None]:
        self._real = self._stdout.value
        real = ctypes.c_void_p(self._real)
        try:
            self._stdout.value = self._stream.value
            yield
        finally:
            self._stdout.value = real.value
            self._libc.fflush(self._stream)
            size = os.fstat(self._descriptor).st_size
            caught, self._read = os.pread(self._descriptor, size - self._read, self._read), size
            if rest := caught.replace(line, b""):
                self._libc.fwrite(rest, ctypes.c_size_t(1), ctypes.c_size_t(len(rest)), real)


@cache
def _scratch(process: int) -> _Scratch | None:
    """One for each process, since a fork would share the file."""
    if sys.platform == "darwin":
        return _Scratch("__stdoutp")
    # Other C libraries do not let the variable change.
    return _Scratch("stdout") if platform.libc_ver()[0] == "glibc" else None


@contextmanager
def without_line(line: bytes) -> Iterator[None]:
    with _LOCK:
        scratch = _scratch(os.getpid())
    if scratch is None:
        yield
        return
    with _LOCK, scratch.filtering(line):
        yield
