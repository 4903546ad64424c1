"""The first look at a shot: one member, on the whole model, for 32 shots at once."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble import lanes as v
from sinter_pcwd.ensemble.members import Effort, Shots, Wave, run_wave
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.rivals import NO_RIVAL, cheapest_rival
from sinter_pcwd.ensemble.string_graph import BASES
from sinter_pcwd.ensemble.strings import FAR, find_strings
from sinter_pcwd.kernels.bits import clear, copy, empty_sets, flip_all, is_empty, lowest_bit
from sinter_pcwd.kernels.jit import inner_kernel, kernel, spliced_kernel
from sinter_pcwd.kernels.pairing import Pairing, weigh
from sinter_pcwd.kernels.reweights import swap_weights

LAYERS = 4  # Sections that share a layer of strings lie in no window together.


class Glances(NamedTuple):
    """One row a shot. From `weights` on, one column a section."""

    corrections: np.ndarray
    strings: np.ndarray  # Those of section s are in layer s % LAYERS.
    weights: np.ndarray  # Of the correction, in the section and its neighbours.
    margins: np.ndarray  # FAR where no string was sought or found.
    rival_costs: np.ndarray  # How much heavier the correction is with the string.
    lengths: np.ndarray  # Of the string, in parts.
    repairs: np.ndarray  # How many parts completion changed.


def new_glances(problem: Problem, shots: int) -> Glances:
    sections = len(problem.strings.junction_starts) // BASES
    corrections = empty_sets(shots, len(problem.graph.weights))
    return Glances(
        corrections=corrections,
        weights=np.zeros((shots, sections), np.int64),
        strings=np.zeros((shots, min(LAYERS, sections), corrections.shape[1]), np.int64),
        margins=np.full((shots, sections), FAR),
        rival_costs=np.full((shots, sections), NO_RIVAL),
        lengths=np.zeros((shots, sections), np.int64),
        repairs=np.zeros((shots, sections), np.int64),
    )


@kernel
def glance(
    problem: Problem,
    effort: Effort,
    shots: Shots,
    order: np.ndarray,
    light: np.ndarray,
    wave: Wave,
    glances: Glances,
) -> None:
    """Where a correction weighs less than its shot's `light`, it gets no string."""
    graph = problem.graph
    clear(wave.messages.pulled)
    clear(wave.messages.pushed)
    for first in range(0, len(order), v.LANES):
        riders = order[first : first + v.LANES]
        run_wave(problem, effort, shots, riders, wave)
        searched = False
        for lane, shot in enumerate(riders):
            swap_weights(graph, shots.reweights, shot)
            copy(wave.chosen[lane], glances.corrections[shot])
            _weigh_sections(problem, wave.chosen[lane], wave.pairing, glances.weights[shot])
            if len(problem.strings.junctions) == 0:
                if lane == 0:
                    _find_doubts(len(graph.weights), wave)
                glances.margins[shot, 0] = wave.walks.margins[0, lane] * is_empty(
                    wave.repairs[lane]
                )
            elif _largest(glances.weights[shot]) >= light[shot]:
                if not searched:
                    find_strings(problem.strings, wave.messages, wave.walks)
                    searched = True
                _add_up(
                    wave.repairs[lane], problem.on_strings, problem.sections, glances.repairs[shot]
                )
                for section, weight in enumerate(glances.weights[shot]):
                    if weight >= light[shot]:
                        _note_rival(problem, wave, lane, section, shot, glances)
            swap_weights(graph, shots.reweights, shot)


@spliced_kernel
def _find_doubts(num_parts: int, wave: Wave) -> None:
    """Without strings, the margin is the least rank of a rejected part, or 0 after a repair."""
    least, messages = v.splat(FAR), wave.messages
    for part in range(num_parts):
        rank = v.add(v.load(messages.ranks, part), v.in_lanes(messages.guesses[part], FAR))
        least = v.minimum(least, rank)
    v.store(wave.walks.margins, 0, least)


@spliced_kernel
def _weigh_sections(
    problem: Problem, chosen: np.ndarray, pairing: Pairing, weights: np.ndarray
) -> None:
    """With several sections, ties are not counted, so that the weights are upper bounds."""
    if len(weights) == 1:
        weights[0] = weigh(problem.graph, chosen, pairing)
    else:
        clear(weights)
        _add_up(chosen, problem.graph.weights, problem.sections, weights)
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


@inner_kernel
def _add_up(parts: np.ndarray, values: np.ndarray, sections: np.ndarray, sums: np.ndarray) -> None:
    for index in range(len(parts)):
        word = parts[index]
        while word:
            part = 64 * index + lowest_bit(word)
            sums[sections[part]] += values[part]
            word &= word - 1


@spliced_kernel
def _note_rival(
    problem: Problem, wave: Wave, lane: int, section: int, shot: int, glances: Glances
) -> None:
    walks, group = wave.walks, BASES * section
    cost, string = cheapest_rival(
        problem.graph, problem.strings, walks, section, lane, wave.chosen[lane]
    )
    glances.margins[shot, section] = min(walks.margins[group, lane], walks.margins[group + 1, lane])
    glances.rival_costs[shot, section], glances.lengths[shot, section] = cost, len(string)
    flip_all(glances.strings[shot, section % LAYERS], string)
