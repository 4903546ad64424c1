"""The engine's flow for a batch: the first pass, rounds where they are worth it, and the gaps."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.solver import Request
from sinter_pcwd.ensemble.effort import FIRST_ROUND
from sinter_pcwd.ensemble.first_pass.assessment import assess
from sinter_pcwd.ensemble.first_pass.batch import Batch
from sinter_pcwd.ensemble.observable_gaps import ObservableGaps
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.rounds.runner import RoundRunner
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.gap.postselected import FailureModes
from sinter_pcwd.kernels.bits import empty_sets
from sinter_pcwd.kernels.graph import num_detectors


class Outcome(NamedTuple):
    corrections: np.ndarray
    gaps: np.ndarray | None  # By shot and question, against the classes that the search can see.
    modes: FailureModes | None
    # Shots, for `Decoder.diagnostics`. Its public keys mean: "screened" got a round, "challenged"
    # got one despite a large gap, "deliberated" got more, and "forced_rivals" needed elimination.
    counts: dict[str, int]


class Engine:
    def __init__(self, plan: Plan) -> None:
        self.plan, scratch = plan, plan.new_scratch()
        self._spare = [scratch]  # Each thread that decodes takes one.
        # A run on no shots loads the kernels, so that this does not count as decoding time.
        none = empty_sets(0, num_detectors(plan.first_pass.model.problem.graph))
        batch = plan.first_pass.run(none, None, scratch)
        assess(plan.assessor, plan.first_pass.model, batch, False)
        results, is_due = batch.results, np.zeros((1, 0), bool)
        runner = RoundRunner(plan, plan.region_groups[0], results, is_due, None, scratch)
        runner.run()
        runner.paste(results.corrections)

    def decode(self, syndromes: np.ndarray, request: Request) -> Outcome:
        try:
            scratch = self._spare.pop()  # That is atomic.
        except IndexError:
            scratch = self.plan.new_scratch()
        outcome = self._decode(syndromes, request, scratch)
        while scratch.grow_if_overflowed():  # In a round; the first pass sees to its own.
            outcome = self._decode(syndromes, request, scratch)
        self._spare.append(scratch)
        return outcome

    def _decode(self, syndromes: np.ndarray, request: Request, scratch: Scratch) -> Outcome:
        plan, priors, asked = self.plan, request.priors, None
        if request.questions is not None:
            asked = ObservableGaps(plan, request.questions, request.lists_modes)
        all_candidates = asked is not None and asked.needs_all_candidates
        batch = plan.first_pass.run(syndromes, priors, scratch, all_candidates=all_candidates)
        due, sure, heavy = assess(plan.assessor, plan.first_pass.model, batch, asked is not None)
        counts = {"forced_rivals": heavy} if plan.first_pass.model.eliminates else {}
        if due:
            continued = self._run_rounds(batch, priors, scratch, asked)
            counts |= {"screened": due, "challenged": sure, "deliberated": continued}
        gaps, modes = asked.gaps(batch.results) if asked else (None, None)
        return Outcome(batch.results.corrections.copy(), gaps, modes, counts)

    def _run_rounds(
        self,
        batch: Batch,
        priors: sp.csr_matrix | None,
        scratch: Scratch,
        asked: ObservableGaps | None,
    ) -> int:
        """Improves the batch's corrections. Returns how many shots got more than one round."""
        plan, results = self.plan, batch.results
        continued, by_region = np.zeros(len(results.gaps), bool), results.is_due.T.copy()
        first_runs = plan.first_pass.model.efforts.runs[FIRST_ROUND]
        for regions in plan.region_groups:
            if np.count_nonzero(is_due := by_region[regions.numbers]):
                runner = RoundRunner(plan, regions, results, is_due, priors, scratch)
                runner.run()
                runner.paste(results.corrections)
                continued[runner.cells[0][runner.jobs.features["spent"] > first_runs]] = True
                if asked:
                    asked.note(runner)
        return int(np.count_nonzero(continued))
