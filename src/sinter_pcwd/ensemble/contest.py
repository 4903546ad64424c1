"""The rounds of the doubts in one kind of region."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.regions.exchange import Regions
from sinter_pcwd.ensemble.search.fuse import new_fusion
from sinter_pcwd.ensemble.search.glance import Glances
from sinter_pcwd.ensemble.search.members import Wave, wave_for, with_shots
from sinter_pcwd.ensemble.search.rounds import Doubts, deliberate, new_contests
from sinter_pcwd.kernels.graph import images, num_detectors


class Contest:
    def __init__(
        self,
        plan: Plan,
        regions: Regions,
        glances: Glances,
        due: np.ndarray,
        priors: sp.csr_matrix | None,
        prices: np.ndarray,
        wave: Wave,
    ) -> None:
        """`due` is (the rows of `regions`, shots), and `prices` is (shots, all regions)."""
        self._plan, self.regions, graph = plan, regions, regions.problem.graph
        self.which, shots = (column.copy() for column in np.nonzero(due))
        self.jobs = jobs = shots, regions.numbers[self.which]
        entrants, self.rival_fits = regions.cut(glances, shots, self.which)
        distances, seen = plan.glancer.distances[jobs[1]], glances.evidence[jobs]
        self._doubts = Doubts(entrants, prices[jobs], distances, glances.gaps[jobs], seen)
        syndromes = images(graph.detectors_of, entrants[:, 0].copy(), num_detectors(graph))
        own_priors = regions.priors(priors, shots, self.which)
        self._problem, self._shots = with_shots(regions.problem, syndromes, own_priors)
        self._scratch = wave_for(graph, wave), new_fusion(graph)
        self.state = new_contests(len(shots), entrants.shape[2])

    @property
    def winners(self) -> np.ndarray:
        return self.state.champions.chosen[np.arange(len(self.which)), self.state.winners]

    def run(self, first: int, end: int) -> None:
        """These rounds, while they are worth their price."""
        rounds, gauge = self._plan.rounds, self._plan.glancer.gauge
        arguments = self._shots, self._doubts, *self._scratch, self.state
        deliberate(self._problem, rounds, (first, end), gauge, *arguments)

    def paste(self, corrections: np.ndarray) -> None:
        self.regions.paste(corrections, self.jobs[0], self.which, self.winners)
