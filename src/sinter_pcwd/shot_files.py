"""Streams shots in Stim's formats. Stim parses and writes; this cuts the stream between shots."""

import io
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import stim

READ_BYTES = 2**16


def read_shots(
    source: io.BufferedIOBase, shot_format: str, num_detectors: int, num_observables: int
) -> Iterator[np.ndarray]:
    """Yields bit-packed detection events as they arrive. Appended observables are dropped."""
    size = num_detectors + num_observables
    if size == 0 and shot_format in ("b8", "ptb64"):
        raise ValueError(f"{shot_format} cannot count shots that have no detectors; use 01")
    pending = b""
    while block := source.read1(READ_BYTES):
        pending += block
        if end := _whole_shots(pending, shot_format, size):
            yield _parse(pending[:end], shot_format, num_detectors, num_observables)
            pending = pending[end:]
    if shot_format == "01" and len(pending) == size > 0:  # Whole, but for its line break.
        yield _parse(pending + b"\n", shot_format, num_detectors, num_observables)
    elif pending:
        raise ValueError(
            f"the input ends within a shot of {size} bits in format {shot_format}; it is cut "
            "short, or --in_format or the model does not match it"
        )


def _whole_shots(data: bytes, shot_format: str, size: int) -> int:
    """How many of the first bytes make up whole shots."""
    if shot_format in ("b8", "ptb64"):
        record = -(-size // 8) if shot_format == "b8" else 8 * size
        return len(data) - len(data) % record
    if shot_format == "r8":
        # A byte skips so many zeros and, unless it is 255, a one. An extra one closes the shot.
        runs = np.frombuffer(data, np.uint8).astype(int)
        ends = np.flatnonzero((np.cumsum(runs + (runs < 255)) % (size + 1) == 0) & (runs < 255))
        return int(ends[-1]) + 1 if len(ends) else 0
    return data.rfind(b"\n") + 1


def _parse(data: bytes, shot_format: str, num_detectors: int, num_observables: int) -> np.ndarray:
    if shot_format == "b8" and num_observables == 0:  # Stim would hide stray bits from our check.
        return np.frombuffer(data, np.uint8).reshape(-1, -(-num_detectors // 8))
    with tempfile.TemporaryDirectory() as folder:  # Stim reads only from paths.
        path = Path(folder, "shots")
        path.write_bytes(data)
        try:
            return stim.read_shot_data_file(
                path=str(path),
                format=shot_format,
                num_detectors=num_detectors,
                num_observables=num_observables,
                separate_observables=True,
                bit_packed=True,
            )[0]
        except (ValueError, RuntimeError, IndexError) as error:
            raise ValueError(
                f"the input is not {shot_format} data for {num_detectors} detectors; check "
                f"--in_format and --in_includes_appended_observables. Stim says: {error}"
            ) from error


def write_predictions(batches: Iterator[np.ndarray], target: BinaryIO, shot_format: str) -> None:
    """Writes bool (shots, observables) batches as they come."""
    group = 64 if shot_format == "ptb64" else 1
    held: list[np.ndarray] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "predictions")
        for batch in batches:
            rows = np.vstack([*held, batch])
            ready = len(rows) - len(rows) % group
            held = [rows[ready:]] if ready < len(rows) else []
            stim.write_shot_data_file(
                data=rows[:ready], path=str(path), format=shot_format, num_observables=rows.shape[1]
            )
            target.write(path.read_bytes())
            target.flush()
    if held:
        raise ValueError("ptb64 needs a multiple of 64 shots; choose another --out_format")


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
