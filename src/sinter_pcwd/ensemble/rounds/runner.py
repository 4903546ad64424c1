"""The rounds of the doubts in one kind of region."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.first_pass.batch import FirstPassResults
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.regions.transfer import Regions
from sinter_pcwd.ensemble.rounds.fusion import new_fusion
from sinter_pcwd.ensemble.rounds.kernel import Jobs, RoundModel, new_state, run_rounds
from sinter_pcwd.ensemble.scratch import RoundWorkspace, Scratch
from sinter_pcwd.ensemble.workspace import in_both_widths, with_shots
from sinter_pcwd.kernels.graph import images, num_detectors
from sinter_pcwd.kernels.pinned import Pinned


class RoundRunner:
    def __init__(
        self,
        plan: Plan,
        regions: Regions,
        results: FirstPassResults,
        due: np.ndarray,
        priors: sp.csr_matrix | None,
        prices: np.ndarray,
        scratch: Scratch,
    ) -> None:
        """`due` is (the rows of `regions`, shots), and `prices` is (shots, all regions)."""
        self.regions, graph = regions, regions.problem.graph
        self.which, shots = (column.copy() for column in np.nonzero(due))
        self.jobs = jobs = shots, regions.numbers[self.which]
        initial, self.complement_fits = regions.cut(results, shots, self.which)
        distances, seen = plan.first_pass.distances[jobs[1]], results.evidence[jobs]
        self._jobs = Jobs(initial, prices[jobs], distances, results.gaps[jobs], seen)
        syndromes = images(graph.detectors_of, initial[:, 0].copy(), num_detectors(graph))
        own_priors = regions.priors(priors, shots, self.which)
        problem, self._shots = with_shots(regions.problem, syndromes, own_priors)
        self._model, self._workspaces = _round_workspace(plan, regions.problem, scratch)
        if own_priors is not None:
            self._model = Pinned(self._model.value._replace(problem=problem))
        self.state = new_state(len(shots), initial.shape[2])

    @property
    def winners(self) -> np.ndarray:
        return self.state.best.chosen[np.arange(len(self.which)), self.state.winners]

    def run(self, first: int, end: int) -> None:
        """These rounds, while they are worth their price."""
        run_rounds(
            self._model, *self._workspaces, (first, end), self._shots, self._jobs, self.state
        )

    def paste(self, corrections: np.ndarray) -> None:
        self.regions.paste(corrections, self.jobs[0], self.which, self.winners)


def _round_workspace(plan: Plan, problem: Problem, scratch: Scratch) -> RoundWorkspace:
    if id(problem) not in scratch.round_workspaces:
        model = RoundModel(problem, plan.rounds, plan.first_pass.fit, new_fusion(problem.graph))
        workspaces = in_both_widths(
            scratch.work._replace(bp=scratch.work.bp.resized(problem.graph))
        )
        scratch.round_workspaces[id(problem)] = RoundWorkspace(Pinned(model), workspaces)
    return scratch.round_workspaces[id(problem)]
