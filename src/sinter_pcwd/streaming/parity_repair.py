"""Keeps a segment explainable where its checks are not independent, as on a torus.

There the errors on its two boundaries must agree in some parities. Their windows are decoded apart,
so once in a while they do not, and the later boundary is then changed.
"""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.rules import ParityRules
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import images, mapping
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.streaming.window_decoders import WindowDecoders, locating_unexplainable


class ParityRepair:
    def __init__(
        self,
        rules: ParityRules,
        inner: Errors,
        crossing: Errors,
        annotations: np.ndarray,
        decoders: WindowDecoders,
    ) -> None:
        """The crossing errors are cut to the segment's detectors."""
        # Changes cost twice the errors' weight, for a buffered decision is seldom wrong.
        changes = np.minimum(crossing.priors, 1 - crossing.priors) ** 2
        detectors = sp.vstack([crossing.detectors, inner.detectors], "csr")
        both = Errors(np.r_[changes, inner.priors], detectors, detectors[:, :0])
        self._rules, self._decoder, self._count = (
            rules,
            decoders.bp_osd(both, annotations),
            len(changes),
        )
        numbers = np.arange(len(changes))
        self._crossing_of = mapping(numbers, numbers, len(both.priors))

    def changes(self, syndromes: np.ndarray, start: int) -> np.ndarray | None:
        """The crossing errors to toggle so that the segment at that place obeys its parity rules,
        or None if it does in all shots."""
        if len(shots := np.flatnonzero(self._rules.broken(syndromes).any(axis=1))) == 0:
            return None
        changes = bits.empty_sets(len(syndromes), self._count)
        with locating_unexplainable([start], shots):
            found = self._decoder.errors(syndromes[shots])
        changes[shots] = images(self._crossing_of, found, self._count)
        return changes
