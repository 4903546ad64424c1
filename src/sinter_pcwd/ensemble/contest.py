"""The rounds of the doubts in one kind of region."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.regions.exchange import Regions
from sinter_pcwd.ensemble.scratch import Scratch, Venue
from sinter_pcwd.ensemble.search.batch import Glances
from sinter_pcwd.ensemble.search.fuse import new_fusion
from sinter_pcwd.ensemble.search.members import in_both_widths, with_shots
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.ensemble.search.rounds import Arena, Doubts, deliberate, new_contests
from sinter_pcwd.kernels.graph import images, num_detectors
from sinter_pcwd.kernels.pinned import Pinned


class Contest:
    def __init__(
        self,
        plan: Plan,
        regions: Regions,
        glances: Glances,
        due: np.ndarray,
        priors: sp.csr_matrix | None,
        prices: np.ndarray,
        scratch: Scratch,
    ) -> None:
        """`due` is (the rows of `regions`, shots), and `prices` is (shots, all regions)."""
        self.regions, graph = regions, regions.problem.graph
        self.which, shots = (column.copy() for column in np.nonzero(due))
        self.jobs = jobs = shots, regions.numbers[self.which]
        entrants, self.rival_fits = regions.cut(glances, shots, self.which)
        distances, seen = plan.glancer.distances[jobs[1]], glances.evidence[jobs]
        self._doubts = Doubts(entrants, prices[jobs], distances, glances.gaps[jobs], seen)
        syndromes = images(graph.detectors_of, entrants[:, 0].copy(), num_detectors(graph))
        own_priors = regions.priors(priors, shots, self.which)
        problem, self._shots = with_shots(regions.problem, syndromes, own_priors)
        self._arena, self._waves = _venue(plan, regions.problem, scratch)
        if own_priors is not None:
            self._arena = Pinned(self._arena.value._replace(problem=problem))
        self.state = new_contests(len(shots), entrants.shape[2])

    @property
    def winners(self) -> np.ndarray:
        return self.state.champions.chosen[np.arange(len(self.which)), self.state.winners]

    def run(self, first: int, end: int) -> None:
        """These rounds, while they are worth their price."""
        deliberate(self._arena, *self._waves, (first, end), self._shots, self._doubts, self.state)

    def paste(self, corrections: np.ndarray) -> None:
        self.regions.paste(corrections, self.jobs[0], self.which, self.winners)


def _venue(plan: Plan, problem: Problem, scratch: Scratch) -> Venue:
    if id(problem) not in scratch.venues:
        arena = Arena(problem, plan.rounds, plan.glancer.gauge, new_fusion(problem.graph))
        waves = in_both_widths(scratch.wave._replace(bp=scratch.wave.bp.resized(problem.graph)))
        scratch.venues[id(problem)] = Venue(Pinned(arena), waves)
    return scratch.venues[id(problem)]
