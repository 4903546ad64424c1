"""Algorithm 2, PCWD: the decomposition of a cycle code's pseudocodeword into paths."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, grouped, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.model.projection import Projection
from sinter_pcwd.two_stage.components import flatten, join

NEGLIGIBLE = 1e-9  # What is left of a component after rounding.
MAX_PATH_LENGTH = 48


class CycleCode(NamedTuple):
    edges_at: Adjacency  # By vertex. The last vertex is the boundary.
    ends: np.ndarray


class Paths(NamedTuple):
    """Path i has `lengths[i]` edges and one vertex more; the rest of its rows is padding."""

    lengths: np.ndarray
    vertices: np.ndarray
    edges: np.ndarray
    weights: np.ndarray


def cycle_code(projection: Projection) -> CycleCode:
    edges = np.repeat(np.arange(len(projection.ends)), 2)
    edges_at, _ = grouped(projection.ends.ravel(), edges, projection.boundary + 1)
    return CycleCode(edges_at, np.ascontiguousarray(projection.ends, np.int64))


def decompose(code: CycleCode, omega: np.ndarray, syndrome: np.ndarray, apart: bool) -> Paths:
    """Takes the cheapest greedy walk out of the pseudocodeword until none is left.

    With `apart`, each connected cluster of it takes its own turn. That gives the same paths in
    another order, in linear time.
    """
    # The paper's J, and the boundary, on which a path may also end.
    is_end, defects = np.append(syndrome != 0, True), np.flatnonzero(syndrome)
    clusters = np.zeros(len(is_end), np.int64)
    if apart:
        clusters = np.arange(len(is_end))
        _name_clusters(code, omega, clusters)
        defects = defects[np.argsort(clusters[defects], kind="stable")]
    walks, found = _new_paths(len(defects)), _new_paths(int(np.count_nonzero(omega)))
    changed = np.ones(len(is_end), np.int64)
    count = _take_paths(code, omega.copy(), defects, clusters, is_end, changed, walks, found)
    return Paths(*(column[:count] for column in found))


def _new_paths(count: int) -> Paths:
    return Paths(
        np.zeros(count, np.int64),
        np.empty((count, MAX_PATH_LENGTH + 1), np.int32),
        np.empty((count, MAX_PATH_LENGTH), np.int32),
        np.zeros(count),
    )


@kernel
def _name_clusters(code: CycleCode, omega: np.ndarray, clusters: np.ndarray) -> None:
    for edge in range(len(omega)):
        if omega[edge] > NEGLIGIBLE and code.ends[edge, 1] != len(clusters) - 1:
            join(clusters, code.ends[edge, 0], code.ends[edge, 1])
    flatten(clusters)


@kernel
def _take_paths(
    code: CycleCode,
    omega: np.ndarray,
    defects: np.ndarray,
    clusters: np.ndarray,
    is_end: np.ndarray,
    changed: np.ndarray,
    walks: Paths,
    found: Paths,
) -> int:
    """`changed` holds the turn before which something last changed at each vertex."""
    count = end = int64(0)
    while end < len(defects):
        first, turn = end, int64(1)
        while end < len(defects) and clusters[defects[end]] == clusters[defects[first]]:
            end += 1
        while True:
            best = _refresh_walks(code, omega, defects[:end], first, is_end, changed, turn, walks)
            if best < 0:
                break
            length, turn = walks.lengths[best], turn + 1
            for step in range(length):
                omega[walks.edges[best, step]] -= walks.weights[best]
                changed[walks.vertices[best, step]] = changed[walks.vertices[best, step + 1]] = turn
            changed[-1] = 0
            if walks.vertices[best, length] != defects[best]:
                _copy_path(walks, best, found, count)
                count += 1
            for index in range(first, end):
                if is_end[defects[index]] and walks.weights[index] == 0:  # It is isolated.
                    is_end[defects[index]], changed[defects[index]] = False, turn
    return count


@inline_kernel
def _refresh_walks(
    code: CycleCode,
    omega: np.ndarray,
    defects: np.ndarray,
    first: int,
    is_end: np.ndarray,
    changed: np.ndarray,
    turn: int,
    walks: Paths,
) -> int:
    """Walks again from each defect whose walk passes a change. Returns the cheapest, or -1."""
    best, best_cost = -1, np.inf
    for index in range(first, len(defects)):
        if not is_end[defects[index]]:
            continue
        stale = changed[defects[index]] == turn
        for step in range(walks.lengths[index]):
            stale |= changed[walks.vertices[index, step + 1]] == turn
        if stale:
            _walk(code, omega, is_end, defects[index], walks, index)
        cost = (1 - walks.weights[index]) * walks.lengths[index]
        if walks.weights[index] > 0 and cost < best_cost:
            best, best_cost = index, cost
    return best


@inline_kernel
def _walk(
    code: CycleCode, omega: np.ndarray, is_end: np.ndarray, vertex: int, walks: Paths, index: int
) -> None:
    """Follows the largest unused component to another end. A dead end has weight 0."""
    edges = walks.edges[index]
    walks.vertices[index, 0] = vertex
    walks.lengths[index], walks.weights[index] = 0, 0.0
    weight = 1.0
    for step in range(MAX_PATH_LENGTH):
        edge = _largest_unused_edge(code, omega, vertex, edges[:step])
        if edge < 0:
            return
        vertex = code.ends[edge, 0] + code.ends[edge, 1] - vertex
        weight = min(weight, omega[edge])
        edges[step], walks.vertices[index, step + 1] = edge, vertex
        walks.lengths[index] = step + 1
        if is_end[vertex]:
            walks.weights[index] = weight
            return


@inline_kernel
def _largest_unused_edge(code: CycleCode, omega: np.ndarray, vertex: int, used: np.ndarray) -> int:
    best, largest = -1, NEGLIGIBLE
    for slot in slots(code.edges_at, vertex):
        edge = code.edges_at.targets[slot]
        if omega[edge] > largest and edge not in used:
            best, largest = edge, omega[edge]
    return best


@inline_kernel
def _copy_path(source: Paths, index: int, target: Paths, place: int) -> None:
    target.lengths[place], target.weights[place] = source.lengths[index], source.weights[index]
    target.vertices[place, 0] = source.vertices[index, 0]
    for step in range(source.lengths[index]):
        target.edges[place, step] = source.edges[index, step]
        target.vertices[place, step + 1] = source.vertices[index, step + 1]
