"""Up to 32 runs of BP and OSD at once, one in each vector lane."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.bp.checks import Checks
from sinter_pcwd.ensemble.bp.lanes import LANES
from sinter_pcwd.ensemble.bp.min_sum import (
    Messages,
    Schedule,
    as_narrow,
    narrow_messages,
    new_messages,
    run_min_sum,
)
from sinter_pcwd.ensemble.bp.priors import Priors, own_priors, reset_lanes, set_lanes
from sinter_pcwd.ensemble.bp.tiles import Tiling
from sinter_pcwd.ensemble.bp_osd.merge import Sums, merge_neighbours
from sinter_pcwd.kernels.bits import clear, copy, empty_sets, is_empty, lowest_bit
from sinter_pcwd.kernels.graph import ComponentGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel
from sinter_pcwd.kernels.osd import Cluster, explain_residual, new_cluster
from sinter_pcwd.kernels.pairing import SINGLE, Pairing, new_pairing, weigh
from sinter_pcwd.kernels.reweights import Reweights, reweighted, use_weights

MERGING_PASSES = 3


class TannerGraph(NamedTuple):
    """A model in the form that BP and OSD walk."""

    graph: ComponentGraph
    checks: Checks
    priors: Priors
    tiling: Tiling


class Effort(NamedTuple):
    schedule: Schedule
    runs: int  # For each shot; it divides LANES.
    extra_components: int  # How many more a solved cluster takes in, to find a lighter answer.


class Shots(NamedTuple):
    syndromes: np.ndarray
    reweights: Reweights


def with_own_priors(
    graph: ComponentGraph, priors: Priors, syndromes: np.ndarray, changed: sp.csr_matrix | None
) -> tuple[ComponentGraph, Priors, Shots]:
    """`changed` is (shots, places). What is returned belongs to these shots."""
    graph, reweights = reweighted(graph, changed, len(syndromes))
    return graph, priors if changed is None else own_priors(priors), Shots(syndromes, reweights)


class Workspace(NamedTuple):
    """The sets have one row for each lane."""

    messages: Messages
    chosen: np.ndarray  # The correction.
    osd_flips: np.ndarray  # The components that OSD changed.
    residuals: np.ndarray  # The detectors that BP got wrong.
    cluster: Cluster
    pairing: Pairing
    holders: np.ndarray  # These two are for `merge_neighbours`.
    changes: np.ndarray

    def narrowed(self) -> "Workspace":
        """The same memory for up to NARROW runs, which then take half the time."""
        return self._replace(messages=narrow_messages(self.messages))

    def resized(self, graph: ComponentGraph) -> "Workspace":
        """The same memory, with sets of the size of a smaller graph."""
        chosen, osd_flips, residuals = _lane_sets(graph)
        return self._replace(chosen=chosen, osd_flips=osd_flips, residuals=residuals)


def new_workspace(graph: ComponentGraph, checks: Checks) -> Workspace:
    return Workspace(
        new_messages(graph, checks),
        *_lane_sets(graph),
        new_cluster(graph),
        new_pairing(graph),
        np.full(num_detectors(graph), SINGLE, np.int32),
        empty_sets(1, len(graph.weights))[0],
    )


def _lane_sets(graph: ComponentGraph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    components = len(graph.weights)
    return (
        empty_sets(LANES, components),
        empty_sets(LANES, components),
        empty_sets(LANES, num_detectors(graph)),
    )


@inner_kernel
def run_bp_osd(
    tanner: TannerGraph, effort: Effort, shots: Shots, rows: np.ndarray, work: Workspace
) -> None:
    """Gives each run of these shots a valid correction, in `chosen` and as its guesses."""
    (graph, checks, priors, tiling), messages, runs = tanner, work.messages, effort.runs
    clear(messages.defects[: num_detectors(graph)])
    for number, shot in enumerate(rows):
        toggle_lanes(shots.syndromes[shot], ((1 << runs) - 1) << (number * runs), messages.defects)
        set_lanes(priors, shots.reweights, shot, number * runs, runs)
    if messages.ranks.shape[1] == LANES:
        run_min_sum(graph, checks, priors, tiling, effort.schedule, messages)
    else:
        run_min_sum(graph, checks, priors, tiling, effort.schedule, as_narrow(messages))
    _read_guesses(graph, messages, work.chosen, work.residuals)
    for number, shot in enumerate(rows):
        reset_lanes(priors, shots.reweights, shot)
        use_weights(graph, shots.reweights, shot)
        for lane in range(number * runs, (number + 1) * runs):
            chosen, osd_flips = work.chosen[lane], work.osd_flips[lane]
            copy(chosen, osd_flips)
            if not is_empty(work.residuals[lane]):
                ranks, extra = messages.ranks[:, lane], effort.extra_components
                explain_residual(graph, ranks, work.residuals[lane], chosen, extra, work.cluster)
            for word in range(len(chosen)):
                osd_flips[word] ^= chosen[word]
            toggle_lanes(osd_flips, 1 << lane, messages.guesses)


@inner_kernel
def polish(graph: ComponentGraph, sums: Sums, work: Workspace, lane: int) -> int:
    """Merges neighbouring errors of the lane's correction where their sum is lighter. Returns its
    weight, and leaves its pairing in the workspace."""
    chosen, changes = work.chosen[lane], work.changes
    for _ in range(MERGING_PASSES):
        weight = weigh(graph, chosen, work.pairing)
        if not merge_neighbours(graph, sums, chosen, work.pairing, work.holders, changes):
            return weight
        toggle_lanes(changes, 1 << lane, work.messages.guesses)
        for word in range(len(chosen)):
            chosen[word], changes[word] = chosen[word] ^ changes[word], 0
    return weigh(graph, chosen, work.pairing)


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
    graph: ComponentGraph, messages: Messages, chosen: np.ndarray, residuals: np.ndarray
) -> None:
    for lane in range(messages.ranks.shape[1]):
        clear(chosen[lane])
        clear(residuals[lane])
    for component in range(len(graph.weights)):
        _add_to_lanes(chosen, component, messages.guesses[component])
    for detector in range(num_detectors(graph)):
        wrong = messages.defects[detector]
        for edge in slots(graph.components_of, detector):
            wrong ^= messages.guesses[graph.components_of.targets[edge]]
        _add_to_lanes(residuals, detector, wrong)


@inline_kernel
def _add_to_lanes(sets: np.ndarray, member: int, lanes: int) -> None:
    while lanes:
        sets[lowest_bit(lanes), member >> 6] |= 1 << (member & 63)
        lanes &= lanes - 1
