"""The first look at a shot: one member, on the whole model, for 32 shots at once."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs import lanes as v
from sinter_pcwd.ensemble.beliefs.propagate import RANKS_PER_TYPICAL
from sinter_pcwd.ensemble.evidence import (
    COLOUR_BREADTH,
    Gauge,
    GlanceEvidence,
    Traits,
    glance_terms,
    outlook,
)
from sinter_pcwd.ensemble.rivals.cycles import cheapest_cycle
from sinter_pcwd.ensemble.rivals.leads import Leads, note_lead
from sinter_pcwd.ensemble.rivals.pricing import (
    NO_RIVAL,
    NONE,
    Scoring,
    cheapest_string,
    class_of,
    price_of,
)
from sinter_pcwd.ensemble.rivals.strings import FAR, find_strings, trace
from sinter_pcwd.ensemble.search.members import (
    Effort,
    Shots,
    Wave,
    cycle_limit,
    run_wave,
    seek_cycles,
    toggle_lanes,
)
from sinter_pcwd.ensemble.search.merge import Sums, merge_neighbours
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, PartGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel, spliced_kernel
from sinter_pcwd.kernels.pairing import SINGLE, Pairing, weigh
from sinter_pcwd.kernels.reweights import use_weights

MERGING_PASSES = 3


class Aims(NamedTuple):
    light: np.ndarray  # By shot and region: a correction that weighs less there gets no rival.
    traits: Traits
    all_leads: bool  # Whether to note the operators beside each rival's. They change no answer.


class Glances(NamedTuple):
    """One row a shot. From `weights` on, one column a region."""

    corrections: np.ndarray
    leads: Leads
    weights: np.ndarray  # Of the correction.
    repairs: np.ndarray  # How many parts completion changed,
    strains: np.ndarray  # and the sum of their ranks: how far it went against the beliefs.
    sought: np.ndarray  # Whether the rest is set.
    rivals: np.ndarray  # The lead, or NONE.
    evidence: np.ndarray  # As a `GlanceEvidence`.
    gaps: np.ndarray
    removable: np.ndarray


def new_glances(problem: Problem, shots: int, leads: Leads) -> Glances:
    shape = shots, len(problem.place_starts) - 1
    weights, repairs, strains = np.zeros((3, *shape), np.int64)
    return Glances(
        bits.empty_sets(shots, len(problem.graph.weights)),
        leads,
        weights,
        repairs,
        strains,
        sought=np.zeros(shape, bool),
        rivals=np.full(shape, NONE),
        evidence=np.empty((*shape, len(GlanceEvidence._fields))),
        gaps=np.zeros(shape),
        removable=np.zeros(shape),
    )


@kernel
def glance(
    problem: Problem,
    sums: Sums,
    effort: Effort,
    gauge: Gauge,
    shots: Shots,
    order: np.ndarray,
    aims: Aims,
    wave: Wave,
    glances: Glances,
) -> None:
    bits.clear(wave.messages.pulled)
    bits.clear(wave.messages.pushed)
    for first in range(0, len(order), v.LANES):
        riders = order[first : first + v.LANES]
        run_wave(problem, effort, shots, riders, wave)
        heavy = 0
        for lane, shot in enumerate(riders):
            use_weights(problem.graph, shots.reweights, shot)
            weight = _polish(problem.graph, sums, wave, lane)
            _share_out(problem, weight, wave.chosen[lane], wave.pairing, glances.weights[shot])
            heavy |= (
                _mark_heavy(glances.weights[shot], aims.light[shot], glances.sought[shot]) << lane
            )
        if heavy:
            find_strings(problem.strings, wave.messages, wave.walks)
        for lane, shot in enumerate(riders):
            if heavy >> lane & 1:
                use_weights(problem.graph, shots.reweights, shot)
                _note_repairs(problem, wave, lane, glances.repairs[shot], glances.strains[shot])
                _note_rivals(problem, gauge, shots, aims, wave, lane, shot, glances)
            bits.copy(wave.chosen[lane], glances.corrections[shot])


@spliced_kernel
def _polish(graph: PartGraph, sums: Sums, wave: Wave, lane: int) -> int:
    """Returns the weight of the lane's correction, and leaves its pairing in the wave."""
    chosen, changes = wave.chosen[lane], wave.changes
    for _ in range(MERGING_PASSES):
        weight = weigh(graph, chosen, wave.pairing)
        if not merge_neighbours(graph, sums, chosen, wave.pairing, wave.holders, changes):
            return weight
        toggle_lanes(changes, 1 << lane, wave.messages.guesses)
        for word in range(len(chosen)):
            chosen[word], changes[word] = chosen[word] ^ changes[word], 0
    return weigh(graph, chosen, wave.pairing)


