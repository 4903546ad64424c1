"""The first look at a shot: one BP run, on the whole model, for 32 shots at once."""

import numpy as np

from sinter_pcwd.ensemble.bp import lanes as v
from sinter_pcwd.ensemble.bp.min_sum import Messages
from sinter_pcwd.ensemble.bp_osd.run import polish
from sinter_pcwd.ensemble.first_pass.batch import CERTAIN, Batch, FirstPassModel, FirstPassResults
from sinter_pcwd.ensemble.first_pass.complements import count_osd_flips, note_complements
from sinter_pcwd.ensemble.logicals.complement import NONE
from sinter_pcwd.ensemble.logicals.strings import find_strings
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.workspace import LaneWorkspace, cycle_limit, run_lanes, workspace_for
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, kernel, spliced_kernel
from sinter_pcwd.kernels.pairing import SINGLE, Pairing
from sinter_pcwd.kernels.pinned import Pinned, contents
from sinter_pcwd.kernels.reweights import use_weights


@kernel
def run_first_pass(
    pinned_model: Pinned[FirstPassModel],
    wide: Pinned[LaneWorkspace],
    narrow: Pinned[LaneWorkspace],
    pinned_batch: Pinned[Batch],
) -> bool:
    """Peeks at the shots that look light, and then first passes at all that are left. Returns
    whether the candidates had room."""
    model, batch = contents(pinned_model), contents(pinned_batch)
    _reset(batch.results, contents(wide).bp.messages)
    for is_quick in (True, False):
        count = 0
        for position, shot in enumerate(batch.order):
            if _is_wanted(model, batch, shot, is_quick):
                batch.lane_shots[count], count = shot, count + 1
            if count == v.LANES or (count and position == len(batch.order) - 1):
                _run_lanes(
                    model,
                    batch,
                    batch.lane_shots[:count],
                    is_quick,
                    workspace_for(count, wide, narrow),
                )
                count = 0
    candidates = batch.results.candidates
    return bool(
        candidates.counts[0] <= len(candidates.rows)
        and candidates.counts[1] <= len(candidates.components)
    )


@spliced_kernel
def _reset(results: FirstPassResults, messages: Messages) -> None:
    bits.clear(messages.pulled)
    bits.clear(messages.pushed)
    bits.clear(results.candidates.counts)
    for shot in range(len(results.gaps)):
        bits.clear(results.corrections[shot])
        for region in range(results.gaps.shape[1]):
            cell = shot, region
            results.weights[cell] = results.osd_flips[cell] = results.osd_ranks[cell] = 0
            results.gaps[cell] = results.removable[cell] = 0.0
            results.sought[cell], results.complements[cell] = False, NONE


@inline_kernel
def _light(distance: int) -> int:
    """The weight below which a correction is light."""
    return (distance - CERTAIN) // 2


@spliced_kernel
def _is_wanted(model: FirstPassModel, batch: Batch, shot: int, is_quick: bool) -> bool:
    """A shot without defects is not, unless its own priors bring an operator near."""
    defects, distances = bits.size_of(batch.shots.syndromes[shot]), batch.distances[shot]
    if 0 < defects <= model.quick_defects and _light(distances[0]) > 0:
        return bool(is_quick or batch.results.weights[shot, 0] >= _light(distances[0]))
    is_near = False
    for region in range(0 if defects else len(distances)):
        is_near |= distances[region] < model.distances[region] and _light(distances[region]) <= 0
    return not is_quick and (defects > 0 or is_near)


@spliced_kernel
def _run_lanes(
    model: FirstPassModel, batch: Batch, lane_shots: np.ndarray, is_quick: bool, work: LaneWorkspace
) -> None:
    problem, shots, results = model.problem, batch.shots, batch.results
    run_lanes(problem, model.quick_effort if is_quick else model.effort, shots, lane_shots, work)
    heavy = 0
    for lane, shot in enumerate(lane_shots):
        use_weights(problem.graph, shots.reweights, shot)
        weight, weights = polish(problem.graph, model.sums, work.bp, lane), results.weights[shot]
        _share_out(problem, weight, work.bp.chosen[lane], work.bp.pairing, weights)
        if not is_quick:
            heavy |= _mark_heavy(weights, batch.distances[shot], results.sought[shot]) << lane
    if heavy:
        find_strings(problem.strings, work.bp.messages, work.walks)
        _find_complements(model, batch, lane_shots, heavy, work)
    for lane, shot in enumerate(lane_shots):
        bits.copy(work.bp.chosen[lane], results.corrections[shot])


@spliced_kernel
def _find_complements(
    model: FirstPassModel, batch: Batch, lane_shots: np.ndarray, heavy: int, work: LaneWorkspace
) -> None:
    """Region by region, so that its strings stay in cache for all lanes. Cycles and a shot's own
    weights take one lane at a time."""
    problem, shots, results = model.problem, batch.shots, batch.results
    count, step = len(model.distances), 1
    for lane, shot in enumerate(lane_shots):
        if heavy >> lane & 1:
            count_osd_flips(problem, work, lane, results.osd_flips[shot], results.osd_ranks[shot])
            step = count if cycle_limit(shots, shot, model.fit.eliminates) else step
    for first in range(0, count, step):
        for lane, shot in enumerate(lane_shots):
            if heavy >> lane & 1:
                use_weights(problem.graph, shots.reweights, shot)
                note_complements(model, batch, work, lane, shot, (first, first + step))


@spliced_kernel
def _share_out(
    problem: Problem, total: int, chosen: np.ndarray, pairing: Pairing, weights: np.ndarray
) -> None:
    """A correction's weight among the regions. A component of a Y error has half of that one's."""
    graph, regions_of = problem.graph, problem.regions_of
    weights[0] = total
    if len(weights) > 1:
        bits.clear(weights)
        for component in pairing.members[: bits.list_members(chosen, pairing.members)]:
            single = pairing.mates[component] == SINGLE
            weight = (
                graph.weights[component]
                if single
                else graph.y_weights[pairing.y_errors[component]] // 2
            )
            for slot in slots(regions_of, component):
                weights[regions_of.targets[slot]] += weight


@inner_kernel
def _mark_heavy(weights: np.ndarray, distances: np.ndarray, marks: np.ndarray) -> bool:
    some = False
    for region, weight in enumerate(weights):
        marks[region] = weight >= _light(distances[region])
        some |= marks[region]
    return some
