"""The paper's decoder on whole batches."""

import threading
from collections import Counter
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sinter_pcwd.decoding.solver import SectorSolver
from sinter_pcwd.model.structure import Sector, Structure
from sinter_pcwd.settings import TwoStageSettings
from sinter_pcwd.two_stage.sector_decoder import SectorDecoder

MEMO_BYTES = 2**25


class TwoStageSolver(SectorSolver):
    def __init__(self, structure: Structure, settings: TwoStageSettings) -> None:
        super().__init__(structure)
        self._decoders = [_memoised(s, settings, self.diagnostics) for s in structure.sectors]
        self._lock = threading.Lock()  # ldpc's decoders hold state.

    def solve_sector(
        self, index: int, syndromes: np.ndarray, priors: object
    ) -> tuple[np.ndarray, np.ndarray]:
        corrections = np.zeros((len(syndromes), len(self.sectors[index].parts)), np.uint8)
        with self._lock:
            for shot in np.flatnonzero(syndromes.any(axis=1)):
                corrections[shot] = self._decoders[index](syndromes[shot].tobytes())
        return corrections, np.ones(len(syndromes), bool)


def _memoised(
    sector: Sector, settings: TwoStageSettings, diagnostics: Counter[str]
) -> Callable[[bytes], np.ndarray]:
    decoder = SectorDecoder(sector, settings, diagnostics)
    entry_bytes = sum(sector.matrix.shape) + 256

    @lru_cache(maxsize=MEMO_BYTES // entry_bytes + 1)
    def decode(syndrome: bytes) -> np.ndarray:
        return decoder.decode(np.frombuffer(syndrome, np.uint8).copy())

    return decode
