"""A correction plus a logical operator is a valid correction in another class: its *rival*."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.rivals.string_graph import StringGraph
from sinter_pcwd.ensemble.rivals.strings import FAR, Walks, trace
from sinter_pcwd.kernels.bits import flip_all
from sinter_pcwd.kernels.graph import PartGraph
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.pairing import flip_and_price

NO_RIVAL = 2**60
NONE = -1


class Scoring(NamedTuple):
    """What it takes to weigh a correction and name its class. It is cheaper to pass."""

    graph: PartGraph
    class_keys: np.ndarray  # By part. A correction's logical class is the XOR over its parts.


@inline_kernel
def class_of(parts: np.ndarray, scoring: Scoring) -> int:
    key = 0
    for part in parts:
        key ^= scoring.class_keys[part]
    return key


@inline_kernel
def price_of(graph: PartGraph, chosen: np.ndarray, operator: np.ndarray) -> int:
    """How much heavier it would make the correction."""
    price = flip_and_price(graph, chosen, operator)
    flip_all(chosen, operator)
    return price


@inner_kernel
def cheapest_string(
    scoring: Scoring,
    strings: StringGraph,
    walks: Walks,
    places: tuple[int, int],
    lane: int,
    chosen: np.ndarray,
) -> tuple[int, int, np.ndarray]:
    """Of this range of places: the margin, how much heavier the rival is, and the operator."""
    place, first = _nearest(strings, walks, places, lane, int64(NONE), int64(0))
    if first == NONE:
        return int64(FAR), int64(NO_RIVAL), walks.parts[:0]
    _, second = _nearest(strings, walks, places, lane, place, int64(walks.classes[first, lane]))
    middle = trace(strings, first, lane, int64(0), walks)
    end = middle if second == NONE else trace(strings, second, lane, middle, walks)
    cost, parts = cheapest_of_two(scoring, chosen, walks.parts[:end], middle)
    return int64(walks.margins[first, lane]), cost, parts


@inline_kernel
def _nearest(
    strings: StringGraph, walks: Walks, places: tuple[int, int], lane: int, taken: int, known: int
) -> tuple[int, int]:
    """The place and the group of the least margin, in a place and a class other than these."""
    least, best = FAR, (int64(NONE), int64(NONE))
    for place in range(*places):
        for group in range(int64(strings.group_starts[place]), strings.group_starts[place + 1]):
            is_new = place != taken and walks.classes[group, lane] != known
            if is_new and walks.margins[group, lane] < least:
                least, best = walks.margins[group, lane], (place, group)
    return best


@inner_kernel
def cheapest_of_two(
    scoring: Scoring, chosen: np.ndarray, both: np.ndarray, middle: int
) -> tuple[int, np.ndarray]:
    """Tries the operator before `middle`, the one after it, and both together as in a Y logical.

    Returns how much heavier the best of these makes the correction, and its parts.
    """
    graph, first, second = scoring.graph, both[:middle], both[middle:]
    cost = flip_and_price(graph, chosen, first)
    best = (cost if middle else NO_RIVAL), first
    if len(second) == 0:
        flip_all(chosen, first)
        return best
    cost += flip_and_price(graph, chosen, second)
    if cost < best[0] and class_of(both, scoring):
        best = cost, both
    cost += flip_and_price(graph, chosen, first)
    flip_all(chosen, second)
    return (cost, second) if cost < best[0] else best
