"""Ordered-statistics decoding (OSD) on local clusters, which makes a valid correction of a guess.

A cluster starts at a detector that the guess leaves unexplained. It takes in the
likeliest component on its frontier until its components can explain all its detectors. So the cost
follows the defects, not the size of the model.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import clear, flip, has, lowest_bit
from sinter_pcwd.kernels.echelon import (
    PIVOTS,
    ROWS,
    SPANNED,
    Echelon,
    new_echelon,
    reduce,
    store_pivot,
)
from sinter_pcwd.kernels.frontier import EMPTY, Frontier, new_frontier, pop, push, reset
from sinter_pcwd.kernels.graph import ComponentGraph, degree, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel, unsigned
from sinter_pcwd.kernels.pairing import flip_cost

FIRST_CAPACITY = 2048
MAX_CYCLES = 512
DESCENT_PASSES = 3
OUTSIDE = -1


class Cluster(NamedTuple):
    """Scratch space. If a cluster outgrows it, `overflow` is set and the result is void."""

    frontier: Frontier
    echelon: Echelon
    serial: np.ndarray  # Counts clusters.
    queued_in: np.ndarray  # By component: the serial of the last cluster to queue it.
    newcomers: np.ndarray  # The components of a detector that are not yet queued.
    rows: np.ndarray  # By detector: its row, or OUTSIDE.
    detectors: np.ndarray  # By row.
    pivot_components: np.ndarray  # By row.
    pivot_costs: np.ndarray  # By row.
    vectors: np.ndarray  # The unexplained syndrome, then the column at hand.
    cycles: np.ndarray  # For each component that others span: its id, a length, then those pivots.
    overflow: np.ndarray


def new_cluster(graph: ComponentGraph, capacity: int = FIRST_CAPACITY) -> Cluster:
    words = min(num_detectors(graph), capacity) // 64 + 1
    return Cluster(
        frontier=new_frontier(len(graph.weights)),
        echelon=new_echelon(words),
        serial=np.zeros(1, np.int64),
        queued_in=np.zeros(len(graph.weights), np.int64),
        newcomers=np.zeros(len(graph.weights) + 1, np.uint32),
        rows=np.full(num_detectors(graph), OUTSIDE, np.int32),
        detectors=np.zeros(64 * words, np.uint32),
        pivot_components=np.zeros(64 * words, np.uint32),
        pivot_costs=np.zeros(64 * words, np.int64),
        vectors=np.zeros((2, 2, words), np.int64),
        cycles=np.zeros((MAX_CYCLES, 2 + words), np.int64),
        overflow=np.zeros(1, np.bool_),
    )


def larger_cluster(graph: ComponentGraph, cluster: Cluster) -> Cluster:
    return new_cluster(graph, 2 * len(cluster.detectors))


@inner_kernel
def explain_residual(
    graph: ComponentGraph,
    ranks: np.ndarray,
    residual: np.ndarray,
    chosen: np.ndarray,
    extra_components: int,
    cluster: Cluster,
) -> None:
    """Changes `chosen` so that its syndrome changes by `residual`, which is cleared.

    A detector that `graph.components_of` does not list is not yet known, and may change freely.

    Args:
        ranks: By component, below RANKS: how unlikely it is. Lower ranks join first.
        extra_components: How many more a solved cluster takes in, to find a lighter solution.
    """
    for index in range(len(residual)):
        while residual[index] and not cluster.overflow[0]:
            seed = 64 * index + lowest_bit(residual[index])
            num_rows, num_cycles = _grow(graph, ranks, residual, seed, extra_components, cluster)
            _flip_pivots(cluster.vectors[0, PIVOTS], chosen, cluster)
            _descend(graph, chosen, num_rows, num_cycles, cluster)
            for row in range(num_rows):
                cluster.rows[cluster.detectors[row]] = OUTSIDE
                cluster.echelon.lengths[row] = 0


@kernel
def solve_osd(
    graph: ComponentGraph,
    ranks: np.ndarray,
    residual: np.ndarray,
    chosen: np.ndarray,
    extra_components: int,
    cluster: Cluster,
) -> None:
    """`explain_residual`, for callers in Python."""
    explain_residual(graph, ranks, residual, chosen, extra_components, cluster)


@inline_kernel
def _grow(
    graph: ComponentGraph,
    ranks: np.ndarray,
    residual: np.ndarray,
    seed: int,
    extra_components: int,
    cluster: Cluster,
) -> tuple[int, int]:
    """Grows one cluster until it is solved. Returns its numbers of rows and of cycles."""
    syndrome, column = cluster.vectors[0], cluster.vectors[1]
    cluster.serial[0] += 1
    reset(cluster.frontier)
    clear(syndrome[ROWS])
    clear(syndrome[PIVOTS])
    _add_row(graph, ranks, residual, seed, int64(0), cluster)
    num_rows, num_cycles, solved = int64(1), int64(0), False
    while extra_components > 0 or not solved:
        extra_components -= solved
        component = pop(cluster.frontier)
        if component == EMPTY:
            break
        if (
            num_rows + degree(graph.detectors_of, component)
            > len(cluster.detectors)
            < len(cluster.rows)
        ):
            cluster.overflow[0] = True
            break
        num_rows = _load_column(graph, ranks, residual, component, num_rows, cluster)
        words = (num_rows + 63) >> 6
        row = reduce(cluster.echelon, column, words)
        if row != SPANNED:
            store_pivot(cluster.echelon, column, words, row)
            cluster.pivot_components[row] = component
            solved = reduce(cluster.echelon, syndrome, words) == SPANNED
        elif num_cycles < MAX_CYCLES:
            _store_cycle(component, column[PIVOTS][:words], cluster.cycles[num_cycles])
            num_cycles += 1
    return num_rows, num_cycles


@inline_kernel
def _load_column(
    graph: ComponentGraph,
    ranks: np.ndarray,
    residual: np.ndarray,
    component: int,
    num_rows: int,
    cluster: Cluster,
) -> int:
    """Makes the component the column at hand, adding rows as needed. Returns the number of rows."""
    column = cluster.vectors[1]
    most_rows = num_rows + degree(graph.detectors_of, component)
    for word in range(min(column.shape[1], (most_rows >> 6) + 1)):
        column[ROWS, word] = column[PIVOTS, word] = 0
    for slot in slots(graph.detectors_of, component):
        detector = int64(graph.detectors_of.targets[slot])
        if detector >= num_detectors(graph):
            continue
        if cluster.rows[detector] == OUTSIDE:
            _add_row(graph, ranks, residual, detector, num_rows, cluster)
            num_rows += 1
        flip(column[ROWS], cluster.rows[detector])
    return num_rows


@inline_kernel
def _add_row(
    graph: ComponentGraph,
    ranks: np.ndarray,
    residual: np.ndarray,
    detector: int,
    row: int,
    cluster: Cluster,
) -> None:
    cluster.rows[detector] = row
    cluster.detectors[row] = detector
    if has(residual, detector):
        flip(residual, detector)
        flip(cluster.vectors[0, ROWS], row)
    # In two loops, for a branch on whether a component is new would often be mispredicted.
    serial, count = cluster.serial[0], 0
    for slot in slots(graph.components_of, detector):
        component = cluster.newcomers[unsigned(count)] = graph.components_of.targets[slot]
        count += cluster.queued_in[component] != serial
        cluster.queued_in[component] = serial
    for component in cluster.newcomers[:count]:
        push(cluster.frontier, component, ranks[component])


@inline_kernel
def _store_cycle(component: int, pivots: np.ndarray, cycle: np.ndarray) -> None:
    cycle[0], cycle[1] = component, len(pivots)
    for word in range(len(pivots)):
        cycle[2 + word] = pivots[word]


@inline_kernel
def _flip_pivots(pivots: np.ndarray, chosen: np.ndarray, cluster: Cluster) -> None:
    for index in range(len(pivots)):
        word = pivots[index]
        while word:
            row = 64 * index + lowest_bit(word)
            flip(chosen, cluster.pivot_components[row])
            cluster.pivot_costs[row] = -cluster.pivot_costs[row]
            word &= word - 1


@inline_kernel
def _descend(
    graph: ComponentGraph, chosen: np.ndarray, num_rows: int, num_cycles: int, cluster: Cluster
) -> None:
    """Adds each of the cluster's cycles that makes the correction lighter."""
    for row in range(num_rows if num_cycles else 0):
        if cluster.echelon.lengths[row]:
            cluster.pivot_costs[row] = flip_cost(graph, chosen, cluster.pivot_components[row])
    for _ in range(DESCENT_PASSES):
        improved = False
        for index in range(num_cycles):
            component = cluster.cycles[index, 0]
            pivots = cluster.cycles[index, 2 : 2 + cluster.cycles[index, 1]]
            cost = _pivot_cost(pivots, cluster)
            if (cost < 0 or has(chosen, component)) and cost + flip_cost(
                graph, chosen, component
            ) < 0:
                flip(chosen, component)
                _flip_pivots(pivots, chosen, cluster)
                improved = True
        if not improved:
            break


@inline_kernel
def _pivot_cost(pivots: np.ndarray, cluster: Cluster) -> int:
    cost = 0
    for index in range(len(pivots)):
        word = pivots[index]
        while word:
            cost += cluster.pivot_costs[np.uint64(64 * index + lowest_bit(word))]
            word &= word - 1
    return cost
