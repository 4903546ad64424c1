"""Glances at batches of shots, and what they show."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.beliefs.propagate import RANKS_PER_TYPICAL
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL
from sinter_pcwd.ensemble.search.glance import NOT_SOUGHT, Glances, glance, new_glances
from sinter_pcwd.ensemble.search.members import Effort, Wave, with_shots
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.gap.searched import COLOUR_BREADTH, GlanceEvidence
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT

# A correction is *light* if every other class must be heavier by at least this. It is then the
# lightest of all, and its gap is beyond those on which people postselect.
CERTAIN = 16 * WEIGHT_UNIT


@dataclass(frozen=True)
class Glancer:
    problem: Problem
    place_errors: np.ndarray
    error_weights: np.ndarray  # By merged error.
    effort: Effort
    peek: Effort
    typical: int
    eliminates: bool = False  # Whether strings fall short, so that every shot needs its cycles.
    stringless: bool = False  # Whether they fall so short that cycles give nearly all rivals.
    distance: int = 0  # No logical operator weighs less. 0 if none is known.
    peek_defects: int = 0  # A shot with no more is probably light.

    def distances(self, priors: sp.csr_matrix | None, count: int) -> np.ndarray:
        """By shot: less the most that its own priors can take off any operator."""
        savings = np.zeros(count, np.int64)
        if priors is not None and priors.nnz:
            shots, new = np.flatnonzero(np.diff(priors.indptr)), priors.data.astype(np.float32)
            old, starts = self.error_weights[priors.indices], priors.indptr[shots]
            saved = np.maximum(old - WEIGHT_UNIT * np.log(1 / new - 1), 0)
            # No more than all errors save together, nor a larger share than any one saves.
            shares = np.maximum.reduceat(saved / np.maximum(old, 1), starts)
            bound = np.minimum(np.add.reduceat(saved, starts), shares * max(self.distance, 1))
            savings[shots] = np.ceil(bound)
        return self.distance - savings

    def run(
        self, syndromes: np.ndarray, priors: sp.csr_matrix | None, distances: np.ndarray, wave: Wave
    ) -> Glances:
        """Skips the shots without defects, unless their own priors bring an operator near."""
        count, defects, light = len(syndromes), sizes(syndromes), (distances - CERTAIN) // 2
        priors = None if priors is None else priors[:, self.place_errors]
        problem, shots = with_shots(self.problem, syndromes, priors)
        # By their defects, so that whole waves are light.
        order = np.argsort(np.minimum(defects, 255).astype(np.uint8), kind="stable")
        order = order[((defects > 0) | ((distances < self.distance) & (light <= 0)))[order]]
        glances = new_glances(problem, count)
        if self.peek_defects:
            # It does not matter how a light correction was found, so half the iterations may do.
            peeked = (defects <= self.peek_defects) & (light > 0)
            never = np.full(count, NO_RIVAL)
            glance(problem, self.peek, shots, order[peeked[order]], never, False, wave, glances)
            order = order[(~peeked | (glances.weights[:, 0] >= light))[order]]
        glance(problem, self.effort, shots, order, light, self.eliminates, wave, glances)
        return glances

    def examine(
        self, syndromes: np.ndarray, wave: Wave, priors: sp.csr_matrix | None = None
    ) -> Glances:
        """Gives every shot its rivals. Here `priors` are by place."""
        (problem, shots), count = with_shots(self.problem, syndromes, priors), len(syndromes)
        glances, order, light = new_glances(problem, count), np.arange(count), np.zeros(count, int)
        glance(problem, self.effort, shots, order, light, self.eliminates, wave, glances)
        return glances

    def evidence(self, glances: Glances) -> tuple[tuple[np.ndarray, ...], GlanceEvidence]:
        """The shots and sections in which a rival was sought, and what that showed."""
        sought = np.nonzero(glances.margins != NOT_SOUGHT)
        weights, margins, costs, lengths, touches, defects, repairs, crossings, strains = (
            column[sought] for column in glances[2:]
        )
        typical = self.typical / WEIGHT_UNIT
        margins = margins * (typical / RANKS_PER_TYPICAL)
        return sought, GlanceEvidence(
            margin=margins,
            # A part costs at most twice its weight, so half the margin stands in for a rival.
            cost=np.where(costs == NO_RIVAL, margins / 2, np.abs(costs) / WEIGHT_UNIT),
            turned=costs < 0,
            errors=weights / self.typical,
            length=lengths,
            breadth=np.where(lengths, touches / lengths.clip(1), COLOUR_BREADTH),
            defects=defects / 2,
            repairs=repairs,
            crossings=crossings,
            strain=strains / RANKS_PER_TYPICAL,
        )
