"""Proofs that a correction is a lightest one, so that no later stage need look at it.

Let each defect pay a share of its piece's weight. If no component's defects together pay more than
that component weighs, no correction is lighter: this is a dual bound on the selection. Errors that
share no detector are *evident* in this way from the syndrome alone, and need no SPA.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import ComponentGraph, degree, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.kernels.reweights import Reweights, reweighted, use_weights
from sinter_pcwd.two_stage.lift import Lists

UNPAID = -1


class Covers(NamedTuple):
    """One row of bytes a shot."""

    components: np.ndarray
    doubts: np.ndarray  # The defects that are not covered, or at which the bound fails.


def find_covers(
    graph: ComponentGraph, syndromes: np.ndarray, priors: sp.csr_matrix | None = None
) -> Covers:
    graph, reweights = reweighted(graph, priors, len(syndromes))
    covers = Covers(np.zeros((len(syndromes), len(graph.weights)), np.uint8), 0 * syndromes)
    _cover_each(graph, syndromes, reweights, np.zeros(syndromes.shape[1], np.int64), covers)
    return covers


def possible_savings(graph: ComponentGraph, pieces: Lists, syndrome: np.ndarray) -> np.ndarray:
    """By detector: how much the bound lets a correction save there, beside the one in pieces."""
    savings = np.zeros(len(syndrome), np.int64)
    _check_pieces(graph, pieces, syndrome, np.zeros(len(syndrome), np.int64), savings)
    return savings


@kernel
def _check_pieces(
    graph: ComponentGraph,
    pieces: Lists,
    syndrome: np.ndarray,
    shares: np.ndarray,
    savings: np.ndarray,
) -> None:
    end = 0
    for length in pieces.lengths:
        piece, end = pieces.items[end : end + length], end + length
        weight = defects = 0
        for component in piece:
            weight += graph.weights[component]
            for slot in slots(graph.detectors_of, component):
                detector = graph.detectors_of.targets[slot]
                if syndrome[detector] and shares[detector] == 0:
                    shares[detector], defects = UNPAID, defects + 1
        for component in piece:
            for slot in slots(graph.detectors_of, component):
                detector = graph.detectors_of.targets[slot]
                shares[detector] = weight // defects if syndrome[detector] else 0
                savings[detector] = 0 if defects else weight
    for detector in range(len(syndrome)):
        if syndrome[detector]:
            savings[detector] = _overpayment(graph, detector, shares)


@kernel
def _cover_each(
    graph: ComponentGraph,
    syndromes: np.ndarray,
    reweights: Reweights,
    shares: np.ndarray,
    out: Covers,
) -> None:
    for shot in range(len(syndromes)):
        syndrome = syndromes[shot]
        use_weights(graph, reweights, shot)
        for detector in range(len(syndrome)):
            shares[detector] = UNPAID if syndrome[detector] else 0
        for detector in range(len(syndrome)):
            component = _best_cover(graph, detector, shares) if shares[detector] == UNPAID else -1
            if component >= 0:
                out.components[shot, component] = 1
                for slot in slots(graph.detectors_of, component):
                    shares[graph.detectors_of.targets[slot]] = _share(graph, component)
        for detector in range(len(syndrome)):
            if syndrome[detector]:
                unpaid = shares[detector] == UNPAID
                out.doubts[shot, detector] = unpaid or _overpayment(graph, detector, shares) > 0


@inline_kernel
def _share(graph: ComponentGraph, component: int) -> int:
    return graph.weights[component] // degree(graph.detectors_of, component)


@inline_kernel
def _best_cover(graph: ComponentGraph, defect: int, shares: np.ndarray) -> int:
    best = int64(-1)
    for slot in slots(graph.components_of, defect):
        component, fits = int64(graph.components_of.targets[slot]), True
        for own in slots(graph.detectors_of, component):
            fits &= shares[graph.detectors_of.targets[own]] == UNPAID
        if fits and (best < 0 or _share(graph, component) < _share(graph, best)):
            best = component
    return best


@inline_kernel
def _overpayment(graph: ComponentGraph, defect: int, shares: np.ndarray) -> int:
    total = 0
    for slot in slots(graph.components_of, defect):
        component, paid = graph.components_of.targets[slot], 0
        for own in slots(graph.detectors_of, component):
            paid += shares[graph.detectors_of.targets[own]]
        total += max(paid - graph.weights[component], 0)
    return total
