"""A correction plus a logical operator is a valid correction in another class: its *complement*."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.logicals.string_graph import StringGraph
from sinter_pcwd.ensemble.logicals.strings import FAR, Walks, trace
from sinter_pcwd.kernels.bits import flip_all
from sinter_pcwd.kernels.graph import ComponentGraph
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.pairing import flip_and_price

NO_COMPLEMENT = 2**60
NONE = -1


class Scoring(NamedTuple):
    """What it takes to weigh a correction and name its class. It is cheaper to pass."""

    graph: ComponentGraph
    # By component. A correction's logical class is the XOR over its components.
    class_keys: np.ndarray


@inline_kernel
def class_of(components: np.ndarray, class_keys: np.ndarray) -> int:
    key = 0
    for component in components:
        key ^= class_keys[component]
    return key


@inline_kernel
def cost_of(graph: ComponentGraph, chosen: np.ndarray, operator: np.ndarray) -> int:
    """How much heavier it would make the correction."""
    price = flip_and_price(graph, chosen, operator)
    flip_all(chosen, operator)
    return price


@inner_kernel
def cheapest_string(
    scoring: Scoring,
    strings: StringGraph,
    walks: Walks,
    zones: tuple[int, int],
    lane: int,
    chosen: np.ndarray,
) -> tuple[int, int, np.ndarray]:
    """Of this range of zones: the margin, how much heavier the complement is, and the operator."""
    zone, first = _nearest(strings, walks, zones, lane, int64(NONE), int64(0))
    if first == NONE:
        return int64(FAR), int64(NO_COMPLEMENT), walks.components[:0]
    _, second = _nearest(strings, walks, zones, lane, zone, int64(walks.classes[first, lane]))
    middle = trace(strings, first, lane, int64(0), walks)
    end = middle if second == NONE else trace(strings, second, lane, middle, walks)
    cost, components = cheapest_of_two(scoring, chosen, walks.components[:end], middle)
    return int64(walks.margins[first, lane]), cost, components


@inline_kernel
def _nearest(
    strings: StringGraph, walks: Walks, zones: tuple[int, int], lane: int, taken: int, known: int
) -> tuple[int, int]:
    """The zone and the group of the least margin, in a zone and a class other than these."""
    least, best = FAR, (int64(NONE), int64(NONE))
    for zone in range(*zones):
        for group in range(int64(strings.group_starts[zone]), strings.group_starts[zone + 1]):
            is_new = zone != taken and walks.classes[group, lane] != known
            if is_new and walks.margins[group, lane] < least:
                least, best = walks.margins[group, lane], (zone, group)
    return best


@inner_kernel
def cheapest_of_two(
    scoring: Scoring, chosen: np.ndarray, both: np.ndarray, middle: int
) -> tuple[int, np.ndarray]:
    """Tries the operator before `middle`, the one after it, and both together as in a Y logical.

    Returns how much heavier the best of these makes the correction, and its components.
    """
    graph, first, second = scoring.graph, both[:middle], both[middle:]
    cost = flip_and_price(graph, chosen, first)
    best = (cost if middle else NO_COMPLEMENT), first
    if len(second) == 0:
        flip_all(chosen, first)
        return best
    cost += flip_and_price(graph, chosen, second)
    if cost < best[0] and class_of(both, scoring.class_keys):
        best = cost, both
    cost += flip_and_price(graph, chosen, first)
    flip_all(chosen, second)
    return (cost, second) if cost < best[0] else best
