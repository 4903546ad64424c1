"""A round: several members for each shot, whose corrections and rivals join its champions."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.champions import (
    MAX_CLASSES,
    VACANT,
    Champions,
    champions_of,
    new_champions,
    verdict,
)
from sinter_pcwd.ensemble.fuse import Fusion, fuse
from sinter_pcwd.ensemble.lanes import LANES
from sinter_pcwd.ensemble.members import Effort, Shots, Wave, run_wave, toggle_lanes
from sinter_pcwd.ensemble.problem import Problem, Scoring
from sinter_pcwd.ensemble.propagate import Messages
from sinter_pcwd.ensemble.rivals import NO_RIVAL, cheapest_rival
from sinter_pcwd.ensemble.strings import find_strings
from sinter_pcwd.kernels.bits import clear, flip_all
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel, spliced_kernel
from sinter_pcwd.kernels.reweights import swap_weights

# Beyond the best two, a class that is heavier than the best by more gets no members of its own.
REACH = 12 * WEIGHT_UNIT
MAX_SEEN = 128  # So many distinct corrections of a shot count toward their classes' probability.


class Contests(NamedTuple):
    """One row for each shot that is in doubt."""

    entrants: np.ndarray  # Two corrections from the glance: its own, and its rival.
    champions: Champions
    winners: np.ndarray  # The place of the likeliest class.
    odds: np.ndarray  # The log odds of that class, among the corrections found.


def new_contests(entrants: np.ndarray) -> Contests:
    count, _, words = entrants.shape
    champions = new_champions(count, words, MAX_SEEN)
    return Contests(entrants, champions, np.zeros(count, np.int64), np.zeros(count))


@kernel
def run_round(
    problem: Problem,
    effort: Effort,
    shots: Shots,
    order: np.ndarray,
    distance: int,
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
                swap_weights(graph, shots.reweights, shot)
                for entrant in range(contests.entrants.shape[1]):
                    fuse(scoring, contests.entrants[shot, entrant], champions, fusion)
                swap_weights(graph, shots.reweights, shot)
            _deal_lanes(champions, seat * members, members, wave.messages)
        run_wave(problem, effort, shots, riders, wave)
        find_strings(problem.strings, wave.messages, wave.walks)
        for seat, shot in enumerate(riders):
            champions = champions_of(contests.champions, shot)
            swap_weights(graph, shots.reweights, shot)
            for lane in range(seat * members, (seat + 1) * members):
                _harvest(problem, wave, lane, champions, fusion)
            swap_weights(graph, shots.reweights, shot)
            contests.winners[shot], contests.odds[shot] = verdict(champions, distance)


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
def _harvest(problem: Problem, wave: Wave, lane: int, champions: Champions, fusion: Fusion) -> None:
    """Fuses a member's correction, and its rival unless that is hopeless."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), wave.chosen[lane]
    fuse(scoring, chosen, champions, fusion)
    cost, string = cheapest_rival(
        problem.graph, problem.strings, wave.walks, int64(0), lane, chosen
    )
    if cost < min(NO_RIVAL, champions.weights[1] - champions.weights[0] + REACH // 3):
        flip_all(chosen, string)
        fuse(scoring, chosen, champions, fusion)
