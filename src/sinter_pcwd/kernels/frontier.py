"""A priority queue of components with small whole-number ranks, first in, first out within a
rank."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import clear, include, lowest_bit
from sinter_pcwd.kernels.jit import inline_kernel, unsigned

RANKS = 256
EMPTY = -1


class Frontier(NamedTuple):
    """A linked list for each rank. Its head is slot `rank`, and a component's slot is RANKS more
    than its number. With a head even an empty list has a last slot, so `push` needs no branch."""

    occupied: np.ndarray  # The set of ranks that hold a component.
    tails: np.ndarray  # By rank: its last slot.
    successors: np.ndarray  # By slot: the next component.


def new_frontier(num_components: int) -> Frontier:
    slots = np.zeros(RANKS + num_components, np.uint32)
    return Frontier(np.zeros(RANKS // 64, np.int64), np.zeros(RANKS, np.uint32), slots)


@inline_kernel
def reset(frontier: Frontier) -> None:
    clear(frontier.occupied)
    for rank in range(RANKS):
        frontier.tails[rank] = rank


@inline_kernel
def push(frontier: Frontier, component: int, rank: int) -> None:
    frontier.successors[frontier.tails[unsigned(rank)]] = component
    frontier.tails[unsigned(rank)] = RANKS + component
    include(frontier.occupied, rank)


@inline_kernel
def pop(frontier: Frontier) -> int:
    for index in range(RANKS // 64):
        if frontier.occupied[index]:
            rank = unsigned(64 * index + lowest_bit(frontier.occupied[index]))
            component, tail = frontier.successors[rank], frontier.tails[rank]
            is_last = tail == RANKS + component
            frontier.successors[rank] = frontier.successors[RANKS + component]
            frontier.tails[rank] = rank if is_last else tail
            frontier.occupied[index] &= frontier.occupied[index] - is_last
            return int(component)
    return EMPTY
