"""Between the lanes' masks and each member's own sets of parts and detectors."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.lanes import LANES
from sinter_pcwd.ensemble.propagate import Messages
from sinter_pcwd.kernels.bits import clear, empty_sets, lowest_bit
from sinter_pcwd.kernels.graph import PartGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel


class Members(NamedTuple):
    """One row a lane."""

    chosen: np.ndarray
    residuals: np.ndarray  # The detectors that the chosen parts get wrong.


def new_members(graph: PartGraph) -> Members:
    return Members(empty_sets(LANES, len(graph.weights)), empty_sets(LANES, num_detectors(graph)))


@inner_kernel
def mark_lanes(members: np.ndarray, lanes: int, masks: np.ndarray) -> None:
    """Adds `lanes` to the mask of each member of a set."""
    for index in range(len(members)):
        word = members[index]
        while word:
            masks[64 * index + lowest_bit(word)] |= lanes
            word &= word - 1


@inner_kernel
def read_guesses(graph: PartGraph, messages: Messages, members: Members) -> None:
    for lane in range(LANES):
        clear(members.chosen[lane])
        clear(members.residuals[lane])
    for part in range(len(graph.weights)):
        _add_to_lanes(members.chosen, part, messages.guesses[part])
    for detector in range(num_detectors(graph)):
        wrong = messages.defects[detector]
        for edge in slots(graph.parts_of, detector):
            wrong ^= messages.guesses[graph.parts_of.targets[edge]]
        _add_to_lanes(members.residuals, detector, wrong)


@inline_kernel
def _add_to_lanes(sets: np.ndarray, member: int, lanes: int) -> None:
    while lanes:
        sets[lowest_bit(lanes), member >> 6] |= 1 << (member & 63)
        lanes &= lanes - 1
