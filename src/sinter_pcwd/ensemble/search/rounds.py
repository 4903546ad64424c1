"""A round: several members for each shot, whose corrections and rivals join its champions."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs.lanes import LANES
from sinter_pcwd.ensemble.beliefs.propagate import Messages
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL, cheapest_string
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
from sinter_pcwd.ensemble.search.fuse import Fusion, assess, fuse
from sinter_pcwd.ensemble.search.members import (
    Effort,
    Shots,
    Wave,
    cycle_limit,
    member_cycle,
    run_wave,
    toggle_lanes,
)
from sinter_pcwd.ensemble.search.problem import Problem, Scoring
from sinter_pcwd.kernels.bits import clear, flip_all
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel, spliced_kernel
from sinter_pcwd.kernels.reweights import use_weights

# Beyond the best two, a class that is heavier than the best by more gets no members of its own.
REACH = 12 * WEIGHT_UNIT
ELIMINATORS = 8  # Two members in so many seek cycles; they come in twos, one for each class.
MAX_SEEN = 128  # So many distinct corrections of a shot count toward their classes' probability.


class Contests(NamedTuple):
    """One row for each shot that is in doubt."""

    entrants: np.ndarray  # Two corrections from the glance: its own, and its rival.
    champions: Champions
    winners: np.ndarray  # The place of the likeliest class.
    odds: np.ndarray  # The log odds of that class, among the corrections found.
    # Of the last round's members: their weight above the best of their classes, all together,
    scatter: np.ndarray
    support: np.ndarray  # and how many ended in the likeliest class.


def new_contests(entrants: np.ndarray) -> Contests:
    count, _, words = entrants.shape
    champions = new_champions(count, words, MAX_SEEN)
    winners, scatter, support = np.zeros((3, count), np.int64)
    return Contests(entrants, champions, winners, np.zeros(count), scatter, support)


@kernel
def run_round(
    problem: Problem,
    effort: Effort,
    shots: Shots,
    order: np.ndarray,
    distance: int,
    eliminating: bool,
    wave: Wave,
    fusion: Fusion,
    contests: Contests,
) -> None:
    graph, members = problem.graph, effort.members
    scoring = Scoring(graph, problem.class_keys)
    for first in range(0, len(order), LANES // members):
        riders = order[first : first + LANES // members]
        clear(wave.messages.pulled[: len(graph.weights)])
        clear(wave.messages.pushed[: len(graph.weights)])
        for seat, shot in enumerate(riders):
            champions = champions_of(contests.champions, shot)
            if champions.weights[0] == VACANT:
                use_weights(graph, shots.reweights, shot)
                for entrant in range(contests.entrants.shape[1]):
                    fuse(scoring, contests.entrants[shot, entrant], champions, fusion)
            _deal_lanes(champions, seat * members, members, wave.messages)
        run_wave(problem, effort, shots, riders, wave)
        find_strings(problem.strings, wave.messages, wave.walks)
        for seat, shot in enumerate(riders):
            champions = champions_of(contests.champions, shot)
            use_weights(graph, shots.reweights, shot)
            lanes = seat * members, (seat + 1) * members
            for lane in range(*lanes):
                # Elimination has no lanes, so only some members have it.
                eliminates = (lane - lanes[0]) % ELIMINATORS < 2
                limit = cycle_limit(shots, shot, eliminating) * eliminates
                _harvest(problem, shots, shot, lane, limit, wave, champions, fusion)
            contests.winners[shot], contests.odds[shot] = verdict(champions, distance)
            _poll(scoring, wave.chosen[lanes[0] : lanes[1]], fusion, contests, shot)


@spliced_kernel
def _poll(
    scoring: Scoring, corrections: np.ndarray, fusion: Fusion, contests: Contests, shot: int
) -> None:
    champions = champions_of(contests.champions, shot)
    contests.scatter[shot] = contests.support[shot] = 0
    for member in range(len(corrections)):
        key, weight = assess(scoring, corrections[member], fusion)
        place = place_for(champions, key)
        contests.support[shot] += key == champions.classes[contests.winners[shot]]
        best = champions.weights[place if champions.classes[place] == key else 0]
        contests.scatter[shot] += max(weight - best, 0)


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
    shots: Shots,
    shot: int,
    lane: int,
    limit: int,
    wave: Wave,
    champions: Champions,
    fusion: Fusion,
) -> None:
    """Fuses a member's correction, and its rival unless that is hopeless."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), wave.chosen[lane]
    fuse(scoring, chosen, champions, fusion)
    cost, parts = cheapest_string(
        problem.graph, problem.strings, wave.walks, int64(0), lane, chosen
    )
    if limit:
        _, cycle_cost, cycle = member_cycle(problem, shots, shot, lane, limit, wave)
        cost, parts = (cycle_cost, cycle) if cycle_cost < cost else (cost, parts)
    if cost < min(NO_RIVAL, champions.weights[1] - champions.weights[0] + REACH // 3):
        flip_all(chosen, parts)
        fuse(scoring, chosen, champions, fusion)
        flip_all(chosen, parts)
