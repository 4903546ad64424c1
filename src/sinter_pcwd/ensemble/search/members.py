"""A wave of 32 members, each of which gives a valid correction of its shot."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.beliefs.lanes import LANES, NARROW
from sinter_pcwd.ensemble.beliefs.priors import own_priors, reset_lanes, set_lanes
from sinter_pcwd.ensemble.beliefs.propagate import (
    Messages,
    Schedule,
    as_narrow,
    narrow_messages,
    new_messages,
    propagate,
)
from sinter_pcwd.ensemble.rivals.cycles import (
    ALL,
    CHEAP,
    Elimination,
    find_cycles,
    mark_cheap_ties,
    new_elimination,
)
from sinter_pcwd.ensemble.rivals.leads import Leads
from sinter_pcwd.ensemble.rivals.strings import Walks, narrow_walks, new_walks
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels.bits import clear, copy, empty_sets, is_empty, lowest_bit
from sinter_pcwd.kernels.complete import Cluster, complete, new_cluster
from sinter_pcwd.kernels.graph import PartGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, spliced_kernel
from sinter_pcwd.kernels.pairing import SINGLE, Pairing, new_pairing
from sinter_pcwd.kernels.pinned import Pinned, contents
from sinter_pcwd.kernels.reweights import Reweights, reweighted, use_weights


class Effort(NamedTuple):
    schedule: Schedule
    draw: int  # Which random offsets and detector orders the members get.
    members: int  # For each shot; it divides LANES.
    extra_parts: int


class Shots(NamedTuple):
    syndromes: np.ndarray
    reweights: Reweights


def with_shots(
    problem: Problem, syndromes: np.ndarray, priors: sp.csr_matrix | None
) -> tuple[Problem, Shots]:
    """`priors` is (shots, places). The problem that is returned belongs to these shots."""
    graph, reweights = reweighted(problem.graph, priors, len(syndromes))
    if priors is not None:
        problem = problem._replace(graph=graph, priors=own_priors(problem.priors))
    return problem, Shots(syndromes, reweights)


class Wave(NamedTuple):
    """Scratch space for a model and for any of its regions. Sets have one row a lane."""

    messages: Messages
    chosen: np.ndarray
    repairs: np.ndarray  # The parts that completion changed.
    residuals: np.ndarray  # The detectors that message passing got wrong.
    cluster: Cluster
    walks: Walks
    pairing: Pairing
    elimination: Elimination
    holders: np.ndarray  # These two are for `merge_neighbours`.
    changes: np.ndarray


def new_wave(problems: list[Problem]) -> Wave:
    """The first is the whole model."""
    whole = problems[0].graph
    return Wave(
        new_messages(whole, problems[0].checks),
        *_lane_sets(whole),
        new_cluster(whole),
        new_walks([problem.strings for problem in problems]),
        new_pairing(whole),
        new_elimination(whole, len(problems[0].cycles.place_regions)),
        np.full(num_detectors(whole), SINGLE, np.int32),
        empty_sets(1, len(whole.weights))[0],
    )


def wave_for(graph: PartGraph, wave: Wave) -> Wave:
    """The same scratch space, with sets of a region's size."""
    chosen, repairs, residuals = _lane_sets(graph)
    return wave._replace(chosen=chosen, repairs=repairs, residuals=residuals)


def in_both_widths(wave: Wave) -> tuple[Pinned[Wave], Pinned[Wave]]:
    """The narrow one has the same memory, and takes half the time for up to NARROW members."""
    narrow = wave._replace(messages=narrow_messages(wave.messages), walks=narrow_walks(wave.walks))
    return Pinned(wave), Pinned(narrow)


@spliced_kernel
def wave_of(members: int, wide: Pinned[Wave], narrow: Pinned[Wave]) -> Wave:
    wave: Wave = contents(wide if members > NARROW else narrow)
    return wave


