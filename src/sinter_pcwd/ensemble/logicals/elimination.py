"""Logical operators of any shape, by elimination over the cheapest components.

Components join in the order of a lane's beliefs. One that the others span closes a *cycle*, which
is a logical operator if it changes the class. So wherever free components hold one, it is found.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp.min_sum import RANKS_PER_TYPICAL, Messages
from sinter_pcwd.ensemble.logicals.candidates import Candidates, note_candidate
from sinter_pcwd.ensemble.logicals.complement import (
    NO_COMPLEMENT,
    NONE,
    Scoring,
    cheapest_of_two,
    price_of,
)
from sinter_pcwd.ensemble.logicals.strings import FAR, PRIOR_TO_RANK
from sinter_pcwd.kernels import bits, echelon
from sinter_pcwd.kernels.echelon import PIVOTS, ROWS, SPANNED, Echelon, new_echelon
from sinter_pcwd.kernels.frontier import EMPTY, RANKS, Frontier, new_frontier, pop, push
from sinter_pcwd.kernels.graph import (
    Adjacency,
    ComponentGraph,
    degree,
    grouped,
    num_detectors,
    slots,
)
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.reweights import Reweights
from sinter_pcwd.model.error_model import Errors

# Elimination is cubic, so a larger model is searched in *spans*: its regions, or else overlapping
# runs of so many detectors.
SPAN = 4096
LOGICALS = 48  # A span is searched until it has given so many for each of its regions.
# Which components may join: those below the cost of a typical error, or all.
CHEAP, ALL = RANKS_PER_TYPICAL, RANKS
OUTSIDE = -1
LENGTH, PRICE, MARGIN = range(3)


class CycleSpace(NamedTuple):
    spans: Adjacency  # The components that could lie on a logical operator.
    quota: int
    homes: np.ndarray  # By component: the zone of a cycle that it closes.
    zone_regions: np.ndarray
    class_keys: np.ndarray


class Elimination(NamedTuple):
    """Scratch space."""

    frontier: Frontier
    echelon: Echelon
    column: np.ndarray
    rows: np.ndarray  # By detector: its row, or OUTSIDE.
    detectors: np.ndarray  # By row.
    pivot_components: np.ndarray  # By row.
    costs: np.ndarray  # By component, in ranks.
    cheap_y: np.ndarray  # The set of components that count as free; see `mark_cheap_y_errors`.
    cycles: np.ndarray  # The best of each zone, then the one at hand.
    best: np.ndarray  # By zone: that one's LENGTH and PRICE, and the least MARGIN.
    components: np.ndarray  # Out.


def cycle_spans(components: Errors, usable: np.ndarray, regions: list[np.ndarray]) -> Adjacency:
    """`regions` holds the components of each."""
    numbers = np.flatnonzero(usable)
    numbers = numbers[components.take(numbers).linked_to_observables()]
    if components.detectors.shape[1] <= SPAN:
        return grouped(0 * numbers, numbers, 1)[0]
    is_used = np.isin(np.arange(len(usable)), numbers)
    spans = [run for own in regions for run in _runs(components, own[is_used[own]])]
    owners = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
    return grouped(owners, np.concatenate([numbers[:0], *spans]), len(spans))[0]


def _runs(components: Errors, numbers: np.ndarray) -> list[np.ndarray]:
    if len(numbers) == 0:
        return []
    own = components.take(numbers)
    used = np.unique(own.detectors.indices)
    first, last = (np.searchsorted(used, ends) // (SPAN // 2) for ends in own.extents())
    return [numbers[(first >= run) & (last <= run + 1)] for run in range(max(1, last.max()))]


def new_elimination(graph: ComponentGraph, zones: int) -> Elimination:
    words, components = min(num_detectors(graph), SPAN) // 64 + 1, len(graph.weights)
    return Elimination(
        frontier=new_frontier(components),
        echelon=new_echelon(words),
        column=np.zeros((2, words), np.int64),
        rows=np.full(num_detectors(graph), OUTSIDE, np.int32),
        detectors=np.zeros(64 * words, np.uint32),
        pivot_components=np.zeros(64 * words, np.uint32),
        costs=np.zeros(components, np.int16),
        cheap_y=bits.empty_sets(1, components)[0],
        cycles=np.zeros((zones + 1, 64 * words + 1), np.uint32),
        best=np.zeros((zones, 3), np.int64),
        components=np.zeros(2 * (64 * words + 1), np.uint32),
    )


@inner_kernel
def find_cycles(
    graph: ComponentGraph,
    space: CycleSpace,
    messages: Messages,
    lane: int,
    chosen: np.ndarray,
    limit: int,
    work: Elimination,
    candidates: Candidates,
    shot: int,
) -> None:
    """Keeps the best of each zone. `limit` is CHEAP or ALL. Unless the shot is NONE, all that
    are found become its candidates."""
    for zone in range(len(space.zone_regions)):
        best = work.best[zone]
        best[LENGTH], best[PRICE], best[MARGIN] = 0, NO_COMPLEMENT, FAR
    for span in range(len(space.spans.starts) - 1):
        components = space.spans.targets[space.spans.starts[span] : space.spans.starts[span + 1]]
        _queue(graph, components, messages, lane, chosen, limit, work)
        _eliminate(graph, space, chosen, work, candidates, shot)


@inner_kernel
def cheapest_cycle(
    scoring: Scoring, work: Elimination, zones: tuple[int, int], chosen: np.ndarray
) -> tuple[int, int, np.ndarray]:
    """Of this range of zones, as `cheapest_string` gives it."""
    margin, first, second = int64(FAR), int64(NONE), int64(NONE)
    for zone in range(*zones):
        margin = min(margin, work.best[zone, MARGIN])
        if work.best[zone, PRICE] < _price_at(work, first):
            first, second = zone, first
        elif work.best[zone, PRICE] < _price_at(work, second):
            second = zone
    middle = _append(work, first, int64(0))
    cost, cycle = cheapest_of_two(
        scoring, chosen, work.components[: _append(work, second, middle)], middle
    )
    return margin, cost, cycle


@inline_kernel
def _price_at(work: Elimination, zone: int) -> int:
    return NO_COMPLEMENT if zone == NONE else work.best[zone, PRICE]


@inline_kernel
def _append(work: Elimination, zone: int, start: int) -> int:
    if zone == NONE:
        return start
    bits.copy(work.cycles[zone, : work.best[zone, LENGTH]], work.components[start:])
    return start + work.best[zone, LENGTH]


@inline_kernel
def mark_cheap_y_errors(
    graph: ComponentGraph, reweights: Reweights, shot: int, cheap_y: np.ndarray
) -> None:
    """Components whose Y error the shot makes far lighter than they are. Beliefs do not show
    these."""
    bits.clear(cheap_y)
    for entry in range(reweights.starts[shot], reweights.starts[shot + 1]):
        slot = reweights.places[entry] - len(graph.weights)
        if slot >= 0:
            component = graph.partners_of.targets[slot]
            if 2 * graph.y_weights[slot] < graph.weights[component]:
                bits.include(cheap_y, component)


@inline_kernel
def _queue(
    graph: ComponentGraph,
    components: np.ndarray,
    messages: Messages,
    lane: int,
    chosen: np.ndarray,
    limit: int,
    work: Elimination,
) -> None:
    bits.clear(work.frontier.occupied)
    for component in components:
        rank = int64(messages.ranks[component, lane])
        prior = max(messages.correlated_priors[component, lane], 0) * PRIOR_TO_RANK >> 16
        if bits.has(chosen, component) or bits.has(work.cheap_y, component):
            rank = 0
        # Beliefs are too sure to be costs, but their order is good far beyond that.
        order = min(rank, 4 * prior)
        if order < limit:
            # Once they have settled they know no complement, but its components meet the same
            # defects.
            quiet = 0
            for slot in slots(graph.detectors_of, component):
                quiet += ~messages.defects[graph.detectors_of.targets[slot]] >> lane & 1
            work.costs[component] = max(min(rank, 2 * prior), 1)
            push(
                work.frontier,
                component,
                order * (1 + quiet) // (1 + degree(graph.detectors_of, component)),
            )


@inline_kernel
def _eliminate(
    graph: ComponentGraph,
    space: CycleSpace,
    chosen: np.ndarray,
    work: Elimination,
    candidates: Candidates,
    shot: int,
) -> None:
    """Takes in the queued components."""
    num_rows, found = int64(0), 0
    component = pop(work.frontier)
    while component != EMPTY and found < space.quota:
        num_rows = _load_column(graph, component, num_rows, work)
        words = (num_rows + 63) >> 6
        row = echelon.reduce(work.echelon, work.column, words)
        if row != SPANNED:
            echelon.store_pivot(work.echelon, work.column, words, row)
            work.pivot_components[row] = component
        else:
            key, cost, cycle = _list_cycle(space, component, words, work)
            if key:
                zone, price, found = (
                    space.homes[component],
                    price_of(graph, chosen, cycle),
                    found + 1,
                )
                _keep_if_cheaper(cycle, zone, price, cost, work)
                if shot != NONE:
                    note_candidate(
                        candidates, shot, space.zone_regions[zone], key, abs(price), cycle
                    )
        component = pop(work.frontier)
    for row in range(num_rows):
        work.rows[work.detectors[row]], work.echelon.lengths[row] = OUTSIDE, 0


@inline_kernel
def _load_column(graph: ComponentGraph, component: int, num_rows: int, work: Elimination) -> int:
    for word in range(work.column.shape[1]):
        work.column[ROWS, word] = work.column[PIVOTS, word] = 0
    for slot in slots(graph.detectors_of, component):
        detector = graph.detectors_of.targets[slot]
        if work.rows[detector] == OUTSIDE:
            work.rows[detector], work.detectors[num_rows] = num_rows, detector
            num_rows += 1
        bits.flip(work.column[ROWS], work.rows[detector])
    return num_rows


@inline_kernel
def _list_cycle(
    space: CycleSpace, closing: int, words: int, work: Elimination
) -> tuple[int, int, np.ndarray]:
    """The change of class, the sum of the costs, and the components."""
    cycle = work.cycles[-1]
    length = bits.list_members(work.column[PIVOTS][:words], cycle)
    cycle[length], key, cost = closing, space.class_keys[closing], int64(work.costs[closing])
    for zone in range(length):
        component = cycle[zone] = work.pivot_components[cycle[zone]]
        key, cost = key ^ space.class_keys[component], cost + work.costs[component]
    return key, cost, cycle[: length + 1]


@inline_kernel
def _keep_if_cheaper(
    cycle: np.ndarray, zone: int, price: int, margin: int, work: Elimination
) -> None:
    best = work.best[zone]
    best[MARGIN] = min(best[MARGIN], margin)
    if price < best[PRICE]:
        best[LENGTH], best[PRICE] = len(cycle), price
        bits.copy(cycle, work.cycles[zone])
