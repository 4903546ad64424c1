"""Low-weight logical operators of any model, by a best-first search from each error that flips an
observable.

The search has little work to spend, so it finds operators of few errors. Those cause the failure
modes that annealing can miss.
"""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import Adjacency, adjacency, degree, mapping, slots
from sinter_pcwd.kernels.jit import allocating_kernel, inline_kernel, int64
from sinter_pcwd.model.error_model import Errors, column_keys, keep_columns, row_keys
from sinter_pcwd.model.heralds import NONE

WORK_PER_OPERATOR = 2000  # The errors that are tried, for each operator that is asked for.
LEAST_NODES, MOST_NODES = 8, 1024  # The nodes that one search expands.
VISITS = 3  # At most so many paths with the same defects are expanded.
SLACK = 8.0  # A search drops paths that outweigh its lightest operator by more than this.


class _Graph(NamedTuple):
    detectors_of: Adjacency
    errors_of: Adjacency
    weights: np.ndarray
    # The weight of each detector's lightest error. As a heuristic cost, it favours paths with few
    # defects.
    defect_costs: np.ndarray
    defect_keys: np.ndarray  # A linear hash of each error's detectors.
    observable_keys: np.ndarray  # A linear hash of each error's observables.
    errors_by_key: Adjacency  # The errors by the low bits of their defect keys.


def light_operators(errors: Errors, weights: np.ndarray, count: int) -> sp.csr_matrix:
    """Up to `count` operators, as a matrix (operators, errors). An error of infinite weight is in
    none."""
    live = np.isfinite(weights) & (np.diff(errors.detectors.indptr) > 0)
    graph = _graph_of(errors, weights, live)
    roots = np.flatnonzero(live & (graph.observable_keys != 0))
    breadth = max(len(graph.errors_of.targets) // max(len(graph.defect_costs), 1), 1)
    nodes = count * WORK_PER_OPERATOR // breadth
    roots = roots[np.argsort(weights[roots], kind="stable")][: nodes // LEAST_NODES]
    each = min(nodes // max(len(roots), 1), MOST_NODES)
    members, starts = _search_all(graph, roots, each, np.zeros(len(graph.defect_costs), bool))
    found = sp.csr_matrix((np.ones(len(members)), members, starts), (len(starts) - 1, len(weights)))
    sums = np.add.reduceat(column_keys(len(weights))[members], starts[:-1])
    found = found[np.unique(sums, return_index=True)[1]]
    return found[np.argsort(found @ np.where(live, weights, 0), kind="stable")[:count]]


def _graph_of(errors: Errors, weights: np.ndarray, live: np.ndarray) -> _Graph:
    by_detector = keep_columns(errors.detectors.T.tocsr(), live)
    entries, defect_costs = by_detector.tocoo(), np.full(by_detector.shape[0], np.inf)
    np.minimum.at(defect_costs, entries.row, weights[entries.col])
    defect_keys, observable_keys = (row_keys(matrix).view(np.int64) for matrix in errors[1:])
    size = 4 << len(weights).bit_length()
    errors_by_key = mapping(defect_keys[live] & (size - 1), np.flatnonzero(live), size)
    lists = adjacency(errors.detectors), adjacency(by_detector)
    return _Graph(*lists, weights, defect_costs, defect_keys, observable_keys, errors_by_key)


@allocating_kernel
def _search_all(
    graph: _Graph, roots: np.ndarray, nodes: int, fired: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The errors of one operator after another, and where each starts."""
    members, starts = [int64(0) for _ in range(0)], [int64(0)]
    for root in roots:
        for operator in _search(graph, root, nodes, fired):
            members.extend(operator)
            starts.append(len(members))
    return np.array(members), np.array(starts)


@allocating_kernel
def _search(graph: _Graph, root: int, nodes: int, fired: np.ndarray) -> list[list[int]]:
    """A node is a set of errors. Each child adds one error at the defect with the fewest."""
    paths, found = [[root for _ in range(0)]], [[root] for _ in range(0)]
    queue, visits = [(0.0, 0, root)], {int64(0): 0}
    lightest = _complete(graph, paths[0], root, _sums(graph, paths[0]), np.inf, found)
    while queue and len(paths) <= nodes:
        _, parent, last = heapq.heappop(queue)
        path = paths[parent].copy()
        path.append(last)
        weight, defects, flips = sums = _sums(graph, path)
        state = defects + flips
        visits[state] = visits[state] + 1 if state in visits else 1
        if visits[state] > VISITS or weight > lightest + SLACK:
            continue
        paths.append(path)
        defect_costs = 0.0
        for error in path:
            defect_costs += _toggle(graph, error, fired)
        for slot in slots(graph.errors_of, _defect_with_fewest_errors(graph, path, fired)):
            error = int64(graph.errors_of.targets[slot])
            heavier = weight + graph.weights[error]
            if heavier > lightest + SLACK or graph.defect_keys[error] == defects or error in path:
                continue
            lightest = _complete(graph, path, error, sums, lightest, found)
            priority = heavier + defect_costs + _toggle(graph, error, fired)
            _toggle(graph, error, fired)
            heapq.heappush(queue, (priority, len(paths) - 1, error))
        for error in path:
            _toggle(graph, error, fired)
    return found


@allocating_kernel
def _sums(graph: _Graph, path: list[int]) -> tuple[float, int, int]:
    """The path's weight, and the hashes of its defects and of its observables."""
    weight, defects, flips = 0.0, int64(0), int64(0)
    for error in path:
        weight += graph.weights[error]
        defects, flips = defects ^ graph.defect_keys[error], flips ^ graph.observable_keys[error]
    return weight, defects, flips


@allocating_kernel
def _complete(
    graph: _Graph,
    path: list[int],
    error: int,
    sums: tuple[float, int, int],
    lightest: float,
    found: list[list[int]],
) -> float:
    """Records the logical operators that consist of the path, this error and one more. Returns the
    least weight so far."""
    defects, flips = sums[1] ^ graph.defect_keys[error], sums[2] ^ graph.observable_keys[error]
    for slot in slots(graph.errors_by_key, defects & (len(graph.errors_by_key.starts) - 2)):
        last = int64(graph.errors_by_key.targets[slot])
        weight = sums[0] + graph.weights[error] + graph.weights[last]
        fits = graph.defect_keys[last] == defects and graph.observable_keys[last] != flips
        if fits and weight <= lightest + SLACK and last != error and last not in path:
            found.append(path + [error, last])  # noqa: RUF005
            lightest = min(lightest, weight)
    return lightest


@inline_kernel
def _toggle(graph: _Graph, error: int, fired: np.ndarray) -> float:
    """Flips the error's detectors, and returns the change in the summed defect costs."""
    change = 0.0
    for slot in slots(graph.detectors_of, error):
        detector = graph.detectors_of.targets[slot]
        fired[detector] ^= True
        change += graph.defect_costs[detector] * (1 if fired[detector] else -1)
    return change


@allocating_kernel
def _defect_with_fewest_errors(graph: _Graph, path: list[int], fired: np.ndarray) -> int:
    best, lists = int64(NONE), graph.errors_of
    for error in path:
        for slot in slots(graph.detectors_of, error):
            detector = int64(graph.detectors_of.targets[slot])
            if fired[detector] and (best == NONE or degree(lists, detector) < degree(lists, best)):
                best = detector
    return best