@spliced_kernel
def _share_out(
    problem: Problem, total: int, chosen: np.ndarray, pairing: Pairing, weights: np.ndarray
) -> None:
    """A correction's weight among the regions. A part of a tie has half of that one's."""
    graph, regions_of = problem.graph, problem.regions_of
    weights[0] = total
    if len(weights) > 1:
        bits.clear(weights)
        for part in pairing.members[: bits.list_members(chosen, pairing.members)]:
            single = pairing.mates[part] == SINGLE
            weight = graph.weights[part] if single else graph.tie_weights[pairing.ties[part]] // 2
            for slot in slots(regions_of, part):
                weights[regions_of.targets[slot]] += weight


@inner_kernel
def _mark_heavy(weights: np.ndarray, light: np.ndarray, marks: np.ndarray) -> bool:
    some = False
    for region, weight in enumerate(weights):
        marks[region] = weight >= light[region]
        some |= marks[region]
    return some


@spliced_kernel
def _note_repairs(
    problem: Problem, wave: Wave, lane: int, repairs: np.ndarray, strains: np.ndarray
) -> None:
    listed, space = wave.pairing.members, problem.cycles
    for part in listed[: bits.list_members(wave.repairs[lane], listed)]:
        if problem.on_strings[part] or len(space.spans.targets) == 0:
            region = space.place_regions[space.homes[part]]
            repairs[region] += 1
            strains[region] += wave.messages.ranks[part, lane]


@spliced_kernel
def _note_rivals(
    problem: Problem,
    gauge: Gauge,
    shots: Shots,
    aims: Aims,
    wave: Wave,
    lane: int,
    shot: int,
    glances: Glances,
) -> None:
    """Where a rival is lighter than the answer, the two change places."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), wave.chosen[lane]
    limit, leads = cycle_limit(shots, shot, gauge.eliminates), glances.leads
    has_own = shots.reweights.starts[shot] < shots.reweights.starts[shot + 1]
    if limit > 0:
        seek_cycles(
            problem, shots, shot, lane, limit, wave, leads, shot if aims.all_leads else NONE
        )
    for region in range(len(problem.place_starts) - 1):
        if not glances.sought[shot, region]:
            continue
        places = problem.place_starts[region], problem.place_starts[region + 1]
        if aims.all_leads:
            _note_all_strings(problem, wave, places, lane, leads, shot, region)
        margin, cost, parts = _rival(problem, wave, places, lane, limit > 0)
        if cost != NO_RIVAL:
            key = class_of(parts, scoring)
            glances.rivals[shot, region] = note_lead(leads, shot, region, key, abs(cost), parts)
        bits.flip_all(chosen, parts[: len(parts) * (cost < 0)])
        shape = _shape_of(problem.graph, parts, wave.repairs[lane], wave.messages.defects, lane)
        _judge(gauge, margin, cost, shape, aims.traits, has_own, glances, shot, region)


@spliced_kernel
def _rival(
    problem: Problem, wave: Wave, places: tuple[int, int], lane: int, has_cycles: bool
) -> tuple[int, int, np.ndarray]:
    """As `cheapest_string`, unless a cycle does better."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), wave.chosen[lane]
    margin, cost, parts = cheapest_string(
        scoring, problem.strings, wave.walks, places, lane, chosen
    )
    if has_cycles:
        cycle_margin, cycle_cost, cycle = cheapest_cycle(scoring, wave.elimination, places, chosen)
        margin = min(margin, cycle_margin)
        cost, parts = (cycle_cost, cycle) if cycle_cost < cost else (cost, parts)
    if cost == NO_RIVAL and len(problem.strings.closings) == 0:
        margin = _least_doubt(len(problem.graph.weights), wave, lane)
    return margin, cost, parts


