"""Compiled kernels on disk, safe on a home folder that many kinds of node share.

A file holds one kernel for one signature, CPU and version of the source, so no two writers race
for a name with different contents. A file that fails its checksum is a miss. Whoever compiles
a kernel removes the files of other versions from its folder.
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
SHARED = Path(__file__).parent
PACKAGE = SHARED.parent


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
            _remove_others(path.parent, _version(self._source))
            partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
            try:
                partial.write_bytes(_checksum(key, pickled) + pickled)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        if self._folder is None:
            raise FileNotFoundError
        digest = hashlib.sha256(f"{key} {sys.version_info[:2]}".encode()).hexdigest()[:16]
        name = f"{self._source.stem}.{self._name}.{digest}.{_version(self._source)}.kernel"
        return self._folder / name


def _checksum(key: str, pickled: bytes) -> bytes:
    return hashlib.sha256(key.encode() + pickled).digest()


def _version(source: Path) -> str:
    inside = source.is_relative_to(PACKAGE) and source.parent != PACKAGE
    return _source_digest(PACKAGE / source.relative_to(PACKAGE).parts[0] if inside else source)


@cache
def _source_digest(home: Path) -> str:
    """A kernel holds the code of those that it calls, from its own subpackage and from this one."""
    files = sorted({*(home.rglob("*.py") if home.is_dir() else [home]), *SHARED.glob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


@cache
def _remove_others(folder: Path, version: str) -> None:
    """Numba gives each folder of source its own, so no other install reads these."""
    stale = [path for path in folder.glob("*.kernel") if not path.stem.endswith(version)]
    # Version 0.2 kept the engine's kernels one folder up, where none is written now.
    above = folder.parent.parent / folder.name
    if above == PACKAGE / "ensemble" / "__pycache__":
        stale += above.glob("*.kernel")
    for path in stale:
        with suppress(OSError):
            path.unlink()


@cache
def _announce(*, kept: bool) -> None:
    once = "once for each feature on this CPU"
    note = once if kept else "again; set NUMBA_CACHE_DIR to a writable folder"
    print(f"sinter-pcwd: compiling kernels, {note}", file=sys.stderr, flush=True)
