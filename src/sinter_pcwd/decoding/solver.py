"""What an algorithm must provide: from syndromes to the components that explain them."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.gap.postselected import FailureModes
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.structure import Structure


class Request(NamedTuple):
    # If not, components that cannot flip an observable may be left out.
    whole_correction: bool = False
    questions: sp.csr_matrix | None = None  # (gaps of a shot, observables), if those are wanted.
    priors: sp.csr_matrix | None = None  # (shots, merged errors): those that differ.
    lists_modes: bool = False  # Whether to list the failure modes behind the gaps.


class Solution(NamedTuple):
    corrections: np.ndarray  # Sets of components, one a shot.
    gaps: np.ndarray | None = None  # By shot and question: its own estimates, if asked for.
    modes: FailureModes | None = None


class Abilities:
    gives_gaps = False
    takes_priors = True
    releases_gil = False
    is_exact = False  # Whether it is sure to find the likeliest class.

    def __init__(self) -> None:
        self.diagnostics: Counter[str] = Counter()


class Solver(Abilities, ABC):
    knows_logicals = False  # Whether it has found a logical operator of the model.

    @abstractmethod
    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        """Solves sets of detectors, each of which is known to have an explanation."""


class SectorSolver(Solver):
    """For algorithms that decode each basis on its own."""

    # One that can fail must try every sector, or its answer would depend on the request.
    can_fail = False

    def __init__(self, structure: Structure) -> None:
        super().__init__()
        self._structure, self.sectors = structure, structure.sectors
        self._num_components, self._num_detectors = structure.components.detectors.shape

    @abstractmethod
    def solve_sector(
        self, index: int, syndromes: np.ndarray, priors: sp.csr_matrix | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """From one byte a detector to one byte a component, and whether each shot was solved.

        `priors` is (shots, the sector's components), and holds those that differ from the model's.
        """

    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        defects = bits.unpack(syndromes, self._num_detectors)
        corrections = np.zeros((len(defects), self._num_components), np.uint8)
        solved = np.ones(len(defects), bool)
        priors = None if request.priors is None else self._structure.marginals_of(request.priors)
        for index, sector in enumerate(self.sectors):
            if sector.flips_observables or request.whole_correction or self.can_fail:
                own = None if priors is None else priors[:, sector.components]
                components, succeeded = self.solve_sector(index, defects[:, sector.detectors], own)
                corrections[:, sector.components] = components
                solved &= succeeded
        corrections[~solved] = 0
        self.diagnostics["no_lifting"] += int((~solved).sum())
        return Solution(bits.pack(corrections))
