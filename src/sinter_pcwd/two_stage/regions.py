"""The region round a doubt: the components that a lighter explanation of it could use."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, kernel
from sinter_pcwd.two_stage.lift import Lists

OUTSIDE = -1


class Region(NamedTuple):
    components: np.ndarray  # A mask.
    reach: np.ndarray  # By detector: the weight that a path from it may still have, or OUTSIDE.
    due: np.ndarray  # By detector: whether its reach has yet to spread.


def region_round(graph: ComponentGraph, doubtful: np.ndarray, pieces: Lists, margin: int) -> Region:
    """Reaches `margin` from each doubtful detector, and that plus its weight from each piece met.

    A logical operator can pass through many pieces that each look sound. Distance is weight, so
    erased components cost nothing.
    """
    reach = np.where(doubtful, margin, OUTSIDE)
    region = Region(np.zeros(len(graph.weights), bool), reach, reach != OUTSIDE)
    _grow(graph, pieces, margin, np.zeros(len(pieces.lengths), bool), region)
    return region


@kernel
def _grow(
    graph: ComponentGraph, pieces: Lists, margin: int, met: np.ndarray, region: Region
) -> None:
    growing = True
    while growing:
        growing, end = False, 0
        for detector in range(len(region.due)):
            if region.due[detector]:
                growing, region.due[detector] = True, False
                for slot in slots(graph.components_of, detector):
                    component = graph.components_of.targets[slot]
                    _include(
                        graph, component, region.reach[detector] - graph.weights[component], region
                    )
        for index, length in enumerate(pieces.lengths):
            piece, end = pieces.items[end : end + length], end + length
            if not met[index] and _touches(graph, piece, region):
                met[index], reach = True, margin
                for component in piece:
                    reach += graph.weights[component]
                for component in piece:
                    _include(graph, component, reach, region)


@inline_kernel
def _include(graph: ComponentGraph, component: int, reach: int, region: Region) -> None:
    if reach >= 0:
        region.components[component] = True
        for slot in slots(graph.detectors_of, component):
            detector = graph.detectors_of.targets[slot]
            if reach > region.reach[detector]:
                region.reach[detector], region.due[detector] = reach, True


@inline_kernel
def _touches(graph: ComponentGraph, piece: np.ndarray, region: Region) -> bool:
    for component in piece:
        for slot in slots(graph.detectors_of, component):
            if region.reach[graph.detectors_of.targets[slot]] != OUTSIDE:
                return True
    return False
