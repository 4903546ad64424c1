"""Glances at batches of shots, and what they show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.beliefs.lanes import LANES
from sinter_pcwd.ensemble.bp_osd.merge import Sums
from sinter_pcwd.ensemble.bp_osd.run import Effort
from sinter_pcwd.ensemble.evidence import Gauge, GlanceEvidence, Rivals, Traits, gauge_for
from sinter_pcwd.ensemble.rivals.cycles import LOGICALS
from sinter_pcwd.ensemble.rivals.leads import new_leads
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.ensemble.search.batch import Batch, Glances, Outfit, new_glances
from sinter_pcwd.ensemble.search.glance import glance
from sinter_pcwd.ensemble.search.members import with_shots
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.pinned import Pinned


@dataclass(frozen=True)
class Glancer:
    problem: Problem
    sums: Sums
    place_errors: np.ndarray
    error_weights: np.ndarray  # By merged error.
    effort: Effort
    peek: Effort
    typical: int
    traits: Traits
    distances: np.ndarray  # By region: no logical operator weighs less. 0 if none is known.
    rivals: Rivals = Rivals.STRINGS
    peek_defects: int = 0  # A shot with no more is probably light.

    @cached_property
    def gauge(self) -> Gauge:
        return gauge_for(self.typical, self.rivals)

    @cached_property
    def _outfit(self) -> Pinned[Outfit]:
        efforts = self.effort, self.peek, self.peek_defects
        return Pinned(
            Outfit(self.problem, self.sums, *efforts, self.gauge, self.traits, self.distances)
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
        all_leads: bool,
    ) -> Pinned[Batch]:
        """A single shot's batch is the scratch's own, and lasts until its next use."""
        is_solo = len(syndromes) == 1 and priors is None and not all_leads
        if is_solo and scratch.solo:
            scratch.solo.value.shots.syndromes[:] = syndromes
            had_room = glance(self._outfit, *scratch.waves, scratch.solo)
            if not scratch.grow_if_overflowed() and had_room:
                return scratch.solo
        distances = self._distances_under(priors, len(syndromes))
        priors = None if priors is None else priors[:, self.place_errors]
        own = syndromes.copy() if is_solo else syndromes
        batch = self._glance(own, priors, distances, all_leads, scratch)
        scratch.solo = batch if is_solo else scratch.solo
        return batch

    def examine(
        self,
        syndromes: np.ndarray,
        scratch: Scratch,
        priors: sp.csr_matrix | None = None,
        *,
        all_leads: bool = False,
    ) -> Glances:
        """Gives every shot its rivals. Here `priors` are by place."""
        too_near = np.full((len(syndromes), len(self.distances)), -1)
        return self._glance(syndromes, priors, too_near, all_leads, scratch).value.glances

    def _glance(
        self,
        syndromes: np.ndarray,
        priors: sp.csr_matrix | None,
        distances: np.ndarray,
        all_leads: bool,
        scratch: Scratch,
    ) -> Pinned[Batch]:
        (problem, shots), outfit = with_shots(self.problem, syndromes, priors), self._outfit
        if priors is not None:
            outfit = Pinned(outfit.value._replace(problem=problem))
        # By their defects, so that whole waves are light.
        order = np.argsort(np.minimum(sizes(syndromes), 255).astype(np.uint8), kind="stable")
        room = self._room(len(syndromes), all_leads)
        while True:
            glances = new_glances(problem, len(syndromes), new_leads(*room))
            riders = np.empty(LANES, np.int64)
            batch = Pinned(Batch(shots, order, distances, all_leads, glances, riders))
            had_room = glance(outfit, *scratch.waves, batch)
            if not scratch.grow_if_overflowed() and had_room:
                return batch
            room = tuple(np.maximum(room, glances.leads.counts))

    def _room(self, shots: int, all_leads: bool) -> tuple[int, int]:
        """For leads and their parts. It is nearly always enough."""
        each = len(self.distances)
        if all_leads:
            each += len(self.problem.strings.closing_starts) + LOGICALS * len(self.distances)
        length = min(
            8 + 4 * int(self.distances.max()) // self.typical, len(self.problem.class_keys)
        )
        return shots * each, shots * each * length


def evidence_of(glances: Glances) -> GlanceEvidence:
    """Of the shots and regions in which a rival was sought."""
    return GlanceEvidence(*glances.evidence[glances.sought].T)
