"""The engine as a solver."""

import threading
from functools import cached_property

import numpy as np

from sinter_pcwd.decoding.solver import Request, Solution, Solver
from sinter_pcwd.ensemble.engine import Engine
from sinter_pcwd.ensemble.forced import ForcedRivals
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.settings import EnsembleSettings


class EnsembleSolver(Solver):
    gives_gaps = True
    releases_gil = True

    def __init__(self, structure: Structure, settings: EnsembleSettings) -> None:
        super().__init__()
        self._structure, self._settings = structure, settings
        self.engine = Engine(structure.tied, structure.model.errors, settings)
        self._lock = threading.Lock()

    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        corrections, gaps, counts = self.engine.decode(syndromes, request.priors)
        if request.gaps and not self.engine.plan.glancer.has_strings:
            gaps = np.minimum(gaps, self._forced_rivals.gaps(corrections, request.priors))
            counts["forced_rivals"] = len(gaps)
        with self._lock:
            self.diagnostics.update(counts)
        return Solution(corrections, gaps if request.gaps else None)

    @cached_property
    def _forced_rivals(self) -> ForcedRivals:
        return ForcedRivals(self._structure, self._settings)
