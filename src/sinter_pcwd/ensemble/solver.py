"""Drives the engine over a batch: one compiled call for each level of effort."""

import threading

import numpy as np

from sinter_pcwd.ensemble.challenge import are_tangled, challenge
from sinter_pcwd.ensemble.escalate import Batch, Workspace, deliberate, screen
from sinter_pcwd.ensemble.fuse import new_fusion
from sinter_pcwd.ensemble.glance import glance
from sinter_pcwd.ensemble.lanes import LANES
from sinter_pcwd.ensemble.levels import DISPUTE_SIZE, plan_levels
from sinter_pcwd.ensemble.members import new_members
from sinter_pcwd.ensemble.problem import typical_weight, whole_problem
from sinter_pcwd.ensemble.propagate import RANKS_PER_TYPICAL, new_messages
from sinter_pcwd.ensemble.windows import Windows, new_windows
from sinter_pcwd.kernels.bits import empty_sets
from sinter_pcwd.kernels.complete import larger_cluster, new_cluster
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.settings import EnsembleSettings
from sinter_pcwd.solver import Request, Solution, Solver


class EnsembleSolver(Solver):
    gives_gaps = True
    releases_gil = True

    def __init__(self, structure: Structure, settings: EnsembleSettings) -> None:
        super().__init__()
        self._problem = whole_problem(structure)
        self._typical = typical_weight(structure)
        self._settings = settings
        self._levels = plan_levels(self._problem.graph, settings, self._typical)
        self._spare: list[tuple[Workspace, Windows]] = []  # Each thread at work takes one.
        self._lock = threading.Lock()

    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        with self._lock:
            work, windows = self._spare.pop() if self._spare else self._new_scratch()
        batch = self._run(syndromes, work, windows)
        while work.cluster.overflow[0]:
            work = work._replace(cluster=larger_cluster(self._problem.graph, work.cluster))
            batch = self._run(syndromes, work, windows)
        with self._lock:
            self._spare.append((work, windows))
        return Solution(batch.corrections, batch.gaps if request.gaps else None)

    def _run(self, syndromes: np.ndarray, work: Workspace, windows: Windows) -> Batch:
        problem, levels, count = self._problem, self._levels, len(syndromes)
        corrections, disputed = (empty_sets(count, len(problem.graph.weights)) for _ in range(2))
        batch = Batch(
            syndromes, corrections, np.zeros(count, np.int64), np.full(count, np.inf), disputed
        )

        doubted, screened = self._glance(batch, work)
        screen(problem, levels.screen, batch, screened, work)
        challenged = challenge(problem, levels.challenge, self._typical, batch, screened, work)
        if self._settings.max_rounds:
            doubted = np.flatnonzero(disputed.any(axis=1))
        if len(doubted) and not work.cluster.overflow[0]:
            deliberate(problem, levels.deliberate, batch, doubted, work, windows)
        if not work.cluster.overflow[0]:
            with self._lock:
                self.diagnostics.update(
                    screened=len(screened), challenged=challenged, deliberated=len(doubted)
                )
        return batch

    def _glance(self, batch: Batch, work: Workspace) -> tuple[np.ndarray, np.ndarray]:
        """Returns the shots with few doubts, which skip the screen, and those that need it."""
        problem, level, max_doubts = self._problem, self._levels.glance, self._levels.max_doubts
        shots = np.flatnonzero(batch.syndromes.any(axis=1))
        settled = np.zeros(len(shots), bool)
        doubt_rank = round(self._settings.glance_margin * RANKS_PER_TYPICAL)
        glance(problem, level, doubt_rank, max_doubts, batch, shots, work, settled)
        if max_doubts == 0:
            return shots[:0], shots[~settled]
        doubted = shots[settled & batch.disputed[shots].any(axis=1)]
        # Completion can tangle an answer, and a window is too small to turn a logical string.
        tangled = are_tangled(problem, batch, doubted)
        batch.disputed[doubted[tangled]] = 0
        return doubted[~tangled], np.concatenate([shots[~settled], doubted[tangled]])

    def _new_scratch(self) -> tuple[Workspace, Windows]:
        graph = self._problem.graph
        max_members = 1 + LANES * self._levels.deliberate.max_rounds  # One is the incumbent.
        fusion = new_fusion(graph, max_members, self._levels.deliberate.clear_gap, DISPUTE_SIZE)
        work = Workspace(new_messages(graph), new_members(graph), new_cluster(graph), fusion)
        return work, new_windows(self._problem)