@spliced_kernel
def _note_all_strings(
    problem: Problem,
    wave: Wave,
    places: tuple[int, int],
    lane: int,
    leads: Leads,
    shot: int,
    region: int,
) -> None:
    scoring, starts = Scoring(problem.graph, problem.class_keys), problem.strings.group_starts
    for group in range(int64(starts[places[0]]), int64(starts[places[1]])):
        parts = wave.walks.parts[: trace(problem.strings, group, lane, int64(0), wave.walks)]
        if len(parts):
            price = abs(price_of(problem.graph, wave.chosen[lane], parts))
            note_lead(leads, shot, region, class_of(parts, scoring), price, parts)


class _Shape(NamedTuple):
    """Of an operator."""

    length: int
    weight: int
    touches: int  # The detectors of its parts, all together,
    fired: int  # and those of them that fired.
    crossings: int


@inline_kernel
def _shape_of(
    graph: PartGraph, parts: np.ndarray, repairs: np.ndarray, defects: np.ndarray, lane: int
) -> _Shape:
    weight = touches = fired = crossings = 0
    for part in parts:
        weight, crossings = weight + graph.weights[part], crossings + bits.has(repairs, part)
        for slot in slots(graph.detectors_of, part):
            touches += 1
            fired += defects[graph.detectors_of.targets[slot]] >> lane & 1
    return _Shape(len(parts), weight, touches, fired, crossings)


@inline_kernel
def _judge(
    gauge: Gauge,
    margin: int,
    cost: int,
    shape: _Shape,
    traits: Traits,
    has_own: bool,
    glances: Glances,
    shot: int,
    region: int,
) -> None:
    nats = margin * gauge.typical / (WEIGHT_UNIT * RANKS_PER_TYPICAL)
    evidence = GlanceEvidence(
        margin=nats,
        # A part costs at most twice its weight, so half the margin stands in for a rival.
        cost=nats / 2 if cost == NO_RIVAL else abs(cost) / WEIGHT_UNIT,
        weight=nats / 2 if cost == NO_RIVAL else shape.weight / WEIGHT_UNIT,
        turned=1.0 * (cost < 0),
        errors=glances.weights[shot, region] / gauge.typical,
        faults=traits.faults[region],
        distance=traits.distance[region],
        room=traits.full_room[region] if has_own else traits.room[region],
        length=float(shape.length),
        breadth=shape.touches / shape.length if shape.length else COLOUR_BREADTH,
        defects=shape.fired / 2,
        repairs=float(glances.repairs[shot, region]),
        crossings=float(shape.crossings),
        strain=glances.strains[shot, region] / RANKS_PER_TYPICAL,
    )
    for column, value in enumerate(evidence):
        glances.evidence[shot, region, column] = value
    found = outlook(gauge.glance_rows, glance_terms(evidence), evidence.cost)
    glances.gaps[shot, region], glances.removable[shot, region] = found


@inline_kernel
def _least_doubt(num_parts: int, wave: Wave, lane: int) -> int:
    """Where no operator is known: the least rank of a rejected part, or 0 after a repair."""
    least = int64(FAR * bits.is_empty(wave.repairs[lane]))
    for part in range(num_parts if least else 0):
        if not bits.has(wave.chosen[lane], part):
            least = min(least, wave.messages.ranks[part, lane])
    return least
