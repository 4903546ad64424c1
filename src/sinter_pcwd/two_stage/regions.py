"""The region round a doubt: the parts that a lighter explanation of it could use."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import PartGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, kernel
from sinter_pcwd.two_stage.lift import Lists

OUTSIDE = -1


class Region(NamedTuple):
    parts: np.ndarray  # A mask.
    reach: np.ndarray  # By detector: the weight that a path from it may still have, or OUTSIDE.


def grow_region(graph: PartGraph, reach: np.ndarray) -> Region:
    """From the reach of the seeds. Distance is weight, so erased parts cost nothing."""
    region, seeds = Region(np.zeros(len(graph.weights), bool), reach), reach != OUTSIDE
    while seeds.any():
        _spread(graph, region, seeds)
    return region


@kernel
def _spread(graph: PartGraph, region: Region, due: np.ndarray) -> None:
    for detector in range(len(due)):
        if due[detector]:
            due[detector] = False
            for slot in slots(graph.parts_of, detector):
                part = graph.parts_of.targets[slot]
                left = region.reach[detector] - graph.weights[part]
                if left >= 0:
                    region.parts[part] = True
                    for own in slots(graph.detectors_of, part):
                        neighbour = graph.detectors_of.targets[own]
                        due[neighbour] |= left > region.reach[neighbour]
                        region.reach[neighbour] = max(region.reach[neighbour], left)


def doubts_of(
    graph: PartGraph, pieces: Lists, disputed: np.ndarray, syndrome: np.ndarray, margin: int
) -> tuple[np.ndarray, int]:
    """Seeds a region with each piece that holds a disputed part, or more parts than defects.

    It reaches as far as the piece weighs, plus `margin`. Also returns the longest such piece.
    """
    reach = np.full(num_detectors(graph), OUTSIDE)
    return reach, _seed(graph, pieces, disputed, syndrome, margin, reach)


@kernel
def _seed(
    graph: PartGraph,
    pieces: Lists,
    disputed: np.ndarray,
    syndrome: np.ndarray,
    margin: int,
    reach: np.ndarray,
) -> int:
    end = longest = 0
    for length in pieces.lengths:
        piece, end = pieces.items[end : end + length], end + length
        weight, defects, doubtful = margin, 0, False
        for part in piece:
            weight, doubtful = weight + graph.weights[part], doubtful or disputed[part]
            for slot in slots(graph.detectors_of, part):
                defects += syndrome[graph.detectors_of.targets[slot]]
        if doubtful or length > defects:
            longest = max(longest, length)
            for part in piece:
                for slot in slots(graph.detectors_of, part):
                    detector = graph.detectors_of.targets[slot]
                    reach[detector] = max(reach[detector], weight)
    return longest


def split_off(
    graph: PartGraph, pieces: Lists, region: Region, syndrome: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parts of the pieces that lie clear of the region, and the syndrome that is left."""
    kept, left = np.zeros(len(graph.weights), np.uint8), syndrome.copy()
    _split_off(graph, pieces, region, kept, left)
    return kept, left


@kernel
def _split_off(
    graph: PartGraph, pieces: Lists, region: Region, kept: np.ndarray, syndrome: np.ndarray
) -> None:
    end = 0
    for length in pieces.lengths:
        piece, end = pieces.items[end : end + length], end + length
        clear = not _touches(graph, piece, region)
        for part in piece:
            kept[part] = clear
            region.parts[part] |= not clear
            for slot in slots(graph.detectors_of, part):
                syndrome[graph.detectors_of.targets[slot]] ^= clear


@inline_kernel
def _touches(graph: PartGraph, piece: np.ndarray, region: Region) -> bool:
    for part in piece:
        for slot in slots(graph.detectors_of, part):
            if region.reach[graph.detectors_of.targets[slot]] != OUTSIDE:
                return True
    return False
