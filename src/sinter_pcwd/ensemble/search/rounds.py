"""Rounds: several members for each doubt, whose corrections and rivals join its champions."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs.lanes import LANES
from sinter_pcwd.ensemble.beliefs.propagate import Messages
from sinter_pcwd.ensemble.bp_osd.run import Effort, Shots, toggle_lanes
from sinter_pcwd.ensemble.evidence import (
    Gauge,
    GlanceEvidence,
    RoundEvidence,
    Traits,
    outlook,
    round_terms,
)
from sinter_pcwd.ensemble.rivals.cycles import cheapest_cycle
from sinter_pcwd.ensemble.rivals.leads import Leads, new_leads
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL, NONE, Scoring, cheapest_string
from sinter_pcwd.ensemble.rivals.strings import find_strings
from sinter_pcwd.ensemble.search.champions import (
    MAX_CLASSES,
    VACANT,
    Champions,
    champions_of,
    new_champions,
    place_for,
    verdict,
)
from sinter_pcwd.ensemble.search.effort import Rounds, effort_of
from sinter_pcwd.ensemble.search.fuse import Fusion, assess, fuse
from sinter_pcwd.ensemble.search.members import (
    Wave,
    cycle_limit,
    run_wave,
    seek_cycles,
    wave_of,
)
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels.bits import clear, differences, flip_all
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel, spliced_kernel
from sinter_pcwd.kernels.pinned import Pinned, contents
from sinter_pcwd.kernels.reweights import use_weights

# Beyond the best two, a class that is heavier than the best by more gets no members of its own.
REACH = 12 * WEIGHT_UNIT
ELIMINATORS = 8  # Two members in so many seek cycles; they come in twos, one for each class.
MAX_SEEN = 128  # So many distinct corrections of a shot count toward their classes' probability.
BREADTH, FAULTS, DISTANCE, ROOM = map(
    GlanceEvidence._fields.index, ("breadth", *Traits._fields[:3])
)
NO_LEADS = new_leads(0, 0)


class Doubts(NamedTuple):
    """One row for each region of a shot that is screened."""

    entrants: np.ndarray  # Two corrections from the glance: its own, and its rival.
    prices: np.ndarray  # Of a member.
    distances: np.ndarray  # No logical operator of the region weighs less.
    gaps: np.ndarray  # After the glance,
    seen: np.ndarray  # and its evidence.


class Contests(NamedTuple):
    """One row a doubt."""

    champions: Champions
    winners: np.ndarray  # The rank of the likeliest class.
    spent: np.ndarray  # Members so far,
    idle: np.ndarray  # and since either of the best two classes got lighter.
    before: np.ndarray  # The weights of those two before the last round.
    evidence: np.ndarray  # Of the last round, as a `RoundEvidence`.
    gaps: np.ndarray
    removable: np.ndarray
    order: np.ndarray  # Scratch space,
    leads: Leads  # and none.


def new_contests(count: int, words: int) -> Contests:
    winners, spent, idle, order = np.zeros((4, count), np.int64)
    return Contests(
        new_champions(count, words, MAX_SEEN),
        winners,
        spent,
        idle,
        before=np.full((count, 2), VACANT),
        evidence=np.zeros((count, len(RoundEvidence._fields))),
        gaps=np.zeros(count),
        removable=np.full(count, np.inf),
        order=order,
        leads=NO_LEADS,
    )


class Arena(NamedTuple):
    """What the rounds in one kind of region need, whatever the doubts."""

    problem: Problem
    rounds: Rounds
    gauge: Gauge
    fusion: Fusion


@kernel
def deliberate(
    arena: Pinned[Arena],
    wide: Pinned[Wave],
    narrow: Pinned[Wave],
    numbers: tuple[int, int],
    shots: Shots,
    doubts: Doubts,
    contests: Contests,
) -> None:
    """Runs this range of rounds on each doubt, for as long as they are worth their price."""
    problem, rounds, gauge, fusion = contents(arena)
    for number in range(*numbers):
        effort, count = effort_of(rounds, number), 0
        for doubt, price in enumerate(doubts.prices):
            if contests.removable[doubt] > price * effort.members:
                contests.order[count], count = doubt, count + 1
        for first in range(0, count, LANES // effort.members):
            riders = contests.order[first : min(first + LANES // effort.members, count)]
            wave = wave_of(len(riders) * effort.members, wide, narrow)
            _ride(problem, effort, gauge, shots, doubts, riders, wave, fusion, contests)


@spliced_kernel
def _ride(
    problem: Problem,
    effort: Effort,
    gauge: Gauge,
    shots: Shots,
    doubts: Doubts,
    riders: np.ndarray,
    wave: Wave,
    fusion: Fusion,
    contests: Contests,
) -> None:
    """One round, for as many doubts as fill a wave."""
    graph, members = problem.graph, effort.members
    scoring = Scoring(graph, problem.class_keys)
    clear(wave.bp.messages.pulled[: len(graph.weights)])
    clear(wave.bp.messages.pushed[: len(graph.weights)])
    for seat, doubt in enumerate(riders):
        champions = champions_of(contests.champions, doubt)
        if champions.weights[0] == VACANT:
            use_weights(graph, shots.reweights, doubt)
            for entrant in range(doubts.entrants.shape[1]):
                fuse(scoring, doubts.entrants[doubt, entrant], champions, fusion)
        _deal_lanes(champions, seat * members, members, wave.bp.messages)
    run_wave(problem, effort, shots, riders, wave)
    find_strings(problem.strings, wave.bp.messages, wave.walks)
    for seat, doubt in enumerate(riders):
        champions = champions_of(contests.champions, doubt)
        use_weights(graph, shots.reweights, doubt)
        lanes = seat * members, (seat + 1) * members
        for lane in range(*lanes):
            # Elimination has no lanes, so only some members have it.
            eliminates = (lane - lanes[0]) % ELIMINATORS < 2
            limit = cycle_limit(shots, doubt, gauge.eliminates) * eliminates
            if limit:
                seek_cycles(problem, shots, doubt, lane, limit, wave, contests.leads, int64(NONE))
            _harvest(problem, lane, limit > 0, wave, champions, fusion)
        # Where parts are free, the number of corrections that each class was seen with is chance.
        by_weight = cycle_limit(shots, doubt, gauge.eliminates) > 0
        corrections = wave.bp.chosen[lanes[0] : lanes[1]]
        _judge(scoring, gauge, corrections, by_weight, fusion, doubts, contests, doubt)


@inner_kernel
def _judge(
    scoring: Scoring,
    gauge: Gauge,
    corrections: np.ndarray,
    by_weight: bool,
    fusion: Fusion,
    doubts: Doubts,
    contests: Contests,
    doubt: int,
) -> None:
    """Notes the winner after a round with these members, its gap, and what another would gain."""
    champions, members = champions_of(contests.champions, doubt), len(corrections)
    weights, first_gap = champions.weights, doubts.gaps[doubt]
    contests.winners[doubt], odds = verdict(champions, doubts.distances[doubt])
    if weights[1] == VACANT:  # A rival is then taken to be two errors further than it seemed.
        odds = first_gap + 2 * gauge.typical / WEIGHT_UNIT
    elif by_weight:
        odds = min(odds, (weights[1] - weights[0]) / WEIGHT_UNIT)
    progress = _progress(weights, contests.before[doubt])
    contests.spent[doubt] += members
    contests.idle[doubt] = 0 if progress else contests.idle[doubt] + members
    scatter, support = _poll(scoring, corrections, champions, contests.winners[doubt], fusion)
    length = differences(champions.chosen[0], champions.chosen[1]) * (weights[1] != VACANT)
    evidence = RoundEvidence(
        odds=odds,
        first_gap=first_gap,
        breadth=doubts.seen[doubt, BREADTH],
        errors=weights[0] / gauge.typical,
        length=float(length),
        spent=float(contests.spent[doubt]),
        idle=float(contests.idle[doubt]),
        progress=progress / gauge.typical,
        scatter=scatter / members / gauge.typical,
        support=support / members,
        faults=doubts.seen[doubt, FAULTS],
        distance=doubts.seen[doubt, DISTANCE],
        room=doubts.seen[doubt, ROOM],
    )
    for column, value in enumerate(evidence):
        contests.evidence[doubt, column] = value
    found = outlook(gauge.round_rows, round_terms(evidence), odds)
    contests.gaps[doubt], contests.removable[doubt] = found
    # Just above half the distance, a lighter class is an error that the code promises to correct.
    # While no rival is near, the first risk fades only as members are spent on it.
    is_near = 0 < 2 * weights[0] - doubts.distances[doubt] < 2 * gauge.typical
    if is_near and weights[1] - weights[0] > 2 * gauge.typical:
        unseen = 1 / ((1 + math.exp(first_gap)) * contests.spent[doubt])
        contests.removable[doubt] = max(found[1], unseen)


@inline_kernel
def _progress(weights: np.ndarray, before: np.ndarray) -> int:
    gain = 0
    for rank in range(len(before)):
        gain += 0 if before[rank] == VACANT else before[rank] - weights[rank]
        before[rank] = weights[rank]
    return gain


@inline_kernel
def _poll(
    scoring: Scoring, corrections: np.ndarray, champions: Champions, winner: int, fusion: Fusion
) -> tuple[int, int]:
    """The members' weight above the best of their classes, and how many ended in the winner's."""
    scatter = support = 0
    for member in range(len(corrections)):
        key, weight = assess(scoring, corrections[member], fusion)
        place = place_for(champions, key)
        support += key == champions.classes[winner]
        best = champions.weights[place if champions.classes[place] == key else 0]
        scatter += max(weight - best, 0)
    return scatter, support


@inline_kernel
def _deal_lanes(champions: Champions, first: int, members: int, messages: Messages) -> None:
    """Deals the members out to the classes, so that each is searched near its own best.

    Those of a runner-up are also pushed off the best correction, or they would slide back to it.
    """
    weights = champions.weights
    classes = 2
    while classes < MAX_CLASSES and weights[classes] - weights[0] < REACH:
        classes += 1
    for place in range(classes):
        lanes = 0
        for lane in range(first + place, first + members, classes):
            lanes |= 1 << lane
        if weights[place] != VACANT:
            toggle_lanes(champions.chosen[place], lanes, messages.pulled)
        if place:
            toggle_lanes(champions.chosen[0], lanes, messages.pushed)


@spliced_kernel
def _harvest(
    problem: Problem,
    lane: int,
    has_cycles: bool,
    wave: Wave,
    champions: Champions,
    fusion: Fusion,
) -> None:
    """Fuses a member's correction, and its rival unless that is hopeless."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), wave.bp.chosen[lane]
    fuse(scoring, chosen, champions, fusion)
    places = int64(0), len(problem.cycles.place_regions)
    _, cost, parts = cheapest_string(scoring, problem.strings, wave.walks, places, lane, chosen)
    if has_cycles:
        _, cycle_cost, cycle = cheapest_cycle(scoring, wave.elimination, places, chosen)
        cost, parts = (cycle_cost, cycle) if cycle_cost < cost else (cost, parts)
    if cost < min(NO_RIVAL, champions.weights[1] - champions.weights[0] + REACH // 3):
        flip_all(chosen, parts)
        fuse(scoring, chosen, champions, fusion)
        flip_all(chosen, parts)
