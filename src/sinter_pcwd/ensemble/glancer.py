"""Glances at batches of shots, and what they show."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.evidence import Gauge, GlanceEvidence, Rivals, Traits, gauge_for
from sinter_pcwd.ensemble.rivals.cycles import LOGICALS
from sinter_pcwd.ensemble.rivals.leads import new_leads
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL
from sinter_pcwd.ensemble.search.glance import Aims, Glances, glance, new_glances
from sinter_pcwd.ensemble.search.members import Effort, Wave, with_shots
from sinter_pcwd.ensemble.search.merge import Sums
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT

# A correction is *light* if every other class must be heavier by at least this. It is then the
# lightest of all, and its gap is beyond those on which people postselect.
CERTAIN = 16 * WEIGHT_UNIT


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

    def distances_under(self, priors: sp.csr_matrix | None, count: int) -> np.ndarray:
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
        distances: np.ndarray,
        wave: Wave,
        *,
        all_leads: bool,
    ) -> Glances:
        """Skips the shots without defects, unless their own priors bring an operator near."""
        defects, light = sizes(syndromes), (distances - CERTAIN) // 2
        # By their defects, so that whole waves are light.
        order = np.argsort(np.minimum(defects, 255).astype(np.uint8), kind="stable")
        near = ((distances < self.distances) & (light <= 0)).any(axis=1)
        order, peeked = order[((defects > 0) | near)[order]], np.zeros(len(defects), bool)
        if self.peek_defects:
            peeked = (defects <= self.peek_defects) & (light[:, 0] > 0)
        priors = None if priors is None else priors[:, self.place_errors]
        aims = Aims(light, self.traits, all_leads)
        return self._glances(syndromes, priors, order, peeked, aims, wave)

    def examine(
        self,
        syndromes: np.ndarray,
        wave: Wave,
        priors: sp.csr_matrix | None = None,
        *,
        all_leads: bool = False,
    ) -> Glances:
        """Gives every shot its rivals. Here `priors` are by place."""
        count = len(syndromes)
        aims = Aims(np.zeros((count, len(self.distances)), np.int64), self.traits, all_leads)
        return self._glances(syndromes, priors, np.arange(count), np.zeros(count, bool), aims, wave)

    def _glances(
        self,
        syndromes: np.ndarray,
        priors: sp.csr_matrix | None,
        order: np.ndarray,
        peeked: np.ndarray,
        aims: Aims,
        wave: Wave,
    ) -> Glances:
        problem, shots = with_shots(self.problem, syndromes, priors)
        leads = new_leads(*self._room(len(order), aims.all_leads))
        run = partial(glance, problem, self.sums)
        while True:
            glances, left = new_glances(problem, len(syndromes), leads), order
            if self.peek_defects:
                # It does not matter how a light correction was found, so half the work may do.
                never = aims._replace(light=np.full_like(aims.light, NO_RIVAL))
                run(self.peek, self.gauge, shots, left[peeked[left]], never, wave, glances)
                left = left[(~peeked | (glances.weights >= aims.light)[:, 0])[left]]
            run(self.effort, self.gauge, shots, left, aims, wave, glances)
            if not leads.overflowed:
                return glances
            leads = new_leads(*leads.counts)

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
