"""The first look at a shot: one member, on the whole model, for 32 shots at once."""

import numpy as np

from sinter_pcwd.ensemble.beliefs import lanes as v
from sinter_pcwd.ensemble.beliefs.propagate import Messages
from sinter_pcwd.ensemble.bp_osd.run import polish
from sinter_pcwd.ensemble.rivals.pricing import NONE
from sinter_pcwd.ensemble.rivals.strings import find_strings
from sinter_pcwd.ensemble.search.appraisal import note_repairs, note_rivals
from sinter_pcwd.ensemble.search.batch import CERTAIN, Batch, Glances, Outfit
from sinter_pcwd.ensemble.search.members import Wave, cycle_limit, run_wave, wave_of
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, kernel, spliced_kernel
from sinter_pcwd.kernels.pairing import SINGLE, Pairing
from sinter_pcwd.kernels.pinned import Pinned, contents
from sinter_pcwd.kernels.reweights import use_weights


@kernel
def glance(
    pinned_outfit: Pinned[Outfit],
    wide: Pinned[Wave],
    narrow: Pinned[Wave],
    pinned_batch: Pinned[Batch],
) -> bool:
    """Peeks at the shots that look light, and then glances at all that are left. Returns whether
    the leads had room."""
    outfit, batch = contents(pinned_outfit), contents(pinned_batch)
    _reset(batch.glances, contents(wide).bp.messages)
    for peeks in (True, False):
        count = 0
        for position, shot in enumerate(batch.order):
            if _is_wanted(outfit, batch, shot, peeks):
                batch.riders[count], count = shot, count + 1
            if count == v.LANES or (count and position == len(batch.order) - 1):
                _ride(outfit, batch, batch.riders[:count], peeks, wave_of(count, wide, narrow))
                count = 0
    leads = batch.glances.leads
    return bool(leads.counts[0] <= len(leads.rows) and leads.counts[1] <= len(leads.parts))


@spliced_kernel
def _reset(glances: Glances, messages: Messages) -> None:
    bits.clear(messages.pulled)
    bits.clear(messages.pushed)
    bits.clear(glances.leads.counts)
    for shot in range(len(glances.gaps)):
        bits.clear(glances.corrections[shot])
        for region in range(glances.gaps.shape[1]):
            cell = shot, region
            glances.weights[cell] = glances.repairs[cell] = glances.strains[cell] = 0
            glances.gaps[cell] = glances.removable[cell] = 0.0
            glances.sought[cell], glances.rivals[cell] = False, NONE


@inline_kernel
def _light(distance: int) -> int:
    """The weight below which a correction is light."""
    return (distance - CERTAIN) // 2


@spliced_kernel
def _is_wanted(outfit: Outfit, batch: Batch, shot: int, peeks: bool) -> bool:
    """A shot without defects is not, unless its own priors bring an operator near."""
    defects, distances = bits.size_of(batch.shots.syndromes[shot]), batch.distances[shot]
    if 0 < defects <= outfit.peek_defects and _light(distances[0]) > 0:
        return bool(peeks or batch.glances.weights[shot, 0] >= _light(distances[0]))
    is_near = False
    for region in range(0 if defects else len(distances)):
        is_near |= distances[region] < outfit.distances[region] and _light(distances[region]) <= 0
    return not peeks and (defects > 0 or is_near)


@spliced_kernel
def _ride(outfit: Outfit, batch: Batch, riders: np.ndarray, peeks: bool, wave: Wave) -> None:
    problem, shots, glances = outfit.problem, batch.shots, batch.glances
    run_wave(problem, outfit.peek if peeks else outfit.effort, shots, riders, wave)
    heavy = 0
    for lane, shot in enumerate(riders):
        use_weights(problem.graph, shots.reweights, shot)
        weight, weights = polish(problem.graph, outfit.sums, wave.bp, lane), glances.weights[shot]
        _share_out(problem, weight, wave.bp.chosen[lane], wave.bp.pairing, weights)
        if not peeks:
            heavy |= _mark_heavy(weights, batch.distances[shot], glances.sought[shot]) << lane
    if heavy:
        find_strings(problem.strings, wave.bp.messages, wave.walks)
        _appraise(outfit, batch, riders, heavy, wave)
    for lane, shot in enumerate(riders):
        bits.copy(wave.bp.chosen[lane], glances.corrections[shot])


@spliced_kernel
def _appraise(outfit: Outfit, batch: Batch, riders: np.ndarray, heavy: int, wave: Wave) -> None:
    """Region by region, so that its strings stay in cache for all lanes. Cycles and a shot's own
    weights take one lane at a time."""
    problem, shots, glances = outfit.problem, batch.shots, batch.glances
    count, step = len(outfit.distances), 1
    for lane, shot in enumerate(riders):
        if heavy >> lane & 1:
            note_repairs(problem, wave, lane, glances.repairs[shot], glances.strains[shot])
            step = count if cycle_limit(shots, shot, outfit.gauge.eliminates) else step
    for first in range(0, count, step):
        for lane, shot in enumerate(riders):
            if heavy >> lane & 1:
                use_weights(problem.graph, shots.reweights, shot)
                note_rivals(outfit, batch, wave, lane, shot, (first, first + step))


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
def _mark_heavy(weights: np.ndarray, distances: np.ndarray, marks: np.ndarray) -> bool:
    some = False
    for region, weight in enumerate(weights):
        marks[region] = weight >= _light(distances[region])
        some |= marks[region]
    return some
