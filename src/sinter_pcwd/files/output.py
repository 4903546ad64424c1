"""Output that is whole or absent."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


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
