"""Reads a machine's raw results: in Stim's formats, with - for a lost result, or analog."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sinter_pcwd.files.shot_text import clean_lines
from sinter_pcwd.files.shots import READ_BYTES, ShotLayout, read_shots

NPY = "npy"
BATCH_ENTRIES = 2**22


class Results(NamedTuple):
    """One row a shot."""

    values: np.ndarray
    lost: np.ndarray | None = None
    flip_probabilities: np.ndarray | None = None


def read_results(source: io.BufferedIOBase, shot_format: str, count: int) -> Iterator[Results]:
    """Batches of shots of so many results. Only the format 01 has flags, and npy may be analog."""
    if shot_format == NPY:
        yield from map(Results, _npy_batches(source, count))
    elif shot_format == "01":
        yield from _text_batches(source, count)
    else:
        with read_shots(source, ShotLayout(shot_format, count, 0, False, "results")) as batches:
            for packed in batches:
                if count % 8 and (packed[:, -1] >> count % 8).any():
                    raise ValueError(
                        f"a shot has a bit set beyond the circuit's {count} results; check "
                        "--in_format, and that the file holds measurement results"
                    )
                yield Results(np.unpackbits(packed, axis=1, count=count, bitorder="little"))


def with_flags(
    batches: Iterator[Results], flags: Iterator[Results], path: Path
) -> Iterator[Results]:
    """Adds the flags of another file, which has a 1 for each lost result."""
    held: list[np.ndarray] = []
    for batch in batches:
        while sum(map(len, held)) < len(batch.values):
            if (more := next(flags, None)) is None:
                raise ValueError(f"{path} has fewer shots than the input; give flags for each")
            if (more.lost is not None and more.lost.any()) or not np.isin(
                more.values, (0, 1)
            ).all():
                raise ValueError(f"{path} must hold only 1 for a lost result, and 0 for any other")
            held.append(more.values.astype(bool))
        if held:
            lost, rest = np.split(np.concatenate(held), [len(batch.values)])
            yield batch._replace(lost=lost if batch.lost is None else lost | batch.lost)
            held = [rest]
    if sum(map(len, held)) or any(len(more.values) for more in flags):
        raise ValueError(f"{path} has more shots than the input; check that they belong together")


def hardened(batches: Iterator[Results], deviation: float | None) -> Iterator[Results]:
    """Turns analog values into results and flip probabilities. A value is the probability of a 1,
    or else a signal of +1 for 0 and -1 for 1 with Gaussian noise of that standard deviation."""
    done = 0
    for batch in batches:
        if deviation is not None or batch.values.dtype.kind == "f":
            values = batch.values.astype(float)
            if batch.lost is not None:
                values[batch.lost] = 0
            is_valid = np.isfinite(values) if deviation else (values >= 0) & (values <= 1)
            if not is_valid.all():
                shot, result = np.argwhere(~is_valid)[0]
                raise ValueError(
                    f"result {result} of shot {done + shot} is {values[shot, result]}; give the "
                    "probability of a 1, or signals with --analog_noise, and flag lost results in "
                    "--lost_in"
                )
            ones = expit(-2 * values / deviation**2) if deviation else values
            batch = Results(ones > 0.5, batch.lost, np.minimum(ones, 1 - ones))
        done += len(batch.values)
        yield batch


def _text_batches(source: io.BufferedIOBase, count: int) -> Iterator[Results]:
    done = 0
    for lines in clean_lines(iter(partial(source.read1, READ_BYTES), b""), "01", count):
        for shot, line in enumerate(lines, done):
            if stray := line.strip("01-"):
                raise ValueError(
                    f"shot {shot} holds {stray[0]!r}; write 0, 1, or - for a lost result, with one "
                    "shot a line and nothing between, or give --in_format"
                )
            if len(line) != count:
                raise ValueError(
                    f"shot {shot} has {len(line)} results, but the circuit has {count}, loss "
                    "checks included; give raw measurement results, not detection events"
                )
        if lines:
            letters = np.frombuffer("".join(lines).encode(), np.uint8).reshape(len(lines), count)
            yield Results(letters == ord("1"), letters == ord("-"))
        done += len(lines)


def _npy_batches(source: io.BufferedIOBase, count: int) -> Iterator[np.ndarray]:
    name = getattr(source, "name", None)
    try:
        if isinstance(name, str) and Path(name).is_file():
            table = np.load(name, mmap_mode="r")
        else:
            table = np.load(io.BytesIO(source.read()))
    except (ValueError, EOFError, OSError) as error:
        raise ValueError(
            f"{name} is not a whole .npy file of numbers; write it with np.save, or give another "
            "--in_format"
        ) from error
    if not isinstance(table, np.ndarray):
        raise ValueError(f"{name} is an .npz archive; write one array with np.save")
    if table.shape[1:] != (count,) or table.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} has shape {table.shape} and dtype {table.dtype}; give real numbers of shape "
            f"(shots, {count}), with a column for each of the circuit's results"
        )
    size = max(1, BATCH_ENTRIES // max(1, count))
    return (np.asarray(table[first : first + size]) for first in range(0, len(table), size))