def _lane_sets(graph: PartGraph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    parts = len(graph.weights)
    return (
        empty_sets(LANES, parts),
        empty_sets(LANES, parts),
        empty_sets(LANES, num_detectors(graph)),
    )


@spliced_kernel
def run_wave(
    problem: Problem, effort: Effort, shots: Shots, riders: np.ndarray, wave: Wave
) -> None:
    """Gives each member of these shots a valid correction, in `chosen` and as its guesses."""
    graph, messages, members = problem.graph, wave.messages, effort.members
    clear(messages.defects[: num_detectors(graph)])
    for seat, shot in enumerate(riders):
        lanes = ((1 << members) - 1) << (seat * members)
        toggle_lanes(shots.syndromes[shot], lanes, messages.defects)
        set_lanes(problem.priors, shots.reweights, shot, seat * members, members)
    task = graph, problem.checks, problem.priors, problem.tiling, effort.schedule, effort.draw
    if messages.ranks.shape[1] == LANES:
        propagate(task, messages)
    else:
        propagate(task, as_narrow(messages))
    _read_guesses(graph, messages, wave.chosen, wave.residuals)
    for seat, shot in enumerate(riders):
        reset_lanes(problem.priors, shots.reweights, shot)
        use_weights(graph, shots.reweights, shot)
        for lane in range(seat * members, (seat + 1) * members):
            chosen, repairs, ranks = wave.chosen[lane], wave.repairs[lane], messages.ranks[:, lane]
            copy(chosen, repairs)
            if not is_empty(wave.residuals[lane]):
                residual = wave.residuals[lane]
                complete(graph, ranks, residual, chosen, effort.extra_parts, wave.cluster)
            for word in range(len(chosen)):
                repairs[word] ^= chosen[word]
            toggle_lanes(repairs, 1 << lane, messages.guesses)


@inline_kernel
def cycle_limit(shots: Shots, shot: int, eliminating: bool) -> int:
    """0 where strings will do. They stand for the operators of the model's noise, but a shot's
    own priors can make any other free."""
    if eliminating:
        return ALL
    return CHEAP if shots.reweights.starts[shot] < shots.reweights.starts[shot + 1] else 0


@spliced_kernel
def seek_cycles(
    problem: Problem,
    shots: Shots,
    shot: int,
    lane: int,
    limit: int,
    wave: Wave,
    leads: Leads,
    owner: int,
) -> None:
    """`find_cycles` under the beliefs of one lane. The shot's weights must be in use."""
    graph, work, chosen = problem.graph, wave.elimination, wave.chosen[lane]
    mark_cheap_ties(graph, shots.reweights, shot, work.tied)
    find_cycles(graph, problem.cycles, wave.messages, lane, chosen, limit, work, leads, owner)


@inner_kernel
def toggle_lanes(members: np.ndarray, lanes: int, masks: np.ndarray) -> None:
    """Toggles `lanes` in the mask of each member of a set."""
    for index in range(len(members)):
        word = members[index]
        while word:
            masks[64 * index + lowest_bit(word)] ^= lanes
            word &= word - 1


@inner_kernel
def _read_guesses(
    graph: PartGraph, messages: Messages, chosen: np.ndarray, residuals: np.ndarray
) -> None:
    for lane in range(messages.ranks.shape[1]):
        clear(chosen[lane])
        clear(residuals[lane])
    for part in range(len(graph.weights)):
        _add_to_lanes(chosen, part, messages.guesses[part])
    for detector in range(num_detectors(graph)):
        wrong = messages.defects[detector]
        for edge in slots(graph.parts_of, detector):
            wrong ^= messages.guesses[graph.parts_of.targets[edge]]
        _add_to_lanes(residuals, detector, wrong)


@inline_kernel
def _add_to_lanes(sets: np.ndarray, member: int, lanes: int) -> None:
    while lanes:
        sets[lowest_bit(lanes), member >> 6] |= 1 << (member & 63)
        lanes &= lanes - 1
