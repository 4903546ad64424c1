"""The paper's decoder on whole batches."""

from collections import Counter
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.solver import SectorSolver
from sinter_pcwd.kernels.graph import independent_graph
from sinter_pcwd.locks import Lock
from sinter_pcwd.model.structure import Sector, Structure
from sinter_pcwd.settings import TwoStageSettings
from sinter_pcwd.two_stage.evident import find_covers
from sinter_pcwd.two_stage.region_decoder import RegionDecoder
from sinter_pcwd.two_stage.sector_decoder import SectorDecoder

MEMO_SYNDROMES = 512  # All that a basis of the smallest codes has.
MEMO_BYTES = 2**25


class TwoStageSolver(SectorSolver):
    def __init__(self, structure: Structure, settings: TwoStageSettings) -> None:
        super().__init__(structure)
        self._batches = [_Batches(sector, settings, self.diagnostics) for sector in self.sectors]
        self._lock = Lock()  # ldpc's decoders hold state.

    def solve_sector(
        self, index: int, syndromes: np.ndarray, priors: sp.csr_matrix | None
    ) -> tuple[np.ndarray, np.ndarray]:
        with self._lock:
            corrections = self._batches[index].decode(np.ascontiguousarray(syndromes), priors)
        return corrections, np.ones(len(syndromes), bool)


class _Batches:
    """Those of one sector."""

    def __init__(
        self, sector: Sector, settings: TwoStageSettings, diagnostics: Counter[str]
    ) -> None:
        self._priors, self._graph = sector.priors, independent_graph(sector.matrix, sector.priors)
        self._literal = settings.literal
        kind = SectorDecoder if settings.literal else RegionDecoder
        self._decoder = decoder = kind(sector, settings, diagnostics)
        decoder.load_kernels()

        @lru_cache(min(MEMO_SYNDROMES, MEMO_BYTES // sum(sector.matrix.shape) + 1))
        def recall(syndrome: bytes) -> np.ndarray:
            return decoder.decode(np.frombuffer(syndrome, np.uint8).copy())

        self._recall = recall

    def decode(self, syndromes: np.ndarray, priors: sp.csr_matrix | None) -> np.ndarray:
        if self._literal:
            corrections, doubts = np.zeros((len(syndromes), len(self._priors)), np.uint8), syndromes
        else:
            corrections, doubts = find_covers(self._graph, syndromes, priors)
        for shot in np.flatnonzero(doubts.any(axis=1)):
            start, end = (0, 0) if priors is None else priors.indptr[shot : shot + 2]
            if priors is None or start == end:
                corrections[shot] = self._recall(syndromes[shot].tobytes())
            else:
                own = self._priors.copy()
                own[priors.indices[start:end]] = priors.data[start:end]
                corrections[shot] = self._decoder.decode(syndromes[shot], own)
        return corrections
