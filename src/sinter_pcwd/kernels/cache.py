"""Compiled kernels on disk, safe on a home folder that many kinds of node share.

A file holds one kernel for one signature, CPU and version of the source, so no two writers race
for a name with different contents. A file that fails its checksum is a miss.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

CHECKSUM_BYTES = 32


class KernelStore:
    def __init__(self, function: Callable[..., Any], folder: str | None) -> None:
        self._source, self._name = Path(function.__code__.co_filename), function.__name__
        self._folder = None if folder is None else Path(folder)

    def load(self, key: str) -> Any:
        """None for a miss."""
        with suppress(OSError):
            data = self._path(key).read_bytes()
            if data[:CHECKSUM_BYTES] == _checksum(key, data[CHECKSUM_BYTES:]):
                return pickle.loads(data[CHECKSUM_BYTES:])
        _announce(kept=self._folder is not None)
        return None

    def save(self, key: str, pickled: bytes) -> None:
        """A failed write, as on a full quota, only means compiling again next time."""
        with suppress(OSError):
            path = self._path(key)
            partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
            try:
                partial.write_bytes(_checksum(key, pickled) + pickled)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        if self._folder is None:
            raise FileNotFoundError
        identity = f"{key} {sys.version_info[:2]} {_source_digest(self._source.parent)}"
        digest = hashlib.sha256(identity.encode()).hexdigest()[:24]
        return self._folder / f"{self._source.stem}.{self._name}.{digest}.kernel"


def _checksum(key: str, pickled: bytes) -> bytes:
    return hashlib.sha256(key.encode() + pickled).digest()


@cache
def _source_digest(folder: Path) -> str:
    """A kernel holds the code of those that it calls, from its own folder and from this one."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _announce(*, kept: bool) -> None:
    note = "once for this CPU" if kept else "again; set NUMBA_CACHE_DIR to a writable folder"
    print(f"sinter-pcwd: compiling kernels, {note}", file=sys.stderr, flush=True)
