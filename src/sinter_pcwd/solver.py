"""What an algorithm must provide: from syndromes to the parts that explain them."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.model.structure import Structure


class Request(NamedTuple):
    whole_correction: bool = False  # If not, parts that cannot flip an observable may be left out.
    gaps: bool = False


class Solution(NamedTuple):
    corrections: np.ndarray  # Sets of parts, one a shot.
    gaps: np.ndarray | None = None


class Solver(ABC):
    gives_gaps = False
    releases_gil = False

    def __init__(self) -> None:
        self.diagnostics: Counter[str] = Counter()

    @abstractmethod
    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        """Solves sets of detectors, each of which is known to have an explanation."""


class SectorSolver(Solver):
    """For algorithms that decode each basis on its own."""

    # One that can fail must try every sector, or its answer would depend on the request.
    can_fail = False

    def __init__(self, structure: Structure) -> None:
        super().__init__()
        self.sectors = structure.sectors
        self._num_parts, self._num_detectors = structure.parts.detectors.shape

    @abstractmethod
    def solve_sector(self, index: int, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From one byte a detector to one byte a part, and whether each shot was solved."""

    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        defects = bits.unpack(syndromes, self._num_detectors)
        corrections = np.zeros((len(defects), self._num_parts), np.uint8)
        solved = np.ones(len(defects), bool)
        for index, sector in enumerate(self.sectors):
            if sector.flips_observables or request.whole_correction or self.can_fail:
                parts, succeeded = self.solve_sector(index, defects[:, sector.detectors])
                corrections[:, sector.parts] = parts
                solved &= succeeded
        corrections[~solved] = 0
        self.diagnostics["no_lifting"] += int((~solved).sum())
        return Solution(bits.pack(corrections))
