"""Proofs that a correction is a lightest one, so that no later stage need look at it.

Let each defect pay a share of its piece's weight. If no part's defects together pay more than that
part weighs, no correction is lighter: this is a dual bound on the selection. Errors that share no
detector are *evident* in this way from the syndrome alone, and need no SPA.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import PartGraph, degree, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.kernels.reweights import Reweights, reweighted, use_weights
from sinter_pcwd.two_stage.lift import Lists

UNPAID = -1


class Covers(NamedTuple):
    """One row of bytes a shot."""

    parts: np.ndarray
    doubts: np.ndarray  # The defects that are not covered, or at which the bound fails.


def find_covers(
    graph: PartGraph, syndromes: np.ndarray, priors: sp.csr_matrix | None = None
) -> Covers:
    graph, reweights = reweighted(graph, priors, len(syndromes))
    covers = Covers(np.zeros((len(syndromes), len(graph.weights)), np.uint8), 0 * syndromes)
    _cover_each(graph, syndromes, reweights, np.zeros(syndromes.shape[1], np.int64), covers)
    return covers


def possible_savings(graph: PartGraph, pieces: Lists, syndrome: np.ndarray) -> np.ndarray:
    """By detector: how much the bound lets a correction save there, beside the one in pieces."""
    savings = np.zeros(len(syndrome), np.int64)
    _check_pieces(graph, pieces, syndrome, np.zeros(len(syndrome), np.int64), savings)
    return savings


@kernel
def _check_pieces(
    graph: PartGraph, pieces: Lists, syndrome: np.ndarray, shares: np.ndarray, savings: np.ndarray
) -> None:
    end = 0
    for length in pieces.lengths:
        piece, end = pieces.items[end : end + length], end + length
        weight = defects = 0
        for part in piece:
            weight += graph.weights[part]
            for slot in slots(graph.detectors_of, part):
                detector = graph.detectors_of.targets[slot]
                if syndrome[detector] and shares[detector] == 0:
                    shares[detector], defects = UNPAID, defects + 1
        for part in piece:
            for slot in slots(graph.detectors_of, part):
                detector = graph.detectors_of.targets[slot]
                shares[detector] = weight // defects if syndrome[detector] else 0
                savings[detector] = 0 if defects else weight
    for detector in range(len(syndrome)):
        if syndrome[detector]:
            savings[detector] = _overpayment(graph, detector, shares)


@kernel
def _cover_each(
    graph: PartGraph, syndromes: np.ndarray, reweights: Reweights, shares: np.ndarray, out: Covers
) -> None:
    for shot in range(len(syndromes)):
        syndrome = syndromes[shot]
        use_weights(graph, reweights, shot)
        for detector in range(len(syndrome)):
            shares[detector] = UNPAID if syndrome[detector] else 0
        for detector in range(len(syndrome)):
            part = _best_cover(graph, detector, shares) if shares[detector] == UNPAID else -1
            if part >= 0:
                out.parts[shot, part] = 1
                for slot in slots(graph.detectors_of, part):
                    shares[graph.detectors_of.targets[slot]] = _share(graph, part)
        for detector in range(len(syndrome)):
            if syndrome[detector]:
                unpaid = shares[detector] == UNPAID
                out.doubts[shot, detector] = unpaid or _overpayment(graph, detector, shares) > 0


@inline_kernel
def _share(graph: PartGraph, part: int) -> int:
    return graph.weights[part] // degree(graph.detectors_of, part)


@inline_kernel
def _best_cover(graph: PartGraph, defect: int, shares: np.ndarray) -> int:
    best = int64(-1)
    for slot in slots(graph.parts_of, defect):
        part, fits = int64(graph.parts_of.targets[slot]), True
        for own in slots(graph.detectors_of, part):
            fits &= shares[graph.detectors_of.targets[own]] == UNPAID
        if fits and (best < 0 or _share(graph, part) < _share(graph, best)):
            best = part
    return best


@inline_kernel
def _overpayment(graph: PartGraph, defect: int, shares: np.ndarray) -> int:
    total = 0
    for slot in slots(graph.parts_of, defect):
        part, paid = graph.parts_of.targets[slot], 0
        for own in slots(graph.detectors_of, part):
            paid += shares[graph.detectors_of.targets[own]]
        total += max(paid - graph.weights[part], 0)
    return total
