"""Logical operators of any shape, by elimination over the cheapest components.

Components join in the order of a lane's beliefs. One that the others span closes a *cycle*, which
is a logical operator if it changes the class. So an operator of erased components is always found.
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
    class_of,
    cost_of,
)
from sinter_pcwd.ensemble.logicals.strings import FAR, PRIOR_TO_RANK
from sinter_pcwd.kernels import bits, echelon
from sinter_pcwd.kernels.echelon import PIVOTS, ROWS, SPANNED, Echelon, new_echelon
from sinter_pcwd.kernels.frontier import EMPTY, RANKS, Frontier, new_frontier, pop, push, reset
from sinter_pcwd.kernels.graph import (
    WEIGHT_UNIT,
    Adjacency,
    ComponentGraph,
    adjacency,
    degree,
    grouped,
    num_detectors,
    slots,
)
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.light_operators import light_operators
from sinter_pcwd.kernels.reweights import Reweights
from sinter_pcwd.model.error_model import Errors

# Elimination is cubic, so a larger model is searched in *spans*: its regions, or else overlapping
# runs of so many detectors.
SPAN = 4096
LOGICALS = 48  # A span is searched until it has given so many for each of its regions.
# Which components may join: those below the cost of a typical error, or all.
CHEAP, ALL = RANKS_PER_TYPICAL, RANKS
LISTED = 1024  # The most operators that are listed beforehand.
OUTSIDE = -1
LENGTH, COST, MARGIN = range(3)


class CycleSpace(NamedTuple):
    spans: Adjacency  # The components that could lie on a logical operator.
    quota: int
    homes: np.ndarray  # By component: the zone of a cycle that it closes.
    zone_regions: np.ndarray
    class_keys: np.ndarray
    # Light logical operators that were found beforehand, and are tried on every shot.
    listed: Adjacency  # By operator: its components.
    listed_of: Adjacency  # By component: its operators.
    listed_weights: np.ndarray


class Elimination(NamedTuple):
    """Scratch space."""

    frontier: Frontier
    echelon: Echelon
    column: np.ndarray
    rows: np.ndarray  # By detector: its row, or OUTSIDE.
    detectors: np.ndarray  # By row.
    pivot_components: np.ndarray  # By row.
    margins: np.ndarray  # By component: what it adds to the margin, in ranks.
    cheap_y: np.ndarray  # The set of components that count as free; see `mark_cheap_y_errors`.
    cycles: np.ndarray  # The best of each zone, then the one at hand.
    best: np.ndarray  # By zone: that one's LENGTH and COST, and the least MARGIN.
    overlaps: np.ndarray  # By listed operator: the weight that it shares with a correction.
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


def with_listed(space: CycleSpace, components: Errors, weights: np.ndarray) -> CycleSpace:
    """For a model without strings. Elimination follows BP's beliefs, and so can miss even a
    lightest operator where BP is sure of its answer."""
    is_usable = np.isin(np.arange(len(weights)), space.spans.targets)
    found = light_operators(components, np.where(is_usable, weights / WEIGHT_UNIT, np.inf), LISTED)
    found = found[np.diff(found.indptr) <= 64]  # The scratch space holds any of these.
    totals = found.astype(np.int64) @ weights
    return space._replace(
        listed=adjacency(found), listed_of=adjacency(found.T), listed_weights=totals
    )


def new_elimination(graph: ComponentGraph, zones: int) -> Elimination:
    words, components = min(num_detectors(graph), SPAN) // 64 + 1, len(graph.weights)
    return Elimination(
        frontier=new_frontier(components),
        echelon=new_echelon(words),
        column=np.zeros((2, words), np.int64),
        rows=np.full(num_detectors(graph), OUTSIDE, np.int32),
        detectors=np.zeros(64 * words, np.uint32),
        pivot_components=np.zeros(64 * words, np.uint32),
        margins=np.zeros(components, np.int16),
        cheap_y=bits.empty_sets(1, components)[0],
        cycles=np.zeros((zones + 1, 64 * words + 1), np.uint32),
        best=np.zeros((zones, 3), np.int64),
        overlaps=np.zeros(LISTED, np.int64),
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
        best[LENGTH], best[COST], best[MARGIN] = 0, NO_COMPLEMENT, FAR
    for span in range(len(space.spans.starts) - 1):
        components = space.spans.targets[space.spans.starts[span] : space.spans.starts[span + 1]]
        _queue(graph, components, messages, lane, chosen, limit, work)
        _eliminate(graph, space, chosen, work, candidates, shot)
    number = _nearest_listed(graph, space, chosen, work) if len(space.listed_weights) else NONE
    if number != NONE:
        listed = space.listed.targets[space.listed.starts[number] : space.listed.starts[number + 1]]
        _try_cycle(graph, space, listed, chosen, work, candidates, shot)


@inline_kernel
def _nearest_listed(
    graph: ComponentGraph, space: CycleSpace, chosen: np.ndarray, work: Elimination
) -> int:
    """The listed operator that makes the correction least heavy, if Y errors are left aside."""
    overlaps, nearest, least = work.overlaps[: len(space.listed_weights)], NONE, NO_COMPLEMENT
    bits.clear(overlaps)
    for index, word in enumerate(chosen):
        while word:
            component, word = 64 * index + bits.lowest_bit(word), word & (word - 1)
            for slot in slots(space.listed_of, component):
                overlaps[space.listed_of.targets[slot]] += graph.weights[component]
    for number, weight in enumerate(space.listed_weights):
        if weight - 2 * overlaps[number] < least:
            nearest, least = number, weight - 2 * overlaps[number]
    return nearest


@inner_kernel
def cheapest_cycle(
    scoring: Scoring, work: Elimination, zones: tuple[int, int], chosen: np.ndarray
) -> tuple[int, int, np.ndarray]:
    """Of this range of zones, as `cheapest_string` gives it."""
    margin, first, second = int64(FAR), int64(NONE), int64(NONE)
    for zone in range(*zones):
        margin = min(margin, work.best[zone, MARGIN])
        if work.best[zone, COST] < _cost_at(work, first):
            first, second = zone, first
        elif work.best[zone, COST] < _cost_at(work, second):
            second = zone
    middle = _append(work, first, int64(0))
    cost, cycle = cheapest_of_two(
        scoring, chosen, work.components[: _append(work, second, middle)], middle
    )
    return margin, cost, cycle


@inline_kernel
def _cost_at(work: Elimination, zone: int) -> int:
    return NO_COMPLEMENT if zone == NONE else work.best[zone, COST]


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
    reset(work.frontier)
    for component in components:
        rank = int64(messages.ranks[component, lane])
        prior = max(messages.correlated_priors[component, lane], 0) * PRIOR_TO_RANK >> 16
        if bits.has(chosen, component) or bits.has(work.cheap_y, component):
            rank = 0
        # BP is overconfident, so a margin counts at most twice the prior. Its order holds further.
        order = min(rank, 4 * prior)
        if order < limit:
            # Once BP has converged, its beliefs say little of other classes. But those explain the
            # same defects, so components beside defects go first.
            quiet = 0
            for slot in slots(graph.detectors_of, component):
                quiet += ~messages.defects[graph.detectors_of.targets[slot]] >> lane & 1
            work.margins[component] = max(min(rank, 2 * prior), 1)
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
            cycle = work.cycles[-1, : _list_cycle(component, words, work)]
            found += _try_cycle(graph, space, cycle, chosen, work, candidates, shot)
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
def _list_cycle(closing: int, words: int, work: Elimination) -> int:
    """Writes the cycle that this component closes to the last row of `cycles`, and returns its
    length."""
    cycle = work.cycles[-1]
    length = bits.list_members(work.column[PIVOTS][:words], cycle)
    for position in range(length):
        cycle[position] = work.pivot_components[cycle[position]]
    cycle[length] = closing
    return length + 1


@inner_kernel
def _try_cycle(
    graph: ComponentGraph,
    space: CycleSpace,
    cycle: np.ndarray,
    chosen: np.ndarray,
    work: Elimination,
    candidates: Candidates,
    shot: int,
) -> bool:
    """Returns whether it is a logical operator. If so, it is kept if it is its zone's cheapest."""
    key, margin, zone = class_of(cycle, space.class_keys), 0, space.homes[cycle[-1]]
    if key == 0:
        return False
    for component in cycle:
        margin += work.margins[component]
    best, cost = work.best[zone], cost_of(graph, chosen, cycle)
    best[MARGIN] = min(best[MARGIN], margin)
    if cost < best[COST]:
        best[LENGTH], best[COST] = len(cycle), cost
        bits.copy(cycle, work.cycles[zone])
    if shot != NONE:
        note_candidate(candidates, shot, space.zone_regions[zone], key, abs(cost), cycle)
    return True
