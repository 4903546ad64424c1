"""Streams shots in Stim's formats. Stim parses and writes; this cuts the stream between shots."""

import io
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import stim

from sinter_pcwd.files.shot_text import TEXT_FORMATS, clean_lines, text_format_of

READ_BYTES = 2**16
APPENDED_FLAG = "--in_includes_appended_observables"


class ShotLayout(NamedTuple):
    format: str
    detectors: int
    observables: int
    appended: bool  # Whether each shot ends in its observables.
    noun: str = "detectors"  # Or "results", if that is what it holds in their place.

    @property
    def size(self) -> int:
        return self.detectors + self.appended * self.observables


Reader = Callable[[Iterator[bytes], ShotLayout], Iterator[np.ndarray]]


def whole_shots(blocks: Iterator[bytes], layout: ShotLayout) -> Iterator[np.ndarray]:
    """In bit-packed batches."""
    cut = _text_records if layout.format in TEXT_FORMATS else _binary_records
    return (_parse(records, layout) for records in cut(blocks, layout) if records)


@contextmanager
def read_shots(
    source: io.BufferedIOBase, layout: ShotLayout, reader: Reader = whole_shots
) -> Iterator[Iterator[np.ndarray]]:
    """Gives detection events as they arrive. Appended observables are dropped.

    Binary shots can look like text, so that look only explains a failure, here or in the block.
    """
    looks_like: list[str | None] = []

    def blocks() -> Iterator[bytes]:
        for block in iter(partial(source.read1, READ_BYTES), b""):
            if not looks_like and layout.format not in TEXT_FORMATS:
                looks_like.append(text_format_of(block, layout.detectors))
            yield block

    def hint() -> str:
        actual = looks_like[0]
        return f"the input looks like {actual} text, not {layout.format}; give --in_format {actual}"

    try:
        yield reader(blocks(), layout)
    except ValueError as error:
        if any(looks_like):
            raise ValueError(f"{hint()}. As {layout.format}: {error}") from error
        raise
    if any(looks_like):
        print(f"warning: {hint()} if it is", file=sys.stderr)


def _text_records(blocks: Iterator[bytes], layout: ShotLayout) -> Iterator[bytes]:
    done = 0
    for lines in clean_lines(blocks, layout.format, layout.size):
        if layout.format == "01":
            _require_widths(lines, done, layout)
        done += len(lines)
        yield "".join(f"{line}\n" for line in lines).encode()


def _require_widths(lines: list[str], done: int, layout: ShotLayout) -> None:
    for shot, line in enumerate(lines, done):
        if len(line) != layout.size and not line.strip("01"):
            raise wrong_width(shot, len(line), layout)


def wrong_width(shot: int, width: int, layout: ShotLayout) -> ValueError:
    cure = {
        layout.detectors: f"it has no observables, so leave out {APPENDED_FLAG}",
        layout.detectors + layout.observables: f"it has observables; add {APPENDED_FLAG}",
    }.get(width, "check that it is whole, and from this model's circuit")
    return ValueError(f"shot {shot} has {width} bits, not {layout.size}; {cure}")


def cut_short(layout: ShotLayout) -> ValueError:
    return ValueError(
        f"the input ends within a shot of {layout.size} bits in format {layout.format}; it is "
        f"cut short, or --in_format, {APPENDED_FLAG} or the model does not match it"
    )


def _binary_records(blocks: Iterator[bytes], layout: ShotLayout) -> Iterator[bytes]:
    if layout.size == 0 and layout.format != "r8":
        raise ValueError(f"{layout.format} cannot count shots that have no detectors; use 01")
    pending = b""
    for block in blocks:
        pending += block
        end = _whole_bytes(pending, layout.format, layout.size)
        yield pending[:end]
        pending = pending[end:]
    if pending:
        raise cut_short(layout)


def _whole_bytes(data: bytes, shot_format: str, size: int) -> int:
    """How many of the first bytes make up whole shots."""
    if shot_format in ("b8", "ptb64"):
        record = -(-size // 8) if shot_format == "b8" else 8 * size
        return len(data) - len(data) % record
    # In r8 a byte skips so many zeros and, unless it is 255, a one. An extra one closes the shot.
    runs = np.frombuffer(data, np.uint8).astype(int)
    ends = np.flatnonzero((np.cumsum(runs + (runs < 255)) % (size + 1) == 0) & (runs < 255))
    return int(ends[-1]) + 1 if len(ends) else 0


def _parse(data: bytes, layout: ShotLayout) -> np.ndarray:
    if layout.format == "b8" and not layout.appended:  # Stim would hide stray bits from our check.
        return np.frombuffer(data, np.uint8).reshape(-1, -(-layout.detectors // 8))
    kind = "num_measurements" if layout.noun == "results" else "num_detectors"
    with tempfile.TemporaryDirectory() as folder:  # Stim reads only from paths.
        path = Path(folder, "shots")
        path.write_bytes(data)
        try:
            return stim.read_shot_data_file(
                path=str(path),
                format=layout.format,
                **{kind: layout.detectors},
                num_observables=layout.size - layout.detectors,
                separate_observables=True,
                bit_packed=True,
            )[0]
        except (ValueError, RuntimeError, IndexError) as error:
            raise ValueError(
                f"the input is not {layout.format} data for {layout.detectors} {layout.noun}; "
                f"check --in_format and {APPENDED_FLAG}. Stim says: {error}"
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
