"""Valid corrections near a set of beliefs. Their pieces are generalized paths."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.frontier import RANKS
from sinter_pcwd.kernels.graph import ComponentGraph, images
from sinter_pcwd.kernels.offsets import fixed_gaussians
from sinter_pcwd.kernels.osd import larger_cluster, new_cluster, solve_osd

RANKS_PER_NAT = 8
# In typical weights: the spread of the offsets that set completions apart, and the beliefs that
# are too firm to get one.
SPREAD, FIRM = 0.3, 3
OFFSETS = fixed_gaussians(0, 2**14)


class Effort(NamedTuple):
    completions: int
    extra_components: int  # How far each searches on for a lighter correction.


class Completer:
    def __init__(self, graph: ComponentGraph, typical_nats: float) -> None:
        self._cluster, self._typical = new_cluster(graph), typical_nats
        # Strided like a lane of the ensemble's ranks, so that both use one compiled kernel.
        self._ranks = np.zeros((len(graph.weights) + 1, 2), np.int16)[:, 0]

    def complete(
        self, graph: ComponentGraph, syndrome: np.ndarray, llrs: np.ndarray, effort: Effort
    ) -> np.ndarray:
        """Sets of components. The first completes the hard decision; the rest, offset beliefs."""
        count, extra_components = effort
        soft = np.flatnonzero(np.abs(llrs) < FIRM * self._typical)
        offsets = np.resize(OFFSETS, (count - 1, len(soft))) * (SPREAD * self._typical)
        beliefs = np.vstack([llrs[soft], llrs[soft] + offsets])
        guesses = np.tile(llrs < 0, (count, 1))
        guesses[:, soft] = beliefs < 0
        corrections = bits.pack(guesses)
        residuals = images(graph.detectors_of, corrections, len(syndrome))
        residuals ^= bits.pack(syndrome[None])
        self._ranks[:-1] = _ranks(llrs)
        for ranks, chosen, residual in zip(_ranks(beliefs), corrections, residuals, strict=True):
            self._ranks[soft] = ranks
            chosen[:] = self._completed(graph, chosen, residual, extra_components)
        return corrections

    def _completed(
        self, graph: ComponentGraph, guess: np.ndarray, residual: np.ndarray, extra_components: int
    ) -> np.ndarray:
        while True:
            chosen = guess.copy()
            solve_osd(graph, self._ranks, residual.copy(), chosen, extra_components, self._cluster)
            if not self._cluster.overflow[0]:
                return chosen
            self._cluster = larger_cluster(graph, self._cluster)


def _ranks(llrs: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(RANKS_PER_NAT * llrs, 0), RANKS - 1)
