"""Logical operators of any shape, by elimination over the cheapest parts.

Parts join in the order of a lane's beliefs. One that the others span closes a *cycle*, which is a
logical operator if it changes the class. So wherever free parts hold one, it is found.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs.propagate import RANKS_PER_TYPICAL, Messages
from sinter_pcwd.ensemble.rivals.leads import Leads, note_lead
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL, NONE, Scoring, cheapest_of_two, price_of
from sinter_pcwd.ensemble.rivals.strings import FAR, PRIOR_TO_RANK
from sinter_pcwd.kernels import bits, echelon
from sinter_pcwd.kernels.echelon import PIVOTS, ROWS, SPANNED, Echelon, new_echelon
from sinter_pcwd.kernels.frontier import EMPTY, RANKS, Frontier, new_frontier, pop, push
from sinter_pcwd.kernels.graph import Adjacency, PartGraph, degree, grouped, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.reweights import Reweights
from sinter_pcwd.model.error_model import Errors

# Elimination is cubic, so a larger model is searched in *spans*: its regions, or else overlapping
# runs of so many detectors.
SPAN = 4096
LOGICALS = 48  # A span is searched until it has given so many for each of its regions.
# Which parts may join: those below the cost of a typical error, or all.
CHEAP, ALL = RANKS_PER_TYPICAL, RANKS
OUTSIDE = -1
LENGTH, PRICE, MARGIN = range(3)


class CycleSpace(NamedTuple):
    spans: Adjacency  # The parts that could lie on a logical operator.
    quota: int
    homes: np.ndarray  # By part: the place of a cycle that it closes.
    place_regions: np.ndarray
    class_keys: np.ndarray


class Elimination(NamedTuple):
    """Scratch space."""

    frontier: Frontier
    echelon: Echelon
    column: np.ndarray
    rows: np.ndarray  # By detector: its row, or OUTSIDE.
    detectors: np.ndarray  # By row.
    pivot_parts: np.ndarray  # By row.
    costs: np.ndarray  # By part, in ranks.
    tied: np.ndarray  # The set of parts that count as free; see `mark_cheap_ties`.
    cycles: np.ndarray  # The best of each place, then the one at hand.
    best: np.ndarray  # By place: that one's LENGTH and PRICE, and the least MARGIN.
    parts: np.ndarray  # Out.


def cycle_spans(parts: Errors, usable: np.ndarray, regions: list[np.ndarray]) -> Adjacency:
    """`regions` holds the parts of each."""
    numbers = np.flatnonzero(usable)
    numbers = numbers[parts.take(numbers).linked_to_observables()]
    if parts.detectors.shape[1] <= SPAN:
        return grouped(0 * numbers, numbers, 1)[0]
    is_used = np.isin(np.arange(len(usable)), numbers)
    spans = [run for own in regions for run in _runs(parts, own[is_used[own]])]
    owners = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
    return grouped(owners, np.concatenate([numbers[:0], *spans]), len(spans))[0]


def _runs(parts: Errors, numbers: np.ndarray) -> list[np.ndarray]:
    if len(numbers) == 0:
        return []
    own = parts.take(numbers)
    used = np.unique(own.detectors.indices)
    first, last = (np.searchsorted(used, ends) // (SPAN // 2) for ends in own.extents())
    return [numbers[(first >= run) & (last <= run + 1)] for run in range(max(1, last.max()))]


def new_elimination(graph: PartGraph, places: int) -> Elimination:
    words, parts = min(num_detectors(graph), SPAN) // 64 + 1, len(graph.weights)
    return Elimination(
        frontier=new_frontier(parts),
        echelon=new_echelon(words),
        column=np.zeros((2, words), np.int64),
        rows=np.full(num_detectors(graph), OUTSIDE, np.int32),
        detectors=np.zeros(64 * words, np.uint32),
        pivot_parts=np.zeros(64 * words, np.uint32),
        costs=np.zeros(parts, np.int16),
        tied=bits.empty_sets(1, parts)[0],
        cycles=np.zeros((places + 1, 64 * words + 1), np.uint32),
        best=np.zeros((places, 3), np.int64),
        parts=np.zeros(2 * (64 * words + 1), np.uint32),
    )


@inner_kernel
def find_cycles(
    graph: PartGraph,
    space: CycleSpace,
    messages: Messages,
    lane: int,
    chosen: np.ndarray,
    limit: int,
    work: Elimination,
    leads: Leads,
    shot: int,
) -> None:
    """Keeps the best of each place. `limit` is CHEAP or ALL. Unless the shot is NONE, all that
    are found become its leads."""
    for place in range(len(space.place_regions)):
        best = work.best[place]
        best[LENGTH], best[PRICE], best[MARGIN] = 0, NO_RIVAL, FAR
    for span in range(len(space.spans.starts) - 1):
        parts = space.spans.targets[space.spans.starts[span] : space.spans.starts[span + 1]]
        _queue(graph, parts, messages, lane, chosen, limit, work)
        _eliminate(graph, space, chosen, work, leads, shot)


@inner_kernel
def cheapest_cycle(
    scoring: Scoring, work: Elimination, places: tuple[int, int], chosen: np.ndarray
) -> tuple[int, int, np.ndarray]:
    """Of this range of places, as `cheapest_string` gives it."""
    margin, first, second = int64(FAR), int64(NONE), int64(NONE)
    for place in range(*places):
        margin = min(margin, work.best[place, MARGIN])
        if work.best[place, PRICE] < _price_at(work, first):
            first, second = place, first
        elif work.best[place, PRICE] < _price_at(work, second):
            second = place
    middle = _append(work, first, int64(0))
    cost, cycle = cheapest_of_two(
        scoring, chosen, work.parts[: _append(work, second, middle)], middle
    )
    return margin, cost, cycle


@inline_kernel
def _price_at(work: Elimination, place: int) -> int:
    return NO_RIVAL if place == NONE else work.best[place, PRICE]


@inline_kernel
def _append(work: Elimination, place: int, start: int) -> int:
    if place == NONE:
        return start
    bits.copy(work.cycles[place, : work.best[place, LENGTH]], work.parts[start:])
    return start + work.best[place, LENGTH]


@inline_kernel
def mark_cheap_ties(graph: PartGraph, reweights: Reweights, shot: int, tied: np.ndarray) -> None:
    """Parts whose tie the shot makes far lighter than they are. Beliefs do not show these."""
    bits.clear(tied)
    for entry in range(reweights.starts[shot], reweights.starts[shot + 1]):
        slot = reweights.places[entry] - len(graph.weights)
        if slot >= 0:
            part = graph.partners_of.targets[slot]
            if 2 * graph.tie_weights[slot] < graph.weights[part]:
                bits.include(tied, part)


@inline_kernel
def _queue(
    graph: PartGraph,
    parts: np.ndarray,
    messages: Messages,
    lane: int,
    chosen: np.ndarray,
    limit: int,
    work: Elimination,
) -> None:
    bits.clear(work.frontier.occupied)
    for part in parts:
        rank = int64(messages.ranks[part, lane])
        prior = max(messages.from_ties[part, lane], 0) * PRIOR_TO_RANK >> 16
        if bits.has(chosen, part) or bits.has(work.tied, part):
            rank = 0
        # Beliefs are too sure to be costs, but their order is good far beyond that.
        order = min(rank, 4 * prior)
        if order < limit:
            # Once they have settled they know no rival, but its parts meet the same defects.
            quiet = 0
            for slot in slots(graph.detectors_of, part):
                quiet += ~messages.defects[graph.detectors_of.targets[slot]] >> lane & 1
            work.costs[part] = max(min(rank, 2 * prior), 1)
            push(work.frontier, part, order * (1 + quiet) // (1 + degree(graph.detectors_of, part)))


@inline_kernel
def _eliminate(
    graph: PartGraph,
    space: CycleSpace,
    chosen: np.ndarray,
    work: Elimination,
    leads: Leads,
    shot: int,
) -> None:
    """Takes in the queued parts."""
    num_rows, found = int64(0), 0
    part = pop(work.frontier)
    while part != EMPTY and found < space.quota:
        num_rows = _load_column(graph, part, num_rows, work)
        words = (num_rows + 63) >> 6
        row = echelon.reduce(work.echelon, work.column, words)
        if row != SPANNED:
            echelon.store_pivot(work.echelon, work.column, words, row)
            work.pivot_parts[row] = part
        else:
            key, cost, cycle = _list_cycle(space, part, words, work)
            if key:
                place, price, found = space.homes[part], price_of(graph, chosen, cycle), found + 1
                _keep_if_cheaper(cycle, place, price, cost, work)
                if shot != NONE:
                    note_lead(leads, shot, space.place_regions[place], key, abs(price), cycle)
        part = pop(work.frontier)
    for row in range(num_rows):
        work.rows[work.detectors[row]], work.echelon.lengths[row] = OUTSIDE, 0


@inline_kernel
def _load_column(graph: PartGraph, part: int, num_rows: int, work: Elimination) -> int:
    for word in range(work.column.shape[1]):
        work.column[ROWS, word] = work.column[PIVOTS, word] = 0
    for slot in slots(graph.detectors_of, part):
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
    """The change of class, the sum of the costs, and the parts."""
    cycle = work.cycles[-1]
    length = bits.list_members(work.column[PIVOTS][:words], cycle)
    cycle[length], key, cost = closing, space.class_keys[closing], int64(work.costs[closing])
    for place in range(length):
        part = cycle[place] = work.pivot_parts[cycle[place]]
        key, cost = key ^ space.class_keys[part], cost + work.costs[part]
    return key, cost, cycle[: length + 1]


@inline_kernel
def _keep_if_cheaper(
    cycle: np.ndarray, place: int, price: int, margin: int, work: Elimination
) -> None:
    best = work.best[place]
    best[MARGIN] = min(best[MARGIN], margin)
    if price < best[PRICE]:
        best[LENGTH], best[PRICE] = len(cycle), price
        bits.copy(cycle, work.cycles[place])
