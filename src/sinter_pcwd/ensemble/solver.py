"""The engine as a solver: scratch space for each thread, and gaps for models without strings."""

import threading

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.plan import make_plan
from sinter_pcwd.ensemble.stages import Outcome, decode
from sinter_pcwd.kernels.complete import larger_cluster
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.settings import EnsembleSettings
from sinter_pcwd.solver import Request, Solution, Solver


class EnsembleSolver(Solver):
    gives_gaps = True
    releases_gil = True

    def __init__(self, structure: Structure, settings: EnsembleSettings) -> None:
        super().__init__()
        self._plan = make_plan(structure.tied, structure.model.errors, settings)
        self._spare = [self._plan.new_wave()]  # Each thread at work takes one.
        self._lock = threading.Lock()

    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        outcome = self._decode(syndromes, None)
        with self._lock:
            self.diagnostics.update(outcome.counts)
        return Solution(outcome.corrections, outcome.gaps if request.gaps else None)

    def _decode(self, syndromes: np.ndarray, priors: sp.csr_matrix | None) -> Outcome:
        with self._lock:
            wave = self._spare.pop() if self._spare else self._plan.new_wave()
        outcome = decode(self._plan, syndromes, priors, wave)
        while wave.cluster.overflow[0]:
            graph = self._plan.glancer.problem.graph
            wave = wave._replace(cluster=larger_cluster(graph, wave.cluster))
            outcome = decode(self._plan, syndromes, priors, wave)
        with self._lock:
            self._spare.append(wave)
        return outcome
