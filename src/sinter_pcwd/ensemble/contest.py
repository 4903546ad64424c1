"""The rounds of the doubts in one kind of window, and what they show."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.glancer import Glancer
from sinter_pcwd.ensemble.search.champions import VACANT
from sinter_pcwd.ensemble.search.fuse import new_fusion
from sinter_pcwd.ensemble.search.members import Effort, Wave, wave_for, with_shots
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.ensemble.search.rounds import new_contests, run_round
from sinter_pcwd.ensemble.search.windows import syndromes_of
from sinter_pcwd.gap.searched import RoundEvidence
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT


class Doubts(NamedTuple):
    """One row for each window of a shot that is screened."""

    entrants: np.ndarray  # The glance's answer, and its rival.
    priors: sp.csr_matrix | None
    gaps: np.ndarray  # After the glance,
    breadths: np.ndarray  # and as in its evidence.


class Contest:
    def __init__(self, glancer: Glancer, problem: Problem, doubts: Doubts, wave: Wave) -> None:
        self._glancer, self._doubts = glancer, doubts
        syndromes = syndromes_of(problem, doubts.entrants[:, 0].copy())
        self._problem, self._shots = with_shots(problem, syndromes, doubts.priors)
        self._scratch = wave_for(problem.graph, wave), new_fusion(problem.graph)
        self._contests = new_contests(doubts.entrants)
        self.spent, self._idle = np.zeros((2, len(syndromes)), int)

    @property
    def winners(self) -> np.ndarray:
        contests = self._contests
        return contests.champions.chosen[np.arange(len(self.spent)), contests.winners]

    def run(self, effort: Effort, rows: np.ndarray) -> RoundEvidence:
        glancer, contests = self._glancer, self._contests
        champions = contests.champions
        before = champions.weights[rows, :2]
        run_round(
            self._problem,
            effort,
            self._shots,
            rows,
            glancer.distance,
            glancer.eliminates,
            *self._scratch,
            contests,
        )
        after = champions.weights[rows, :2]
        progress = np.where(before == VACANT, 0, before - after).sum(axis=1)
        self.spent[rows] += effort.members
        self._idle[rows] = np.where(progress > 0, 0, self._idle[rows] + effort.members)
        contested, first_gaps = after[:, 1] != VACANT, self._doubts.gaps[rows]
        # Where parts are free, the number of corrections that each class was seen with is chance.
        has_own = np.diff(self._shots.reweights.starts)[rows] > 0
        lead = np.where(has_own | glancer.eliminates, after[:, 1] - after[:, 0], VACANT)
        odds = np.minimum(contests.odds[rows], lead / WEIGHT_UNIT)
        return RoundEvidence(
            # With no rival at all, one is taken to be two errors further than the glance thought.
            odds=np.where(contested, odds, first_gaps + 2 * glancer.typical / WEIGHT_UNIT),
            first_gap=first_gaps,
            breadth=self._doubts.breadths[rows],
            errors=after[:, 0] / glancer.typical,
            length=sizes(champions.chosen[rows, 0] ^ champions.chosen[rows, 1]) * contested,
            spent=self.spent[rows],
            idle=self._idle[rows],
            progress=progress / glancer.typical,
            scatter=contests.scatter[rows] / effort.members / glancer.typical,
            support=contests.support[rows] / effort.members,
        )
