"""Output that is whole or absent."""

import os
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO


def require_distinct(inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> None:
    """Refuses an output that is an input or another output, by whatever path or link.

    Each flag maps to a path, a list of paths, an open file, or None.
    """
    taken: dict[object, str] = {}
    for flags, writes in ((inputs, False), (outputs, True)):
        for flag, given in flags.items():
            for file in given if isinstance(given, list) else [given]:
                identity = _identity(file)
                if writes and identity is not None and identity in taken:
                    raise ValueError(
                        f"{flag} names a file that is already in use as {taken[identity]}, which "
                        "would be lost; give it one of its own"
                    )
                taken.setdefault(identity, flag)


def _identity(file: Any) -> object:
    """None for a pipe or a device, which holds nothing that could be lost."""
    is_path = isinstance(file, str | Path)
    try:
        # Resolved first, for writers that create the missing folders of a path like new/../file.
        status = os.stat(os.path.realpath(file) if is_path else file.fileno())
    except (OSError, AttributeError, ValueError):
        return os.path.realpath(file) if is_path and not os.path.exists(file) else None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def is_stream(path: Path) -> bool:
    """A pipe or a device. It cannot be read back, nor replaced."""
    return not path.is_dir() and (
        (path.exists() and not path.is_file()) or path.parent in (Path("/dev"), Path("/dev/fd"))
    )


def is_standard_output(path: Path | None) -> bool:
    try:
        return path is not None and os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno()))
    except (OSError, ValueError):
        return False


def require_writable(path: Path) -> None:
    """For commands that would otherwise fail only after their long run. It creates nothing."""
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder; name a file")
    if not is_stream(path):
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise ValueError(
                f"cannot write {path}: {folder}: {error.strerror}; choose another place"
            ) from error


@contextmanager
def whole_output(path: Path | None) -> Iterator[BinaryIO]:
    """Standard output, a pipe, or a file that appears only once it is complete."""
    if path is None:
        yield sys.stdout.buffer
    elif is_stream(path):
        with path.open("ab") as pipe:
            yield pipe
    else:
        require_writable(path)
        path = path.resolve()
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: create its folder first")
        # Cut, for the name itself may be as long as a name can be.
        partial = path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex[:8]}.partial")
        try:
            with partial.open("wb") as file:
                yield file
            if path.exists():
                shutil.copymode(path, partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
