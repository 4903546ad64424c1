"""A plan with scratch space for each thread that runs it."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble import stages
from sinter_pcwd.ensemble.plan import make_plan
from sinter_pcwd.kernels.complete import larger_cluster
from sinter_pcwd.locks import Lock
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import TiedParts
from sinter_pcwd.settings import EnsembleSettings


class Engine:
    def __init__(self, model: TiedParts, errors: Errors, settings: EnsembleSettings) -> None:
        self.plan = make_plan(model, errors, settings)
        self._spare = [self.plan.new_wave()]
        self._lock = Lock()
        stages.load_kernels(self.plan, self._spare[0])

    def decode(
        self, syndromes: np.ndarray, priors: sp.csr_matrix | None, questions: sp.csr_matrix | None
    ) -> stages.Outcome:
        with self._lock:
            wave = self._spare.pop() if self._spare else self.plan.new_wave()
        outcome = stages.decode(self.plan, syndromes, priors, wave, questions)
        while wave.cluster.overflow[0]:
            graph = self.plan.glancer.problem.graph
            wave = wave._replace(cluster=larger_cluster(graph, wave.cluster))
            outcome = stages.decode(self.plan, syndromes, priors, wave, questions)
        with self._lock:
            self._spare.append(wave)
        return outcome
