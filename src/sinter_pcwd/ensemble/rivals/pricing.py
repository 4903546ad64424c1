"""A correction plus a logical operator is a valid correction in another class: its *rival*."""

import numpy as np

from sinter_pcwd.ensemble.rivals.string_graph import BASES, StringGraph
from sinter_pcwd.ensemble.rivals.strings import Walks, trace
from sinter_pcwd.kernels.bits import flip_all
from sinter_pcwd.kernels.graph import PartGraph
from sinter_pcwd.kernels.jit import inner_kernel, int64
from sinter_pcwd.kernels.pairing import flip_and_price

NO_RIVAL = 2**60


@inner_kernel
def cheapest_string(
    graph: PartGraph,
    strings: StringGraph,
    walks: Walks,
    section: int,
    lane: int,
    chosen: np.ndarray,
) -> tuple[int, np.ndarray]:
    middle = trace(strings, BASES * section, lane, int64(0), walks)
    end = trace(strings, BASES * section + 1, lane, middle, walks)
    return cheapest_of_bases(graph, chosen, walks.parts[:end], middle)


@inner_kernel
def cheapest_of_bases(
    graph: PartGraph, chosen: np.ndarray, both: np.ndarray, middle: int
) -> tuple[int, np.ndarray]:
    """Tries the operator before `middle`, the one after it, and both together as in a Y logical.

    Returns how much heavier the best of these makes the correction, and its parts.
    """
    first, second = both[:middle], both[middle:]
    cost = flip_and_price(graph, chosen, first)
    best = (cost if middle else NO_RIVAL), first
    if len(second) == 0:
        flip_all(chosen, first)
        return best
    cost += flip_and_price(graph, chosen, second)
    if cost < best[0]:
        best = cost, both
    cost += flip_and_price(graph, chosen, first)
    flip_all(chosen, second)
    return (cost, second) if cost < best[0] else best
