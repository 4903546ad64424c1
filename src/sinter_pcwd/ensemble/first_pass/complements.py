"""The end of the first pass: the complement of each heavy correction, and the features of both."""

import numpy as np

from sinter_pcwd.ensemble.bp.min_sum import RANKS_PER_TYPICAL
from sinter_pcwd.ensemble.first_pass.batch import Batch, FirstPassModel
from sinter_pcwd.ensemble.logicals.candidates import Candidates, note_candidate
from sinter_pcwd.ensemble.logicals.complement import NO_COMPLEMENT, NONE, class_of, cost_of
from sinter_pcwd.ensemble.logicals.strings import FAR, find_strings, trace
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.workspace import (
    LaneWorkspace,
    cheapest_operator,
    elimination_limit,
    run_elimination,
)
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.reweights import use_weights


@inner_kernel
def find_complements(
    model: FirstPassModel, batch: Batch, lane_shots: np.ndarray, lanes: int, work: LaneWorkspace
) -> None:
    """For the lanes of this mask. It goes region by region, so that a region's strings stay in
    cache for all lanes. Elimination covers all regions at once, and so goes lane by lane."""
    problem, shots, found = model.problem, batch.shots, batch.results.candidates
    find_strings(problem.strings, work.bp.messages, work.walks)
    count, step = len(model.distances), 1
    for lane, shot in enumerate(lane_shots):
        if lanes >> lane & 1:
            _price_osd_flips(problem, work, lane, batch.results.features[shot])
            step = count if elimination_limit(shots, shot, model.eliminates) else step
    for first in range(0, count, step):
        for lane, shot in enumerate(lane_shots):
            if not lanes >> lane & 1:
                continue
            use_weights(problem.graph, shots.reweights, shot)
            limit = elimination_limit(shots, shot, model.eliminates)
            if limit:
                owner = shot if batch.all_candidates else NONE
                run_elimination(problem, shots, shot, lane, limit, work, found, owner)
            for region in range(first, first + step):
                if batch.results.is_heavy[shot, region]:
                    _find_complement(model, batch, work, lane, shot, region, limit > 0)


@inline_kernel
def _price_osd_flips(problem: Problem, work: LaneWorkspace, lane: int, seen: np.ndarray) -> None:
    """`seen` are the shot's features, by region."""
    listed, space = work.bp.pairing.members, problem.cycles
    for region in range(len(seen)):
        seen[region].osd_cost = 0
    for component in listed[: bits.list_members(work.bp.osd_flips[lane], listed)]:
        if problem.on_logicals[component] or len(space.spans.targets) == 0:
            own = seen[space.zone_regions[space.homes[component]]]
            own.osd_cost += work.bp.messages.ranks[component, lane] / RANKS_PER_TYPICAL


@inline_kernel
def _find_complement(
    model: FirstPassModel,
    batch: Batch,
    work: LaneWorkspace,
    lane: int,
    shot: int,
    region: int,
    has_cycles: bool,
) -> None:
    """If the complement is lighter than the answer, the two are swapped."""
    problem, results, chosen = model.problem, batch.results, work.bp.chosen[lane]
    zones = problem.zone_starts[region], problem.zone_starts[region + 1]
    if batch.all_candidates:
        _note_all_strings(problem, work, zones, lane, results.candidates, shot, region)
    margin, cost, operator = cheapest_operator(problem, work, zones, lane, has_cycles)
    seen = results.features[shot, region]
    seen.defects = _defects_along(problem.graph, operator, work, lane)
    seen.errors, seen.swapped = results.weights[shot, region] / model.typical, cost < 0
    if cost == NO_COMPLEMENT and len(problem.strings.closings) == 0:
        margin = _least_rank(len(problem.graph.weights), work, lane)
    seen.margin = margin * model.typical / (WEIGHT_UNIT * RANKS_PER_TYPICAL)
    if cost == NO_COMPLEMENT:  # In the margin, a component counts up to twice its weight.
        seen.cost = seen.margin / 2
        return
    key, seen.cost = class_of(operator, problem.class_keys), abs(cost) / WEIGHT_UNIT
    number = note_candidate(results.candidates, shot, region, key, abs(cost), operator)
    results.complements[shot, region] = number
    if cost < 0:
        bits.flip_all(chosen, operator)


@inner_kernel
def _note_all_strings(
    problem: Problem,
    work: LaneWorkspace,
    zones: tuple[int, int],
    lane: int,
    found: Candidates,
    shot: int,
    region: int,
) -> None:
    starts, walks = problem.strings.group_starts, work.walks
    for group in range(int64(starts[zones[0]]), int64(starts[zones[1]])):
        string = walks.components[: trace(problem.strings, group, lane, int64(0), walks)]
        if len(string):
            cost = abs(cost_of(problem.graph, work.bp.chosen[lane], string))
            note_candidate(found, shot, region, class_of(string, problem.class_keys), cost, string)


@inline_kernel
def _defects_along(
    graph: ComponentGraph, operator: np.ndarray, work: LaneWorkspace, lane: int
) -> float:
    touches = 0
    for component in operator:
        for slot in slots(graph.detectors_of, component):
            touches += work.bp.messages.defects[graph.detectors_of.targets[slot]] >> lane & 1
    return touches / 2  # An operator meets each of its detectors twice.


@inline_kernel
def _least_rank(num_components: int, work: LaneWorkspace, lane: int) -> int:
    """The margin where no operator is known: the least rank of a component outside the answer, or
    0 if BP did not converge."""
    least = int64(FAR * bits.is_empty(work.bp.osd_flips[lane]))
    for component in range(num_components if least else 0):
        if not bits.has(work.bp.chosen[lane], component):
            least = min(least, work.bp.messages.ranks[component, lane])
    return least
