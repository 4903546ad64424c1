"""Output that is whole or absent."""

import os
import stat
import sys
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


@contextmanager
def whole_output(path: Path | None) -> Iterator[BinaryIO]:
    """Standard output, a pipe, or a file that appears only once it is complete."""
    if path is None:
        yield sys.stdout.buffer
    elif (path.exists() and not path.is_file()) or path.parent in (Path("/dev"), Path("/dev/fd")):
        with path.open("ab") as pipe:
            yield pipe
    else:
        path = path.resolve()
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: create its folder first")
        partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
