"""The end of a first pass: the complement of a heavy correction in each region, and the gap."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp.min_sum import RANKS_PER_TYPICAL
from sinter_pcwd.ensemble.features import (
    COLOUR_BREADTH,
    FirstPassFeatures,
    Fit,
    RegionFeatures,
    first_pass_terms,
    predict,
)
from sinter_pcwd.ensemble.first_pass.batch import Batch, FirstPassModel, FirstPassResults
from sinter_pcwd.ensemble.logicals.candidates import Candidates, note_candidate
from sinter_pcwd.ensemble.logicals.complement import (
    NO_COMPLEMENT,
    NONE,
    Scoring,
    cheapest_string,
    class_of,
    price_of,
)
from sinter_pcwd.ensemble.logicals.elimination import cheapest_cycle
from sinter_pcwd.ensemble.logicals.strings import FAR, trace
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.workspace import LaneWorkspace, cycle_limit, seek_cycles
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, spliced_kernel


@spliced_kernel
def count_osd_flips(
    problem: Problem, work: LaneWorkspace, lane: int, osd_flips: np.ndarray, osd_ranks: np.ndarray
) -> None:
    listed, space = work.bp.pairing.members, problem.cycles
    for component in listed[: bits.list_members(work.bp.osd_flips[lane], listed)]:
        if problem.on_strings[component] or len(space.spans.targets) == 0:
            region = space.zone_regions[space.homes[component]]
            osd_flips[region] += 1
            osd_ranks[region] += work.bp.messages.ranks[component, lane]


@spliced_kernel
def note_complements(
    model: FirstPassModel,
    batch: Batch,
    work: LaneWorkspace,
    lane: int,
    shot: int,
    regions: tuple[int, int],
) -> None:
    """In this range of regions, which is all if the shot needs cycles. Where a complement is
    lighter than the answer, the two change zones."""
    problem, fit, shots, results = model.problem, model.fit, batch.shots, batch.results
    scoring, chosen = Scoring(problem.graph, problem.class_keys), work.bp.chosen[lane]
    limit, candidates = cycle_limit(shots, shot, fit.eliminates), results.candidates
    has_own = shots.reweights.starts[shot] < shots.reweights.starts[shot + 1]
    if limit > 0:
        seek_cycles(
            problem,
            shots,
            shot,
            lane,
            limit,
            work,
            candidates,
            shot if batch.all_candidates else NONE,
        )
    for region in range(regions[0], regions[1]):
        if not results.sought[shot, region]:
            continue
        zones = problem.zone_starts[region], problem.zone_starts[region + 1]
        if batch.all_candidates:
            _note_all_strings(problem, work, zones, lane, candidates, shot, region)
        margin, cost, components = _complement(problem, work, zones, lane, limit > 0)
        if cost != NO_COMPLEMENT:
            key = class_of(components, scoring)
            results.complements[shot, region] = note_candidate(
                candidates, shot, region, key, abs(cost), components
            )
        bits.flip_all(chosen, components[: len(components) * (cost < 0)])
        shape = _shape_of(
            problem.graph, components, work.bp.osd_flips[lane], work.bp.messages.defects, lane
        )
        _judge(fit, margin, cost, shape, model.region_features, has_own, results, shot, region)


@spliced_kernel
def _complement(
    problem: Problem, work: LaneWorkspace, zones: tuple[int, int], lane: int, has_cycles: bool
) -> tuple[int, int, np.ndarray]:
    """As `cheapest_string`, unless a cycle does better."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), work.bp.chosen[lane]
    margin, cost, components = cheapest_string(
        scoring, problem.strings, work.walks, zones, lane, chosen
    )
    if has_cycles:
        cycle_margin, cycle_cost, cycle = cheapest_cycle(scoring, work.elimination, zones, chosen)
        margin = min(margin, cycle_margin)
        cost, components = (cycle_cost, cycle) if cycle_cost < cost else (cost, components)
    if cost == NO_COMPLEMENT and len(problem.strings.closings) == 0:
        margin = _least_rank(len(problem.graph.weights), work, lane)
    return margin, cost, components


@spliced_kernel
def _note_all_strings(
    problem: Problem,
    work: LaneWorkspace,
    zones: tuple[int, int],
    lane: int,
    candidates: Candidates,
    shot: int,
    region: int,
) -> None:
    scoring, starts = Scoring(problem.graph, problem.class_keys), problem.strings.group_starts
    for group in range(int64(starts[zones[0]]), int64(starts[zones[1]])):
        components = work.walks.components[
            : trace(problem.strings, group, lane, int64(0), work.walks)
        ]
        if len(components):
            price = abs(price_of(problem.graph, work.bp.chosen[lane], components))
            note_candidate(
                candidates, shot, region, class_of(components, scoring), price, components
            )


class _Shape(NamedTuple):
    """Of an operator."""

    length: int
    weight: int
    touches: int  # The detectors of its components, all together,
    fired: int  # and those of them that fired.
    crossings: int


@inline_kernel
def _shape_of(
    graph: ComponentGraph,
    components: np.ndarray,
    osd_flips: np.ndarray,
    defects: np.ndarray,
    lane: int,
) -> _Shape:
    weight = touches = fired = crossings = 0
    for component in components:
        weight, crossings = (
            weight + graph.weights[component],
            crossings + bits.has(osd_flips, component),
        )
        for slot in slots(graph.detectors_of, component):
            touches += 1
            fired += defects[graph.detectors_of.targets[slot]] >> lane & 1
    return _Shape(len(components), weight, touches, fired, crossings)


@inline_kernel
def _judge(
    fit: Fit,
    margin: int,
    cost: int,
    shape: _Shape,
    region_features: RegionFeatures,
    has_own: bool,
    results: FirstPassResults,
    shot: int,
    region: int,
) -> None:
    nats = margin * fit.typical / (WEIGHT_UNIT * RANKS_PER_TYPICAL)
    evidence = FirstPassFeatures(
        margin=nats,
        # A component costs at most twice its weight, so half the margin stands in for a complement.
        cost=nats / 2 if cost == NO_COMPLEMENT else abs(cost) / WEIGHT_UNIT,
        weight=nats / 2 if cost == NO_COMPLEMENT else shape.weight / WEIGHT_UNIT,
        swapped=1.0 * (cost < 0),
        errors=results.weights[shot, region] / fit.typical,
        faults=region_features.faults[region],
        distance=region_features.distance[region],
        room=region_features.full_room[region] if has_own else region_features.room[region],
        length=float(shape.length),
        breadth=shape.touches / shape.length if shape.length else COLOUR_BREADTH,
        defects=shape.fired / 2,
        osd_flips=float(results.osd_flips[shot, region]),
        crossings=float(shape.crossings),
        osd_cost=results.osd_ranks[shot, region] / RANKS_PER_TYPICAL,
    )
    for column, value in enumerate(evidence):
        results.evidence[shot, region, column] = value
    found = predict(fit.first_pass_rows, first_pass_terms(evidence), evidence.cost)
    results.gaps[shot, region], results.removable[shot, region] = found


@inline_kernel
def _least_rank(num_components: int, work: LaneWorkspace, lane: int) -> int:
    """Where no operator is known: the least rank of a rejected component, or 0 after a repair."""
    least = int64(FAR * bits.is_empty(work.bp.osd_flips[lane]))
    for component in range(num_components if least else 0):
        if not bits.has(work.bp.chosen[lane], component):
            least = min(least, work.bp.messages.ranks[component, lane])
    return least
