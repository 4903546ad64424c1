"""Cuts the jobs of one kind of region out of a batch, and runs their rounds."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.effort import FIRST_ROUND
from sinter_pcwd.ensemble.features import RoundFeatures, new_records
from sinter_pcwd.ensemble.first_pass.batch import Results
from sinter_pcwd.ensemble.logicals.candidates import new_candidates
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.regions.transfer import Regions
from sinter_pcwd.ensemble.rounds.classes import VACANT, new_best
from sinter_pcwd.ensemble.rounds.fusion import new_fusion
from sinter_pcwd.ensemble.rounds.jobs import Jobs, RoundModel
from sinter_pcwd.ensemble.rounds.kernel import run_rounds
from sinter_pcwd.ensemble.scratch import RoundScratch, Scratch
from sinter_pcwd.ensemble.workspace import in_both_widths, with_shots
from sinter_pcwd.kernels.graph import images, num_detectors
from sinter_pcwd.kernels.pinned import pinned


class RoundRunner:
    def __init__(
        self,
        plan: Plan,
        regions: Regions,
        results: Results,
        is_due: np.ndarray,
        priors: sp.csr_matrix | None,
        scratch: Scratch,
    ) -> None:
        """`is_due` is (the rows of `regions`, shots)."""
        self.regions, graph = regions, regions.problem.graph
        self.rows, shots = (column.copy() for column in np.nonzero(is_due))  # By job.
        self.cells = cells = shots, regions.numbers[self.rows]
        initial, self.complement_fits = regions.cut(results, shots, self.rows)
        # The rest of the answer stays, so a job must explain what the answer does in its region.
        syndromes = images(graph.detectors_of, initial[:, 0].copy(), num_detectors(graph))
        own_priors = regions.priors(priors, shots, self.rows)
        problem, own_shots = with_shots(regions.problem, syndromes, own_priors)
        self._model, self._workspaces = _scratch_for(plan, regions.problem, scratch)
        if own_priors is not None:
            self._model = pinned(self._model._replace(problem=problem))
        jobs = Jobs(
            own_shots,
            initial,
            results.prices[shots] * plan.assessor.budget.shares[cells[1]],
            plan.first_pass.model.distances[cells[1]],
            results.region_features[cells],
            results.features["cost"][cells],
            results.gaps[cells],
            best=new_best(len(shots), initial.shape[2]),
            before=np.full((len(shots), 2), VACANT),
            winners=np.zeros(len(shots), np.int64),
            features=new_records(RoundFeatures, len(shots)),
            gaps=np.zeros(len(shots)),
            gains=np.full(len(shots), np.inf),
            queue=np.empty(len(shots), np.int64),
        )
        jobs.features.view(float)[:] = 0
        self.jobs = pinned(jobs)

    @property
    def answers(self) -> np.ndarray:
        """By job: the best correction of its likeliest class."""
        return self.jobs.best.chosen[np.arange(len(self.rows)), self.jobs.winners]

    def run(self, start: int = 0, end: int | None = None) -> None:
        """This range of rounds, or all, for as long as they are worth their price."""
        last = len(self._model.efforts.runs) if end is None else FIRST_ROUND + end
        run_rounds(self._model, *self._workspaces, self.jobs, FIRST_ROUND + start, last)

    def paste(self, corrections: np.ndarray) -> None:
        """Writes the answers into the corrections of the whole model."""
        self.regions.paste(corrections, self.cells[0], self.rows, self.answers)


def _scratch_for(plan: Plan, problem: Problem, scratch: Scratch) -> RoundScratch:
    if id(problem) not in scratch.of_rounds:
        whole, fusion = plan.first_pass.model, new_fusion(problem.graph)
        shared = whole.efforts, plan.assessor.fit, whole.typical, whole.eliminates
        model = pinned(RoundModel(problem, *shared, fusion, new_candidates(0, 0)))
        work = scratch.work._replace(bp=scratch.work.bp.resized(problem.graph))
        scratch.of_rounds[id(problem)] = RoundScratch(model, in_both_widths(work))
    return scratch.of_rounds[id(problem)]
