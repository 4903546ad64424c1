"""The connected pieces of a set of parts. Two parts connect if they share a detector."""

import numpy as np

from sinter_pcwd.kernels.bits import flip, has
from sinter_pcwd.kernels.graph import PartGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel


@inline_kernel
def take_piece(
    graph: PartGraph, remaining: np.ndarray, seed: int, parts: np.ndarray, start: int
) -> int:
    """Moves the seed's piece from `remaining` to `parts[start:end]`, and returns `end`."""
    flip(remaining, seed)
    parts[start] = seed
    end = start + 1
    while start < end:
        for own_slot in slots(graph.detectors_of, parts[start]):
            for slot in slots(graph.parts_of, graph.detectors_of.targets[own_slot]):
                neighbour = graph.parts_of.targets[slot]
                if has(remaining, neighbour):
                    flip(remaining, neighbour)
                    parts[end] = neighbour
                    end += 1
        start += 1
    return end
