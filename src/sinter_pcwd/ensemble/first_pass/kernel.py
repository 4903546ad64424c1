"""One run of BP and OSD for each shot, on the whole model, for 32 shots at once."""

import numpy as np

from sinter_pcwd.ensemble.bp.lanes import LANES, NARROW
from sinter_pcwd.ensemble.bp_osd.run import polish
from sinter_pcwd.ensemble.effort import FIRST_PASS, QUICK_PASS, effort_of
from sinter_pcwd.ensemble.first_pass.batch import CERTAIN, Batch, FirstPassModel, Results
from sinter_pcwd.ensemble.first_pass.complements import find_complements
from sinter_pcwd.ensemble.logicals.complement import NONE
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.workspace import LaneWorkspace, run_lanes
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, kernel
from sinter_pcwd.kernels.pairing import SINGLE, Pairing
from sinter_pcwd.kernels.reweights import use_weights


@kernel
def run_first_pass(
    model: FirstPassModel, wide: LaneWorkspace, narrow: LaneWorkspace, batch: Batch
) -> bool:
    """Returns whether the candidates had room.

    Shots with few defects try a *quick pass* of fewer iterations before it. It does not matter how
    a light correction was found, so that is kept if it is light.
    """
    _reset(batch.results)
    bits.clear(wide.bp.messages.pulled)
    bits.clear(wide.bp.messages.pushed)
    for step in range(QUICK_PASS, FIRST_PASS + 1):
        count = 0
        for position, shot in enumerate(batch.order):
            if _needs(model, batch, shot, step):
                batch.lane_shots[count], count = shot, count + 1
            if count == LANES or (count and position == len(batch.order) - 1):
                work = wide if count > NARROW else narrow
                _decode_lanes(model, batch, batch.lane_shots[:count], step, work)
                count = 0
    found = batch.results.candidates
    return bool(found.counts[0] <= len(found.rows) and found.counts[1] <= len(found.components))


@inline_kernel
def _reset(results: Results) -> None:
    bits.clear(results.candidates.counts)
    for shot in range(len(results.weights)):
        bits.clear(results.corrections[shot])
        for region in range(results.weights.shape[1]):
            cell = shot, region
            results.weights[cell], results.complements[cell] = 0, NONE
            results.is_heavy[cell] = False


@inline_kernel
def _light_limit(distance: int) -> int:
    """The weight below which a correction is light."""
    return (distance - CERTAIN) // 2


@inline_kernel
def _needs(model: FirstPassModel, batch: Batch, shot: int, step: int) -> bool:
    """A shot without defects needs no step, unless its own priors make an operator light."""
    defects, distances = bits.size_of(batch.shots.syndromes[shot]), batch.distances[shot]
    if 0 < defects <= model.quick_defects and (_light_limit(distances[0]) > 0):
        return step == QUICK_PASS or batch.results.weights[shot, 0] >= _light_limit(distances[0])
    is_near = False
    for region in range(0 if defects else len(distances)):
        is_lowered = distances[region] < model.distances[region]
        is_near |= is_lowered and _light_limit(distances[region]) <= 0
    return step == FIRST_PASS and (defects > 0 or is_near)


@inner_kernel
def _decode_lanes(
    model: FirstPassModel, batch: Batch, lane_shots: np.ndarray, step: int, work: LaneWorkspace
) -> None:
    problem, shots, results = model.problem, batch.shots, batch.results
    run_lanes(problem, effort_of(model.efforts, step), shots, lane_shots, work)
    heavy_lanes = 0
    for lane, shot in enumerate(lane_shots):
        use_weights(problem.graph, shots.reweights, shot)
        weight, weights = polish(problem.graph, model.sums, work.bp, lane), results.weights[shot]
        _weigh_regions(problem, weight, work.bp.chosen[lane], work.bp.pairing, weights)
        for region in range(len(weights) if step == FIRST_PASS else 0):
            is_heavy = weights[region] >= _light_limit(batch.distances[shot, region])
            results.is_heavy[shot, region] = is_heavy
            heavy_lanes |= is_heavy << lane
    if heavy_lanes:
        find_complements(model, batch, lane_shots, heavy_lanes, work)
    for lane, shot in enumerate(lane_shots):
        bits.copy(work.bp.chosen[lane], results.corrections[shot])


@inline_kernel
def _weigh_regions(
    problem: Problem, total: int, chosen: np.ndarray, pairing: Pairing, weights: np.ndarray
) -> None:
    """A correction's weight in each region. Each component of a Y error has half of its weight."""
    graph, regions_of = problem.graph, problem.regions_of
    weights[0] = total
    if len(weights) > 1:
        bits.clear(weights)
        for component in pairing.members[: bits.list_members(chosen, pairing.members)]:
            weight = graph.weights[component]
            if pairing.mates[component] != SINGLE:
                weight = graph.y_weights[pairing.y_errors[component]] // 2
            for slot in slots(regions_of, component):
                weights[regions_of.targets[slot]] += weight
