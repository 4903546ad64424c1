"""A plan with scratch space for each thread that runs it."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble import stages
from sinter_pcwd.ensemble.plan import Plan


class Engine:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._spare = [self.plan.new_scratch()]
        stages.load_kernels(self.plan, self._spare[0])

    def decode(
        self, syndromes: np.ndarray, priors: sp.csr_matrix | None, questions: sp.csr_matrix | None
    ) -> stages.Outcome:
        try:
            scratch = self._spare.pop()  # That is atomic.
        except IndexError:
            scratch = self.plan.new_scratch()
        outcome = stages.decode(self.plan, syndromes, priors, scratch, questions)
        while scratch.grow_if_overflowed():  # In a round; the glance sees to its own.
            outcome = stages.decode(self.plan, syndromes, priors, scratch, questions)
        self._spare.append(scratch)
        return outcome
