"""Every generalized path of a few components, by search. Lifting misses some, most at
boundaries."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.two_stage.lift import Lists

MAX_COMPONENTS = 3  # So every error below half of a distance of 7 is a sum of such paths.
MAX_BRANCHES = 1000  # From one defect. It allows fewer components where detectors check many.
PATHS_PER_DEFECT = 32  # A first guess at the room needed.


class _Search(NamedTuple):
    odd: np.ndarray  # By detector: whether the path so far flips it.
    path: np.ndarray
    cursors: np.ndarray  # By step: the next slot of `components_of` to try, and the end.


def search_depth(graph: ComponentGraph) -> int:
    degree = np.diff(graph.components_of.starts).mean()
    return int(np.clip(np.log(MAX_BRANCHES) / np.log(max(degree, 2)), 1, MAX_COMPONENTS))


def short_paths(graph: ComponentGraph, syndrome: np.ndarray, depth: int) -> Lists:
    search = _Search(np.zeros(len(syndrome), bool), np.zeros(depth, int), np.zeros((depth, 2), int))
    room = PATHS_PER_DEFECT * int(np.count_nonzero(syndrome))
    while True:
        found = Lists(np.empty(room, np.int64), np.empty(room * depth, np.int64))
        count, end = _search(graph, syndrome, search, found)
        if count <= room:
            return Lists(found.lengths[:count], found.items[:end])
        room = count


@kernel
def _search(
    graph: ComponentGraph, syndrome: np.ndarray, search: _Search, found: Lists
) -> tuple[int, int]:
    """From each defect, adds components at a detector that the path flips but should not."""
    count = end = 0
    for defect in range(len(syndrome)):
        step = 0 if syndrome[defect] else -1
        _branch_at(graph, defect, search.cursors[0])
        while step >= 0:
            cursor = search.cursors[step]
            if cursor[0] == cursor[1]:
                step -= 1
                if step >= 0:
                    _flip(graph, search.path[step], search.odd)
                continue
            component = search.path[step] = int64(graph.components_of.targets[cursor[0]])
            cursor[0] += 1
            if component in search.path[:step]:
                continue
            _flip(graph, component, search.odd)
            stray, first = _ends(graph, search.path[: step + 1], search.odd, syndrome)
            if stray >= 0 and step + 1 < len(search.path):
                step += 1
                _branch_at(graph, stray, search.cursors[step])
                continue
            if stray < 0 and first == defect:
                if count < len(found.lengths):
                    found.lengths[count] = step + 1
                    for position in range(step + 1):
                        found.items[end + position] = search.path[position]
                count, end = count + 1, end + step + 1
            _flip(graph, component, search.odd)
    return count, end


@inline_kernel
def _branch_at(graph: ComponentGraph, detector: int, cursor: np.ndarray) -> None:
    cursor[0], cursor[1] = (
        graph.components_of.starts[detector],
        graph.components_of.starts[detector + 1],
    )


@inline_kernel
def _flip(graph: ComponentGraph, component: int, odd: np.ndarray) -> None:
    for slot in slots(graph.detectors_of, component):
        odd[graph.detectors_of.targets[slot]] ^= True


@inline_kernel
def _ends(
    graph: ComponentGraph, path: np.ndarray, odd: np.ndarray, syndrome: np.ndarray
) -> tuple[int, int]:
    """A detector that the path flips and that did not fire, or -1; and its first defect."""
    first = len(syndrome)
    for component in path:
        for slot in slots(graph.detectors_of, component):
            detector = int64(graph.detectors_of.targets[slot])
            if odd[detector]:
                if not syndrome[detector]:
                    return detector, first
                first = min(first, detector)
    return -1, first
