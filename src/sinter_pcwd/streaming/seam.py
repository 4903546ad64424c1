"""Which errors cross a seam. That depends on the detectors around it, and on no other window."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.kernels.graph import adjacency, images, mapping
from sinter_pcwd.model.loops import Stretch
from sinter_pcwd.streaming.windows import ERRORS, Windows, answer


class Seam:
    def __init__(
        self,
        stretch: Stretch,
        crossing: np.ndarray,
        window: slice,
        coordinates: np.ndarray,
        windows: Windows,
    ) -> None:
        """`crossing` are the rows of the stretch on which it decides. `window` are the detectors
        that it sees, and `coordinates` theirs."""
        cut = stretch.errors._replace(detectors=stretch.errors.detectors[:, window])
        touching = np.flatnonzero(np.diff(cut.detectors.indptr))
        is_inner = (stretch.firsts >= window.start) & (stretch.lasts < window.stop)
        inner, is_outer = touching[is_inner[touching]], ~is_inner[touching]
        self._closed = windows.closed(cut.take(inner), coordinates)
        self._open = windows.open(cut.take(touching), coordinates, self._closed)
        self.width, self._count = window.stop - window.start, len(crossing)
        self._outer_defects = adjacency(
            sp.diags(is_outer, dtype=np.uint8) @ cut.detectors[touching]
        )
        self._crossing_of = []
        for rows in (np.where(is_outer, touching, -1), inner):
            _, own, numbers = np.intersect1d(rows, crossing, return_indices=True)
            self._crossing_of.append(mapping(own, numbers, len(rows)))

    def decide(
        self, syndromes: np.ndarray, questions: sp.csr_matrix | None, starts: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sets of the crossing errors, and the window's gaps.

        A first look settles the errors that leave the window. The rest is then a closed model.
        """
        first = answer(self._open, syndromes, ERRORS, starts).sets
        rest = syndromes ^ images(self._outer_defects, first, self.width)
        second, gaps, _ = answer(self._closed, rest, Wanted(True, questions), starts)
        outer, inner = self._crossing_of
        return images(outer, first, self._count) ^ images(inner, second, self._count), gaps
