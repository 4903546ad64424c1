"""Errors that are evident from the syndrome, and so need no SPA.

Cover defects by parts that flip nothing else, and let each defect pay an equal share of its part's
weight. If no part's defects together pay more than that part weighs, no correction is lighter than
the cover: this is the dual bound of the selection's LP.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import PartGraph, degree, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.kernels.reweights import Reweights, swap_weights

UNPAID = -1


class Covers(NamedTuple):
    """One row of bytes a shot."""

    parts: np.ndarray
    doubts: np.ndarray  # The defects that are not covered, or at which the bound fails.


def find_covers(graph: PartGraph, syndromes: np.ndarray, reweights: Reweights) -> Covers:
    covers = Covers(np.zeros((len(syndromes), len(graph.weights)), np.uint8), 0 * syndromes)
    _cover_each(graph, syndromes, reweights, np.zeros(syndromes.shape[1], np.int64), covers)
    return covers


@kernel
def _cover_each(
    graph: PartGraph, syndromes: np.ndarray, reweights: Reweights, shares: np.ndarray, out: Covers
) -> None:
    for shot in range(len(syndromes)):
        syndrome = syndromes[shot]
        swap_weights(graph, reweights, shot)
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
                out.doubts[shot, detector] = unpaid or _overpaid(graph, detector, shares)
        swap_weights(graph, reweights, shot)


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
def _overpaid(graph: PartGraph, defect: int, shares: np.ndarray) -> bool:
    for slot in slots(graph.parts_of, defect):
        part, paid = graph.parts_of.targets[slot], 0
        for own in slots(graph.detectors_of, part):
            paid += shares[graph.detectors_of.targets[own]]
        if paid > graph.weights[part]:
            return True
    return False
