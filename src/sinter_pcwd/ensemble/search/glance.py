"""The first look at a shot: one member, on the whole model, for 32 shots at once."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs import lanes as v
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL, cheapest_string
from sinter_pcwd.ensemble.rivals.string_graph import BASES
from sinter_pcwd.ensemble.rivals.strings import FAR, find_strings
from sinter_pcwd.ensemble.search.members import (
    Effort,
    Shots,
    Wave,
    cycle_limit,
    member_cycle,
    run_wave,
)
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import PartGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel, spliced_kernel
from sinter_pcwd.kernels.pairing import Pairing, flip_and_price, weigh
from sinter_pcwd.kernels.reweights import use_weights

LAYERS = 4  # Sections that share a layer of strings lie in no window together.
NOT_SOUGHT = -1


class Glances(NamedTuple):
    """One row a shot. From `weights` on, one column a section."""

    corrections: np.ndarray
    strings: np.ndarray  # The logical operator of section s is in layer s % LAYERS.
    weights: np.ndarray  # Of the correction, in the section and its neighbours.
    margins: np.ndarray  # In ranks; NOT_SOUGHT if the correction is light, or no string passes.
    # How much heavier the operator made the correction. If below 0, the two have changed places.
    rival_costs: np.ndarray
    lengths: np.ndarray  # Of the operator, in parts,
    touches: np.ndarray  # and the detectors of those parts, all together.
    defects: np.ndarray  # How many of those fired.
    repairs: np.ndarray  # How many parts completion changed,
    crossings: np.ndarray  # and how many of them lie on the operator.
    strains: np.ndarray  # The sum of their ranks: how far it went against the beliefs.


def new_glances(problem: Problem, shots: int) -> Glances:
    sections = len(problem.strings.junction_starts) // BASES
    corrections = bits.empty_sets(shots, len(problem.graph.weights))
    strings = np.zeros((shots, min(LAYERS, sections), corrections.shape[1]), np.int64)
    glances = Glances(corrections, strings, *np.zeros((9, shots, sections), np.int64))
    glances.margins[:], glances.rival_costs[:] = NOT_SOUGHT, NO_RIVAL
    return glances


@kernel
def glance(
    problem: Problem,
    effort: Effort,
    shots: Shots,
    order: np.ndarray,
    light: np.ndarray,
    eliminates: bool,
    wave: Wave,
    glances: Glances,
) -> None:
    """Where a correction weighs less than its shot's `light`, it gets no rival."""
    bits.clear(wave.messages.pulled)
    bits.clear(wave.messages.pushed)
    for first in range(0, len(order), v.LANES):
        riders = order[first : first + v.LANES]
        run_wave(problem, effort, shots, riders, wave)
        searched = False
        for lane, shot in enumerate(riders):
            use_weights(problem.graph, shots.reweights, shot)
            _weigh_sections(problem, wave.chosen[lane], wave.pairing, glances.weights[shot])
            if _largest(glances.weights[shot]) >= light[shot]:
                if not searched:
                    find_strings(problem.strings, wave.messages, wave.walks)
                    searched = True
                _note_repairs(problem, wave, lane, glances.repairs[shot], glances.strains[shot])
                _note_rivals(problem, shots, eliminates, light[shot], wave, lane, shot, glances)
            bits.copy(wave.chosen[lane], glances.corrections[shot])


@spliced_kernel
def _weigh_sections(
    problem: Problem, chosen: np.ndarray, pairing: Pairing, weights: np.ndarray
) -> None:
    """With several sections, ties are not counted, so that the weights are upper bounds."""
    if len(weights) == 1:
        weights[0] = weigh(problem.graph, chosen, pairing)
    else:
        bits.clear(weights)
        for part in pairing.members[: bits.list_members(chosen, pairing.members)]:
            weights[problem.sections[part]] += problem.graph.weights[part]
        before = 0
        for section in range(len(weights)):
            after = weights[section + 1] if section + 1 < len(weights) else 0
            before, weights[section] = weights[section], before + weights[section] + after


@inner_kernel
def _largest(values: np.ndarray) -> int:
    largest = 0
    for value in values:
        largest = max(largest, value)
    return largest


@spliced_kernel
def _note_repairs(
    problem: Problem, wave: Wave, lane: int, repairs: np.ndarray, strains: np.ndarray
) -> None:
    listed = wave.pairing.members
    for part in listed[: bits.list_members(wave.repairs[lane], listed)]:
        if problem.on_strings[part] or len(problem.cycles.spans.targets) == 0:
            repairs[problem.sections[part]] += 1
            strains[problem.sections[part]] += wave.messages.ranks[part, lane]


@spliced_kernel
def _note_rivals(
    problem: Problem,
    shots: Shots,
    eliminates: bool,
    light: int,
    wave: Wave,
    lane: int,
    shot: int,
    glances: Glances,
) -> None:
    """Each section's string, unless the shot's cheapest cycle lies there and does better."""
    strings, walks = problem.strings, wave.walks
    cycle_margin, cycle = int64(FAR), walks.parts[:0]
    limit = cycle_limit(shots, shot, eliminates)
    if limit > 0:
        cycle_margin, _, cycle = member_cycle(problem, shots, shot, lane, limit, wave)
    for section, weight in enumerate(glances.weights[shot]):
        group, margin, cost, parts = BASES * section, int64(NOT_SOUGHT), int64(NO_RIVAL), cycle[:0]
        if weight >= light and strings.junction_starts[group] < strings.junction_starts[group + 2]:
            margin = min(walks.margins[group, lane], walks.margins[group + 1, lane])
            cost, parts = cheapest_string(
                problem.graph, strings, walks, section, lane, wave.chosen[lane]
            )
        if len(cycle) and problem.sections[cycle[0]] == section:
            margin = cycle_margin if margin == NOT_SOUGHT else min(margin, cycle_margin)
            cycle_cost = flip_and_price(problem.graph, wave.chosen[lane], cycle)
            bits.flip_all(wave.chosen[lane], cycle)
            cost, parts = (cycle_cost, cycle) if cycle_cost < cost else (cost, parts)
        elif len(strings.junctions) == 0:
            margin = _least_doubt(len(problem.graph.weights), wave, lane)
        glances.margins[shot, section], glances.rival_costs[shot, section] = margin, cost
        bits.flip_all(wave.chosen[lane], parts[: len(parts) * (cost < 0)])
        _note_operator(problem.graph, parts, wave, lane, shot, section, glances)


@inline_kernel
def _note_operator(
    graph: PartGraph,
    parts: np.ndarray,
    wave: Wave,
    lane: int,
    shot: int,
    section: int,
    glances: Glances,
) -> None:
    glances.lengths[shot, section] = len(parts)
    bits.flip_all(glances.strings[shot, section % LAYERS], parts)
    for part in parts:
        glances.crossings[shot, section] += bits.has(wave.repairs[lane], part)
        for slot in slots(graph.detectors_of, part):
            fired = wave.messages.defects[graph.detectors_of.targets[slot]] >> lane & 1
            glances.touches[shot, section] += 1
            glances.defects[shot, section] += fired


@inline_kernel
def _least_doubt(num_parts: int, wave: Wave, lane: int) -> int:
    """Where no operator is known: the least rank of a rejected part, or 0 after a repair."""
    least = int64(FAR * bits.is_empty(wave.repairs[lane]))
    for part in range(num_parts if least else 0):
        if not bits.has(wave.chosen[lane], part):
            least = min(least, wave.messages.ranks[part, lane])
    return least
