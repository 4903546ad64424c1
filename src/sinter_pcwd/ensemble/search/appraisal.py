"""The end of a glance: the rival of a heavy correction in each region, and the gap."""

from typing import NamedTuple

import numpy as np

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
from sinter_pcwd.ensemble.rivals.strings import FAR, trace
from sinter_pcwd.ensemble.search.batch import Batch, Glances, Outfit
from sinter_pcwd.ensemble.search.members import Wave, cycle_limit, seek_cycles
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, PartGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, spliced_kernel


@spliced_kernel
def note_repairs(
    problem: Problem, wave: Wave, lane: int, repairs: np.ndarray, strains: np.ndarray
) -> None:
    listed, space = wave.bp.pairing.members, problem.cycles
    for part in listed[: bits.list_members(wave.bp.repairs[lane], listed)]:
        if problem.on_strings[part] or len(space.spans.targets) == 0:
            region = space.place_regions[space.homes[part]]
            repairs[region] += 1
            strains[region] += wave.bp.messages.ranks[part, lane]


@spliced_kernel
def note_rivals(
    outfit: Outfit, batch: Batch, wave: Wave, lane: int, shot: int, regions: tuple[int, int]
) -> None:
    """In this range of regions, which is all if the shot needs cycles. Where a rival is lighter
    than the answer, the two change places."""
    problem, gauge, shots, glances = outfit.problem, outfit.gauge, batch.shots, batch.glances
    scoring, chosen = Scoring(problem.graph, problem.class_keys), wave.bp.chosen[lane]
    limit, leads = cycle_limit(shots, shot, gauge.eliminates), glances.leads
    has_own = shots.reweights.starts[shot] < shots.reweights.starts[shot + 1]
    if limit > 0:
        seek_cycles(
            problem, shots, shot, lane, limit, wave, leads, shot if batch.all_leads else NONE
        )
    for region in range(regions[0], regions[1]):
        if not glances.sought[shot, region]:
            continue
        places = problem.place_starts[region], problem.place_starts[region + 1]
        if batch.all_leads:
            _note_all_strings(problem, wave, places, lane, leads, shot, region)
        margin, cost, parts = _rival(problem, wave, places, lane, limit > 0)
        if cost != NO_RIVAL:
            key = class_of(parts, scoring)
            glances.rivals[shot, region] = note_lead(leads, shot, region, key, abs(cost), parts)
        bits.flip_all(chosen, parts[: len(parts) * (cost < 0)])
        shape = _shape_of(
            problem.graph, parts, wave.bp.repairs[lane], wave.bp.messages.defects, lane
        )
        _judge(gauge, margin, cost, shape, outfit.traits, has_own, glances, shot, region)


@spliced_kernel
def _rival(
    problem: Problem, wave: Wave, places: tuple[int, int], lane: int, has_cycles: bool
) -> tuple[int, int, np.ndarray]:
    """As `cheapest_string`, unless a cycle does better."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), wave.bp.chosen[lane]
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
            price = abs(price_of(problem.graph, wave.bp.chosen[lane], parts))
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
    least = int64(FAR * bits.is_empty(wave.bp.repairs[lane]))
    for part in range(num_parts if least else 0):
        if not bits.has(wave.bp.chosen[lane], part):
            least = min(least, wave.bp.messages.ranks[part, lane])
    return least
