"""A priority queue of components with small whole-number ranks, first in, first out within a
rank."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import flip, has, lowest_bit
from sinter_pcwd.kernels.jit import inline_kernel

RANKS = 256
EMPTY = -1


class Frontier(NamedTuple):
    occupied: np.ndarray  # The set of ranks that hold a component.
    ends: np.ndarray  # (RANKS, 2): the first and the last component of each.
    successors: np.ndarray


def new_frontier(num_components: int) -> Frontier:
    return Frontier(
        np.zeros(RANKS // 64, np.int64),
        np.zeros((RANKS, 2), np.uint32),
        np.zeros(num_components, np.uint32),
    )


@inline_kernel
def push(frontier: Frontier, component: int, rank: int) -> None:
    if has(frontier.occupied, rank):
        frontier.successors[frontier.ends[rank, 1]] = component
    else:
        flip(frontier.occupied, rank)
        frontier.ends[rank, 0] = component
    frontier.ends[rank, 1] = component


@inline_kernel
def pop(frontier: Frontier) -> int:
    for index in range(RANKS // 64):
        if frontier.occupied[index]:
            rank = 64 * index + lowest_bit(frontier.occupied[index])
            component = frontier.ends[rank, 0]
            if component == frontier.ends[rank, 1]:
                flip(frontier.occupied, rank)
            else:
                frontier.ends[rank, 0] = frontier.successors[component]
            return int(component)
    return EMPTY
