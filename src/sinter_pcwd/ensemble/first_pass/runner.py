"""Glances at batches of shots, and what they show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.bp.lanes import LANES
from sinter_pcwd.ensemble.bp_osd.merge import Sums
from sinter_pcwd.ensemble.bp_osd.run import Effort
from sinter_pcwd.ensemble.features import (
    FirstPassFeatures,
    Fit,
    LogicalSearch,
    RegionFeatures,
    fit_for,
)
from sinter_pcwd.ensemble.first_pass.batch import (
    Batch,
    FirstPassModel,
    FirstPassResults,
    new_results,
)
from sinter_pcwd.ensemble.first_pass.kernel import run_first_pass
from sinter_pcwd.ensemble.logicals.candidates import new_candidates
from sinter_pcwd.ensemble.logicals.elimination import LOGICALS
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.ensemble.workspace import with_shots
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.pinned import Pinned


@dataclass(frozen=True)
class FirstPass:
    problem: Problem
    sums: Sums
    place_errors: np.ndarray
    error_weights: np.ndarray  # By merged error.
    effort: Effort
    quick_effort: Effort
    typical: int
    region_features: RegionFeatures
    distances: np.ndarray  # By region: no logical operator weighs less. 0 if none is known.
    complements: LogicalSearch = LogicalSearch.STRINGS
    quick_defects: int = 0  # A shot with no more is probably light.

    @cached_property
    def fit(self) -> Fit:
        return fit_for(self.typical, self.complements)

    @cached_property
    def _model(self) -> Pinned[FirstPassModel]:
        efforts = self.effort, self.quick_effort, self.quick_defects
        return Pinned(
            FirstPassModel(
                self.problem, self.sums, *efforts, self.fit, self.region_features, self.distances
            )
        )

    def _distances_under(self, priors: sp.csr_matrix | None, count: int) -> np.ndarray:
        """By shot and region: less the most that its own priors can take off any operator."""
        savings = np.zeros((count, len(self.distances)), np.int64)
        if priors is not None and priors.nnz:
            shots, new = np.flatnonzero(np.diff(priors.indptr)), priors.data.astype(np.float32)
            old, starts = self.error_weights[priors.indices], priors.indptr[shots]
            saved = np.maximum(old - WEIGHT_UNIT * np.log(1 / new - 1), 0)
            # No more than all errors save together, nor a larger share than any one saves.
            shares = np.maximum.reduceat(saved / np.maximum(old, 1), starts)
            total = np.add.reduceat(saved, starts)[:, None]
            savings[shots] = np.ceil(np.minimum(total, np.outer(shares, self.distances.clip(1))))
        return self.distances - savings

    def run(
        self,
        syndromes: np.ndarray,
        priors: sp.csr_matrix | None,
        scratch: Scratch,
        *,
        all_candidates: bool,
    ) -> Pinned[Batch]:
        """A single shot's batch is the scratch's own, and lasts until its next use."""
        is_single = len(syndromes) == 1 and priors is None and not all_candidates
        if is_single and scratch.single_batch:
            scratch.single_batch.value.shots.syndromes[:] = syndromes
            had_room = run_first_pass(self._model, *scratch.workspaces, scratch.single_batch)
            if not scratch.grow_if_overflowed() and had_room:
                return scratch.single_batch
        distances = self._distances_under(priors, len(syndromes))
        priors = None if priors is None else priors[:, self.place_errors]
        own = syndromes.copy() if is_single else syndromes
        batch = self._first_pass(own, priors, distances, all_candidates, scratch)
        scratch.single_batch = batch if is_single else scratch.single_batch
        return batch

    def examine(
        self,
        syndromes: np.ndarray,
        scratch: Scratch,
        priors: sp.csr_matrix | None = None,
        *,
        all_candidates: bool = False,
    ) -> FirstPassResults:
        """Gives every shot its complements. Here `priors` are by place."""
        too_near = np.full((len(syndromes), len(self.distances)), -1)
        return self._first_pass(syndromes, priors, too_near, all_candidates, scratch).value.results

    def _first_pass(
        self,
        syndromes: np.ndarray,
        priors: sp.csr_matrix | None,
        distances: np.ndarray,
        all_candidates: bool,
        scratch: Scratch,
    ) -> Pinned[Batch]:
        (problem, shots), model = with_shots(self.problem, syndromes, priors), self._model
        if priors is not None:
            model = Pinned(model.value._replace(problem=problem))
        # By their defects, so that whole waves are light.
        order = np.argsort(np.minimum(sizes(syndromes), 255).astype(np.uint8), kind="stable")
        room = self._room(len(syndromes), all_candidates)
        while True:
            results = new_results(problem, len(syndromes), new_candidates(*room))
            lane_shots = np.empty(LANES, np.int64)
            batch = Pinned(Batch(shots, order, distances, all_candidates, results, lane_shots))
            had_room = run_first_pass(model, *scratch.workspaces, batch)
            if not scratch.grow_if_overflowed() and had_room:
                return batch
            room = tuple(np.maximum(room, results.candidates.counts))

    def _room(self, shots: int, all_candidates: bool) -> tuple[int, int]:
        """For candidates and their components. It is nearly always enough."""
        each = len(self.distances)
        if all_candidates:
            each += len(self.problem.strings.closing_starts) + LOGICALS * len(self.distances)
        length = min(
            8 + 4 * int(self.distances.max()) // self.typical, len(self.problem.class_keys)
        )
        return shots * each, shots * each * length


def features_of(results: FirstPassResults) -> FirstPassFeatures:
    """Of the shots and regions in which a complement was sought."""
    return FirstPassFeatures(*results.evidence[results.sought].T)
