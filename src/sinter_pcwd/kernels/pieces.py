"""The connected pieces of a set of components. Two components connect if they share a detector."""

import numpy as np

from sinter_pcwd.kernels.bits import flip, has
from sinter_pcwd.kernels.graph import ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel


@inline_kernel
def take_piece(
    graph: ComponentGraph, remaining: np.ndarray, seed: int, components: np.ndarray, start: int
) -> int:
    """Moves the seed's piece from `remaining` to `components[start:end]`, and returns `end`."""
    flip(remaining, seed)
    components[start] = seed
    end = start + 1
    while start < end:
        for own_slot in slots(graph.detectors_of, components[start]):
            for slot in slots(graph.components_of, graph.detectors_of.targets[own_slot]):
                neighbour = graph.components_of.targets[slot]
                if has(remaining, neighbour):
                    flip(remaining, neighbour)
                    components[end] = neighbour
                    end += 1
        start += 1
    return end
