"""Sets up the first pass for a batch of shots, and runs it."""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.bp.lanes import LANES
from sinter_pcwd.ensemble.first_pass.batch import Batch, FirstPassModel, new_results
from sinter_pcwd.ensemble.first_pass.kernel import run_first_pass
from sinter_pcwd.ensemble.logicals.candidates import new_candidates
from sinter_pcwd.ensemble.logicals.elimination import LOGICALS
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.ensemble.workspace import with_shots
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.pinned import pinned


class FirstPass:
    def __init__(
        self, model: FirstPassModel, place_errors: np.ndarray, weights: np.ndarray
    ) -> None:
        """`place_errors` gives the merged error at each place of the graph (see
        `kernels/reweights.py`), and `weights` are by merged error."""
        self.model, self.place_errors, self._weights = pinned(model), place_errors, weights

    def changed(self, **fields: object) -> "FirstPass":
        """With other values for these fields of its model."""
        model = self.model._replace(**fields)  # type: ignore[arg-type]
        return FirstPass(model, self.place_errors, self._weights)

    def run(
        self,
        syndromes: np.ndarray,
        priors: sp.csr_matrix | None,
        scratch: Scratch,
        *,
        all_candidates: bool = False,
    ) -> Batch:
        """`priors` are (shots, merged errors). A single shot reuses the scratch's batch, which
        holds its results until the next call."""
        is_single = len(syndromes) == 1 and priors is None and not all_candidates
        if is_single and (batch := scratch.single_batch):
            batch.shots.syndromes[:] = syndromes
            had_room = run_first_pass(self.model, *scratch.workspaces, batch)
            if not scratch.grow_if_overflowed() and had_room:
                return batch
        distances = self._distances_under(priors, len(syndromes))
        priors = None if priors is None else priors[:, self.place_errors]
        own = syndromes.copy() if is_single else syndromes
        batch = self._run(own, priors, distances, all_candidates, scratch)
        scratch.single_batch = batch if is_single else scratch.single_batch
        return batch

    def examine(
        self,
        syndromes: np.ndarray,
        scratch: Scratch,
        priors: sp.csr_matrix | None = None,
        *,
        all_candidates: bool = False,
    ) -> Batch:
        """Seeks complements however light a correction is. Here `priors` are (shots, places)."""
        below_all = np.full((len(syndromes), len(self.model.distances)), -1)
        return self._run(syndromes, priors, below_all, all_candidates, scratch)

    def _distances_under(self, priors: sp.csr_matrix | None, count: int) -> np.ndarray:
        """By shot and region: less the most that its own priors can take off any operator."""
        distances = self.model.distances
        savings = np.zeros((count, len(distances)), np.int64)
        if priors is not None and priors.nnz:
            shots, new = np.flatnonzero(np.diff(priors.indptr)), priors.data.astype(np.float32)
            old, starts = self._weights[priors.indices], priors.indptr[shots]
            saved = np.maximum(old - WEIGHT_UNIT * np.log(1 / new - 1), 0)
            # No more than all errors save together, nor a larger share than any one saves.
            shares = np.maximum.reduceat(saved / np.maximum(old, 1), starts)
            total = np.add.reduceat(saved, starts)[:, None]
            savings[shots] = np.ceil(np.minimum(total, np.outer(shares, distances.clip(1))))
        return distances - savings

    def _run(
        self,
        syndromes: np.ndarray,
        priors: sp.csr_matrix | None,
        distances: np.ndarray,
        all_candidates: bool,
        scratch: Scratch,
    ) -> Batch:
        problem, shots = with_shots(self.model.problem, syndromes, priors)
        model = self.model if priors is None else pinned(self.model._replace(problem=problem))
        # By their defects, so that whole vectors of shots are light.
        order = np.argsort(np.minimum(sizes(syndromes), 255).astype(np.uint8), kind="stable")
        room, lane_shots = self._room(len(syndromes), all_candidates), np.empty(LANES, np.int64)
        while True:
            results = new_results(problem, len(syndromes), new_candidates(*room))
            batch = pinned(Batch(shots, order, distances, all_candidates, results, lane_shots))
            had_room = run_first_pass(model, *scratch.workspaces, batch)
            if not scratch.grow_if_overflowed() and had_room:
                return batch
            room = tuple(np.maximum(room, results.candidates.counts))

    def _room(self, shots: int, all_candidates: bool) -> tuple[int, int]:
        """For candidates and their components. It is nearly always enough."""
        problem, distances = self.model.problem, self.model.distances
        each = len(distances)
        if all_candidates:
            each += len(problem.strings.closing_starts) + (LOGICALS + 1) * len(distances)
        length = min(8 + 4 * int(distances.max()) // self.model.typical, len(problem.class_keys))
        return shots * each, shots * each * length
