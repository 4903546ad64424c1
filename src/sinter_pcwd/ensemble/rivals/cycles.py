"""Logical operators of any shape, by elimination over the cheapest parts.

Parts join in the order of a lane's beliefs. One that the others span closes a *cycle*, which is a
logical operator if it changes the class. So wherever free parts hold one, it is found.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs.propagate import RANKS_PER_TYPICAL, Messages
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL, cheapest_of_bases
from sinter_pcwd.ensemble.rivals.string_graph import BASES
from sinter_pcwd.ensemble.rivals.strings import FAR, PRIOR_TO_RANK
from sinter_pcwd.kernels import bits, echelon
from sinter_pcwd.kernels.echelon import PIVOTS, ROWS, SPANNED, Echelon, new_echelon
from sinter_pcwd.kernels.frontier import EMPTY, RANKS, Frontier, new_frontier, pop, push
from sinter_pcwd.kernels.graph import Adjacency, PartGraph, degree, grouped, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.pairing import flip_and_price
from sinter_pcwd.kernels.reweights import Reweights
from sinter_pcwd.model.error_model import Errors

# Elimination is cubic, so a larger model is searched in overlapping runs of so many detectors.
SPAN = 4096
LOGICALS = 48  # A span is searched until it has given so many.
# Which parts may join: those below the cost of a typical error, or all.
CHEAP, ALL = RANKS_PER_TYPICAL, RANKS
OUTSIDE = -1


class CycleSpace(NamedTuple):
    spans: Adjacency  # The parts that could lie on a logical operator.
    bases: np.ndarray  # By part: 0 or 1.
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
    cycles: np.ndarray  # The best of each basis, then the one at hand.
    best: np.ndarray  # By basis: that one's length, and its price.
    parts: np.ndarray  # Out.


def cycle_space(
    parts: Errors, bases: np.ndarray, class_keys: np.ndarray, usable: np.ndarray
) -> CycleSpace:
    numbers = np.flatnonzero(usable)
    numbers = numbers[parts.take(numbers).linked_to_observables()]
    first, last = (ends[numbers] // (SPAN // 2) for ends in parts.extents())
    count = max(1, last.max(initial=0))
    owners, targets = np.r_[first, last - 1], np.r_[numbers, numbers]
    fits = np.tile(last - first < 2, 2) & (owners >= 0) & (owners < count)
    fits[len(numbers) :] &= first == last
    spans, _ = grouped(owners[fits], targets[fits], count)
    return CycleSpace(spans, (bases[parts.extents()[0]] == 1).astype(np.int64), class_keys)


def new_elimination(graph: PartGraph) -> Elimination:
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
        cycles=np.zeros((BASES + 1, 64 * words + 1), np.uint32),
        best=np.zeros((BASES, 2), np.int64),
        parts=np.zeros(BASES * (64 * words + 1), np.uint32),
    )


@inner_kernel
def cheapest_cycle(
    graph: PartGraph,
    space: CycleSpace,
    messages: Messages,
    lane: int,
    chosen: np.ndarray,
    limit: int,
    work: Elimination,
) -> tuple[int, int, np.ndarray]:
    """The margin as a string's is counted, how much heavier the rival is, and the operator.

    `limit` is CHEAP or ALL.
    """
    margin = int64(FAR)
    for basis in range(BASES):
        work.best[basis, 0], work.best[basis, 1] = 0, NO_RIVAL
    for span in range(len(space.spans.starts) - 1):
        parts = space.spans.targets[space.spans.starts[span] : space.spans.starts[span + 1]]
        _queue(graph, parts, messages, lane, chosen, limit, work)
        margin = min(margin, _eliminate(graph, space, chosen, work))
    middle = work.best[0, 0]
    bits.copy(work.cycles[0, :middle], work.parts)
    bits.copy(work.cycles[1, : work.best[1, 0]], work.parts[middle:])
    cost, cycle = cheapest_of_bases(graph, chosen, work.parts[: middle + work.best[1, 0]], middle)
    return margin, cost, cycle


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
def _eliminate(graph: PartGraph, space: CycleSpace, chosen: np.ndarray, work: Elimination) -> int:
    """Takes in the queued parts. Returns the least margin."""
    margin, num_rows, found = int64(FAR), int64(0), 0
    part = pop(work.frontier)
    while part != EMPTY and found < LOGICALS:
        num_rows = _load_column(graph, part, num_rows, work)
        words = (num_rows + 63) >> 6
        row = echelon.reduce(work.echelon, work.column, words)
        if row != SPANNED:
            echelon.store_pivot(work.echelon, work.column, words, row)
            work.pivot_parts[row] = part
        else:
            key, cost, cycle = _list_cycle(space, part, words, work)
            if key:
                _keep_if_cheaper(graph, chosen, cycle, space.bases[part], work)
                margin, found = min(margin, cost), found + 1
        part = pop(work.frontier)
    for row in range(num_rows):
        work.rows[work.detectors[row]], work.echelon.lengths[row] = OUTSIDE, 0
    return margin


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
    cycle = work.cycles[BASES]
    length = bits.list_members(work.column[PIVOTS][:words], cycle)
    cycle[length], key, cost = closing, space.class_keys[closing], int64(work.costs[closing])
    for place in range(length):
        part = cycle[place] = work.pivot_parts[cycle[place]]
        key, cost = key ^ space.class_keys[part], cost + work.costs[part]
    return key, cost, cycle[: length + 1]


@inline_kernel
def _keep_if_cheaper(
    graph: PartGraph, chosen: np.ndarray, cycle: np.ndarray, basis: int, work: Elimination
) -> None:
    price = flip_and_price(graph, chosen, cycle)
    bits.flip_all(chosen, cycle)
    if price < work.best[basis, 1]:
        work.best[basis, 0], work.best[basis, 1] = len(cycle), price
        bits.copy(cycle, work.cycles[basis])
