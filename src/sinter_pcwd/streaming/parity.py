"""Keeps a segment explainable where its checks are not independent, as on a torus.

There the errors on its two seams must agree in some parities. Their windows are decoded apart, so
once in a while they do not, and the later seam is then changed.
"""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.pipeline import Pipeline
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import images, mapping
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.streaming.windows import ERRORS, Windows, answer


class Mender:
    def __init__(
        self, inner: Errors, crossing: Errors, coordinates: np.ndarray, windows: Windows
    ) -> None:
        """The crossing errors are cut to the segment's detectors."""
        self._segment: Pipeline = windows.closed(inner, coordinates)
        # At twice their weight, for the seam was chosen with a buffer and is mostly right.
        changes = np.minimum(crossing.priors, 1 - crossing.priors) ** 2
        matrices = (sp.vstack(pair, "csr") for pair in zip(crossing[1:], inner[1:], strict=True))
        both = Errors(np.r_[changes, inner.priors], *matrices)
        self._open, self._count = windows.open(both, coordinates, self._segment), len(changes)
        numbers = np.arange(len(changes))
        self._crossing_of = mapping(numbers, numbers, len(both.priors))

    def changes(self, syndromes: np.ndarray, start: int) -> np.ndarray | None:
        """Sets of crossing errors that mend the syndromes of the segment at that place."""
        is_broken = self._segment.broken_rules(syndromes).any(axis=1)
        if not is_broken.any():
            return None
        changes, shots = bits.empty_sets(len(syndromes), self._count), np.flatnonzero(is_broken)
        found = answer(self._open, syndromes[shots], ERRORS, [start], shots).sets
        changes[shots] = images(self._crossing_of, found, self._count)
        return changes
