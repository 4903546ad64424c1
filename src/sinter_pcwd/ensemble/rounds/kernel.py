"""Rounds: several BP runs for each doubt, whose corrections and complements join its best
corrections."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp.lanes import LANES
from sinter_pcwd.ensemble.bp.min_sum import Messages
from sinter_pcwd.ensemble.bp_osd.run import Effort, Shots, toggle_lanes
from sinter_pcwd.ensemble.effort import Rounds, effort_of
from sinter_pcwd.ensemble.features import (
    FirstPassFeatures,
    Fit,
    RegionFeatures,
    RoundFeatures,
    predict,
    round_terms,
)
from sinter_pcwd.ensemble.logicals.candidates import Candidates, new_candidates
from sinter_pcwd.ensemble.logicals.complement import NO_COMPLEMENT, NONE, Scoring, cheapest_string
from sinter_pcwd.ensemble.logicals.elimination import cheapest_cycle
from sinter_pcwd.ensemble.logicals.strings import find_strings
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.rounds.classes import (
    MAX_CLASSES,
    VACANT,
    BestByClass,
    best_of,
    likeliest_class,
    new_best,
    rank_for,
)
from sinter_pcwd.ensemble.rounds.fusion import Fusion, assess, fuse
from sinter_pcwd.ensemble.workspace import (
    LaneWorkspace,
    cycle_limit,
    run_lanes,
    seek_cycles,
    workspace_for,
)
from sinter_pcwd.kernels.bits import clear, differences, flip_all
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel, spliced_kernel
from sinter_pcwd.kernels.pinned import Pinned, contents
from sinter_pcwd.kernels.reweights import use_weights

# Beyond the best two, a class that is heavier than the best by more gets no BP runs of its own.
REACH = 12 * WEIGHT_UNIT
ELIMINATORS = 8  # Two BP runs in so many seek cycles; they come in twos, one for each class.
MAX_SEEN = 128  # So many distinct corrections of a shot count toward their classes' probability.
BREADTH, FAULTS, DISTANCE, ROOM = map(
    FirstPassFeatures._fields.index, ("breadth", *RegionFeatures._fields[:3])
)
NO_CANDIDATES = new_candidates(0, 0)


class Jobs(NamedTuple):
    """One row for each region of a shot that is screened."""

    initial: np.ndarray  # Two corrections from the first pass: its own, and its complement.
    prices: np.ndarray  # Of a BP run.
    distances: np.ndarray  # No logical operator of the region weighs less.
    gaps: np.ndarray  # After the first pass,
    seen: np.ndarray  # and its evidence.


class RoundState(NamedTuple):
    """One row a doubt."""

    best: BestByClass
    winners: np.ndarray  # The rank of the likeliest class.
    spent: np.ndarray  # BP runs so far,
    idle: np.ndarray  # and since either of the best two classes got lighter.
    before: np.ndarray  # The weights of those two before the last round.
    evidence: np.ndarray  # Of the last round, as a `RoundFeatures`.
    gaps: np.ndarray
    removable: np.ndarray
    order: np.ndarray  # Scratch space,
    candidates: Candidates  # and none.


def new_state(count: int, words: int) -> RoundState:
    winners, spent, idle, order = np.zeros((4, count), np.int64)
    return RoundState(
        new_best(count, words, MAX_SEEN),
        winners,
        spent,
        idle,
        before=np.full((count, 2), VACANT),
        evidence=np.zeros((count, len(RoundFeatures._fields))),
        gaps=np.zeros(count),
        removable=np.full(count, np.inf),
        order=order,
        candidates=NO_CANDIDATES,
    )


class RoundModel(NamedTuple):
    """What the rounds in one kind of region need, whatever the doubts."""

    problem: Problem
    rounds: Rounds
    fit: Fit
    fusion: Fusion


@kernel
def run_rounds(
    model: Pinned[RoundModel],
    wide: Pinned[LaneWorkspace],
    narrow: Pinned[LaneWorkspace],
    numbers: tuple[int, int],
    shots: Shots,
    jobs: Jobs,
    state: RoundState,
) -> None:
    """Runs this range of rounds on each doubt, for as long as they are worth their price."""
    problem, rounds, fit, fusion = contents(model)
    for number in range(*numbers):
        effort, count = effort_of(rounds, number), 0
        for job, price in enumerate(jobs.prices):
            if state.removable[job] > price * effort.members:
                state.order[count], count = job, count + 1
        for first in range(0, count, LANES // effort.members):
            lane_shots = state.order[first : min(first + LANES // effort.members, count)]
            work = workspace_for(len(lane_shots) * effort.members, wide, narrow)
            _run_lanes(problem, effort, fit, shots, jobs, lane_shots, work, fusion, state)


@spliced_kernel
def _run_lanes(
    problem: Problem,
    effort: Effort,
    fit: Fit,
    shots: Shots,
    jobs: Jobs,
    lane_shots: np.ndarray,
    work: LaneWorkspace,
    fusion: Fusion,
    state: RoundState,
) -> None:
    """One round, for as many doubts as fill a wave."""
    graph, members = problem.graph, effort.members
    scoring = Scoring(graph, problem.class_keys)
    clear(work.bp.messages.pulled[: len(graph.weights)])
    clear(work.bp.messages.pushed[: len(graph.weights)])
    for seat, job in enumerate(lane_shots):
        best = best_of(state.best, job)
        if best.weights[0] == VACANT:
            use_weights(graph, shots.reweights, job)
            for start in range(jobs.initial.shape[1]):
                fuse(scoring, jobs.initial[job, start], best, fusion)
        _assign_lanes(best, seat * members, members, work.bp.messages)
    run_lanes(problem, effort, shots, lane_shots, work)
    find_strings(problem.strings, work.bp.messages, work.walks)
    for seat, job in enumerate(lane_shots):
        best = best_of(state.best, job)
        use_weights(graph, shots.reweights, job)
        lanes = seat * members, (seat + 1) * members
        for lane in range(*lanes):
            # Elimination has no lanes, so only some BP runs have it.
            eliminates = (lane - lanes[0]) % ELIMINATORS < 2
            limit = cycle_limit(shots, job, fit.eliminates) * eliminates
            if limit:
                seek_cycles(problem, shots, job, lane, limit, work, state.candidates, int64(NONE))
            _fuse_run(problem, lane, limit > 0, work, best, fusion)
        # Where components are free, the number of corrections that each class was seen with is
        # chance.
        by_weight = cycle_limit(shots, job, fit.eliminates) > 0
        corrections = work.bp.chosen[lanes[0] : lanes[1]]
        _judge(scoring, fit, corrections, by_weight, fusion, jobs, state, job)


@inner_kernel
def _judge(
    scoring: Scoring,
    fit: Fit,
    corrections: np.ndarray,
    by_weight: bool,
    fusion: Fusion,
    jobs: Jobs,
    state: RoundState,
    job: int,
) -> None:
    """Notes the winner after a round with these BP runs, its gap, and what another would gain."""
    best, members = best_of(state.best, job), len(corrections)
    weights, first_gap = best.weights, jobs.gaps[job]
    state.winners[job], odds = likeliest_class(best, jobs.distances[job])
    if weights[1] == VACANT:  # A complement is then taken to be two errors further than it seemed.
        odds = first_gap + 2 * fit.typical / WEIGHT_UNIT
    elif by_weight:
        odds = min(odds, (weights[1] - weights[0]) / WEIGHT_UNIT)
    progress = _progress(weights, state.before[job])
    state.spent[job] += members
    state.idle[job] = 0 if progress else state.idle[job] + members
    scatter, support = _agreement(scoring, corrections, best, state.winners[job], fusion)
    length = differences(best.chosen[0], best.chosen[1]) * (weights[1] != VACANT)
    evidence = RoundFeatures(
        odds=odds,
        first_gap=first_gap,
        breadth=jobs.seen[job, BREADTH],
        errors=weights[0] / fit.typical,
        length=float(length),
        spent=float(state.spent[job]),
        idle=float(state.idle[job]),
        progress=progress / fit.typical,
        scatter=scatter / members / fit.typical,
        support=support / members,
        faults=jobs.seen[job, FAULTS],
        distance=jobs.seen[job, DISTANCE],
        room=jobs.seen[job, ROOM],
    )
    for column, value in enumerate(evidence):
        state.evidence[job, column] = value
    found = predict(fit.round_rows, round_terms(evidence), odds)
    state.gaps[job], state.removable[job] = found
    # Just above half the distance, a lighter class is an error that the code promises to correct.
    # While no complement is near, the first risk fades only as BP runs are spent on it.
    is_near = 0 < 2 * weights[0] - jobs.distances[job] < 2 * fit.typical
    if is_near and weights[1] - weights[0] > 2 * fit.typical:
        unseen = 1 / ((1 + math.exp(first_gap)) * state.spent[job])
        state.removable[job] = max(found[1], unseen)


@inline_kernel
def _progress(weights: np.ndarray, before: np.ndarray) -> int:
    gain = 0
    for rank in range(len(before)):
        gain += 0 if before[rank] == VACANT else before[rank] - weights[rank]
        before[rank] = weights[rank]
    return gain


@inline_kernel
def _agreement(
    scoring: Scoring, corrections: np.ndarray, best: BestByClass, winner: int, fusion: Fusion
) -> tuple[int, int]:
    """The BP runs' weight above the best of their classes, and how many ended in the winner's."""
    scatter = support = 0
    for member in range(len(corrections)):
        key, weight = assess(scoring, corrections[member], fusion)
        rank = rank_for(best, key)
        support += key == best.classes[winner]
        lightest = best.weights[rank if best.classes[rank] == key else 0]
        scatter += max(weight - lightest, 0)
    return scatter, support


@inline_kernel
def _assign_lanes(best: BestByClass, first: int, members: int, messages: Messages) -> None:
    """Deals the BP runs out to the classes, so that each is searched near its own best.

    Those of a runner-up are also pushed off the best correction, or they would slide back to it.
    """
    weights = best.weights
    classes = 2
    while classes < MAX_CLASSES and weights[classes] - weights[0] < REACH:
        classes += 1
    for rank in range(classes):
        lanes = 0
        for lane in range(first + rank, first + members, classes):
            lanes |= 1 << lane
        if weights[rank] != VACANT:
            toggle_lanes(best.chosen[rank], lanes, messages.pulled)
        if rank:
            toggle_lanes(best.chosen[0], lanes, messages.pushed)


@spliced_kernel
def _fuse_run(
    problem: Problem,
    lane: int,
    has_cycles: bool,
    work: LaneWorkspace,
    best: BestByClass,
    fusion: Fusion,
) -> None:
    """Fuses a BP run's correction, and its complement unless that is hopeless."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), work.bp.chosen[lane]
    fuse(scoring, chosen, best, fusion)
    places = int64(0), len(problem.cycles.zone_regions)
    _, cost, components = cheapest_string(
        scoring, problem.strings, work.walks, places, lane, chosen
    )
    if has_cycles:
        _, cycle_cost, cycle = cheapest_cycle(scoring, work.elimination, places, chosen)
        cost, components = (cycle_cost, cycle) if cycle_cost < cost else (cost, components)
    if cost < min(NO_COMPLEMENT, best.weights[1] - best.weights[0] + REACH // 3):
        flip_all(chosen, components)
        fuse(scoring, chosen, best, fusion)
        flip_all(chosen, components)
