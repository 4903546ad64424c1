"""The search for the lightest faces that project to a given path.

One face goes on each edge. Its apex is a defect that the path does not explain, so the next
face must cancel it, after some moves if need be. A state is the number of edges done and where
that *loose* defect sits; the boundary vertex stands for none. On the hexagonal lattice this
gives the paper's rule: two faces for every two edges, and one or three at a junction.
"""

import heapq
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import slots
from sinter_pcwd.kernels.jit import allocating_kernel, inline_kernel, int64
from sinter_pcwd.two_stage.decompose import MAX_PATH_LENGTH
from sinter_pcwd.two_stage.lifting_table import NO_COMPONENT, LiftingTable

STATES_PER_EDGE = 32
SERIAL, WEIGHT, PREVIOUS, FIRST_COMPONENT, SECOND_COMPONENT = range(5)


class FaceSearch(NamedTuple):
    states: np.ndarray  # One row a state, valid if its SERIAL is the current one.
    serial: np.ndarray
    vertices: int


def new_face_search(vertices: int) -> FaceSearch:
    states = np.zeros(((MAX_PATH_LENGTH + 1) * vertices, 5), np.int64)
    return FaceSearch(states, np.zeros(1, np.int64), vertices)


@allocating_kernel
def search_faces(table: LiftingTable, edges: np.ndarray, search: FaceSearch) -> list[int]:
    """Returns where the loose defect can end up at little cost, cheapest first."""
    search.serial[0] += 1
    none = search.vertices - 1
    _improves(search, none, 0, -1, NO_COMPONENT, NO_COMPONENT)
    queue = [(0, -none)]  # States are negated, so that of equals the furthest comes first.
    endings = [0][:0]
    limit = 2**62
    for _ in range(STATES_PER_EDGE * (len(edges) + 1)):
        if not queue or queue[0][0] > limit:
            break
        weight, state = queue[0][0], -heapq.heappop(queue)[1]
        if weight > search.states[state, WEIGHT]:
            continue
        done, loose = divmod(state, search.vertices)
        if done == len(edges):
            endings.append(loose)
            limit = min(limit, weight + table.reach * (loose != none))
        else:
            for slot in slots(table.faces_on, edges[done]):
                after = _loose_after(loose, table.face_apexes[slot], none)
                total, target = weight + table.face_excess[slot], state - loose + none + 1 + after
                face = int64(table.faces_on.targets[slot])
                if after >= 0 and _improves(search, target, total, state, face, NO_COMPONENT):
                    heapq.heappush(queue, (total, -target))
        if loose != none:
            for slot in slots(table.moves_from, loose):
                total = weight + table.move_weights[slot]
                target = state - loose + table.moves_from.targets[slot]
                first, second = table.move_components[slot, 0], table.move_components[slot, 1]
                if total <= limit and _improves(search, target, total, state, first, second):
                    heapq.heappush(queue, (total, -target))
    return endings


@allocating_kernel
def append_faces(search: FaceSearch, length: int, ending: int, components: list[int]) -> None:
    """Appends the faces by which the last search reached one of its endings."""
    state = length * search.vertices + ending
    while state >= 0:
        for column in range(FIRST_COMPONENT, SECOND_COMPONENT + 1):
            if search.states[state, column] != NO_COMPONENT:
                components.append(search.states[state, column])
        state = search.states[state, PREVIOUS]


@inline_kernel
def _loose_after(loose: int, apex: int, none: int) -> int:
    """The loose defect once a face is added, or -1 if there would be two."""
    if loose == apex:
        return none
    return loose + apex - none if loose == none or apex == none else -1


@inline_kernel
def _improves(
    search: FaceSearch, state: int, weight: int, previous: int, first: int, second: int
) -> bool:
    row = search.states[state]
    if row[SERIAL] == search.serial[0] and row[WEIGHT] <= weight:
        return False
    row[SERIAL], row[WEIGHT], row[PREVIOUS] = search.serial[0], weight, previous
    row[FIRST_COMPONENT], row[SECOND_COMPONENT] = first, second
    return True
