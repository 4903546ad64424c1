"""Shots in pieces, each as soon as it has arrived, however long a shot is.

A piece is uint8 (shots, detectors): either some whole shots, or the next detectors of one.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from sinter_pcwd.files.shot_text import decoded
from sinter_pcwd.files.shots import ShotLayout, cut_short, whole_shots, wrong_width


def shot_pieces(blocks: Iterator[bytes], layout: ShotLayout) -> Iterator[np.ndarray]:
    """Formats other than 01 and b8 come as whole shots."""
    if layout.detectors and layout.format == "01":
        return _pieces(_text_bits(blocks, layout), layout, layout.size + 1)
    if layout.detectors and layout.format == "b8":
        bits = (np.unpackbits(np.frombuffer(b, np.uint8), bitorder="little") for b in blocks)
        return _pieces(bits, layout, 8 * -(-layout.size // 8))
    batches = whole_shots(blocks, layout)
    return (np.unpackbits(own, 1, layout.detectors, "little") for own in batches)


def _pieces(runs: Iterator[np.ndarray], layout: ShotLayout, record: int) -> Iterator[np.ndarray]:
    """A shot's last detector waits for the rest of its record, which may yet prove it wrong."""
    column, held = 0, np.zeros(0, np.uint8)  # Where the held bits begin in their record.
    for run in runs:
        held = np.concatenate([held, run])
        while count := (column + len(held)) // record:
            count, width = 1 if column else count, record - column
            rows, held = held[: count * width].reshape(count, width), held[count * width :]
            if rows[:, layout.size - column :].any():
                raise ValueError(
                    f"a shot has a bit set beyond this model's {layout.detectors} detectors; check "
                    "--in_format and --in_includes_appended_observables"
                )
            yield rows[:, : layout.detectors - column]
            column = 0
        if ready := min(len(held), layout.detectors - 1 - column):
            yield held[None, :ready]
            column, held = column + ready, held[ready:]
    if column or len(held):
        raise cut_short(layout)


def _text_bits(blocks: Iterator[bytes], layout: ShotLayout) -> Iterator[np.ndarray]:
    """The end of a line becomes one more zero."""
    shot = column = 0
    for text in chain(decoded(blocks), ["\n"]):
        *lines, rest = text.replace(" ", "").replace("\t", "").split("\n")
        if stray := "".join([*lines, rest]).strip("01"):
            raise ValueError(f"the input holds {stray[0]!r}, so it is not 01; check --in_format")
        records = []
        for line in lines:
            if (width := column + len(line)) not in (0, layout.size):
                raise wrong_width(shot, width, layout)
            records += [line, "0"] * (width > 0)
            shot, column = shot + (width > 0), 0
        # Of a line that is too long, only the length is wanted.
        records.append(rest[: max(0, layout.size - column)])
        column += len(rest)
        yield np.frombuffer("".join(records).encode(), np.uint8) - np.uint8(ord("0"))
