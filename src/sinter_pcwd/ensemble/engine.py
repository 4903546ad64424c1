"""A plan with scratch space for each thread that runs it."""

import numpy as np

from sinter_pcwd.decoding.solver import Request
from sinter_pcwd.ensemble import stages
from sinter_pcwd.ensemble.plan import Plan


class Engine:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._spare = [self.plan.new_scratch()]
        stages.load_kernels(self.plan, self._spare[0])

    def decode(self, syndromes: np.ndarray, request: Request) -> stages.Outcome:
        try:
            scratch = self._spare.pop()  # That is atomic.
        except IndexError:
            scratch = self.plan.new_scratch()
        outcome = stages.decode(self.plan, syndromes, request, scratch)
        while scratch.grow_if_overflowed():  # In a round; the first pass sees to its own.
            outcome = stages.decode(self.plan, syndromes, request, scratch)
        self._spare.append(scratch)
        return outcome
