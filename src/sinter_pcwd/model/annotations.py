"""Colours and bases as other tools write them, all brought to Chromobius's convention."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike


def coordinate_annotations(
    coordinates: Sequence[Sequence[float]],
) -> Iterator[tuple[str, np.ndarray]]:
    """Each convention that the detector coordinates could follow: its name, and its reading."""
    if not coordinates:
        return
    # This goes first: its 4th coordinate would also read as a valid Chromobius colour.
    if all(len(c) >= 5 and c[3] in (0, 1, 2) and c[4] in (0, 1, 2) for c in coordinates):
        basis_offset = {0.0: 0, 1.0: -3, 2.0: 3}  # Its Y detectors belong to neither basis.
        codes = [basis_offset[c[3]] + int(c[4]) for c in coordinates]
        yield "color-code-stim coordinates", np.array(codes).clip(min=-1)
    if all(len(c) >= 4 and c[3] >= -1 and float(c[3]).is_integer() for c in coordinates):
        yield "Chromobius coordinates", np.array([int(min(c[3], 6)) for c in coordinates])


def explicit_annotation(colours: ArrayLike, num_detectors: int) -> np.ndarray:
    codes = np.asarray(colours)
    if codes.shape != (num_detectors,) or codes.dtype.kind not in "iu" or (codes < -1).any():
        raise ValueError(
            f"colours must be {num_detectors} integers, one a detector: 0-2 for X red, green and "
            "blue, 3-5 for Z, and -1 for neither"
        )
    return codes.astype(int)


def bases_and_colours(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ignored detectors (-1) and flags (6 and up) get basis -1 and colour -1."""
    coloured = (codes >= 0) & (codes < 6)
    return np.where(coloured, codes // 3, -1), np.where(coloured, codes % 3, -1)
