"""The weight of a set of parts, given that two tied parts cost less than their sum."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import flip, has, include, list_members
from sinter_pcwd.kernels.graph import PartGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel
from sinter_pcwd.kernels.reweights import Reweights, use_weights

SINGLE = -1


class Pairing(NamedTuple):
    members: np.ndarray
    mates: np.ndarray  # By part: the part that it is paired with, or SINGLE.
    ties: np.ndarray  # By paired part: the slot of its tie.


def new_pairing(graph: PartGraph) -> Pairing:
    return Pairing(*np.zeros((3, len(graph.weights)), np.int32))


@inner_kernel
def weigh(graph: PartGraph, chosen: np.ndarray, pairing: Pairing) -> int:
    """Pairs the chosen parts greedily, and returns the weight of the errors that result."""
    count = list_members(chosen, pairing.members)
    weight = 0
    for part in pairing.members[:count]:
        pairing.mates[part] = SINGLE
        weight += graph.weights[part]
    for part in pairing.members[:count]:
        seeker = part if pairing.mates[part] == SINGLE else SINGLE
        while seeker != SINGLE:
            gain, seeker = _take_best_partner(graph, chosen, pairing, seeker)
            weight -= gain
    return weight


@inline_kernel
def _take_best_partner(
    graph: PartGraph, chosen: np.ndarray, pairing: Pairing, part: int
) -> tuple[int, int]:
    """Returns the weight saved, and the part that lost its mate, if any."""
    best_gain, best_slot = 0, int64(0)
    for slot in slots(graph.partners_of, part):
        partner = graph.partners_of.targets[slot]
        if has(chosen, partner):
            gain = _saving(graph, part, slot)
            if pairing.mates[partner] != SINGLE:
                gain -= _saving(graph, partner, pairing.ties[partner])
            if gain > best_gain:
                best_gain, best_slot = gain, int64(slot)
    if best_gain == 0:
        return 0, SINGLE
    partner = graph.partners_of.targets[best_slot]
    displaced = pairing.mates[partner]
    if displaced != SINGLE:
        pairing.mates[displaced] = SINGLE
    pairing.mates[part], pairing.mates[partner] = partner, part
    pairing.ties[part] = best_slot
    for slot in slots(graph.partners_of, partner):
        if graph.partners_of.targets[slot] == part:
            pairing.ties[partner] = slot
    return best_gain, displaced


@inline_kernel
def _saving(graph: PartGraph, part: int, slot: int) -> int:
    """How much lighter a tie is than both its parts."""
    partner = graph.partners_of.targets[slot]
    return graph.weights[part] + graph.weights[partner] - graph.tie_weights[slot]


@inline_kernel
def flip_cost(graph: PartGraph, chosen: np.ndarray, part: int) -> int:
    """The change in weight from adding or removing one part. It looks two ties deep."""
    saving = 0
    for slot in slots(graph.partners_of, part):
        partner = graph.partners_of.targets[slot]
        if has(chosen, partner):
            forgone = _best_saving(graph, chosen, partner, part)
            saving = max(saving, _saving(graph, part, slot) - forgone)
    cost = graph.weights[part] - saving
    return -cost if has(chosen, part) else cost


@inner_kernel
def flip_and_price(graph: PartGraph, chosen: np.ndarray, parts: np.ndarray) -> int:
    """Flips the parts, and returns the change in weight as `flip_cost` estimates it."""
    cost = 0
    for part in parts:
        cost += flip_cost(graph, chosen, part)
        flip(chosen, part)
    return cost


@inline_kernel
def _best_saving(graph: PartGraph, chosen: np.ndarray, part: int, without: int) -> int:
    saving = 0
    for slot in slots(graph.partners_of, part):
        partner = graph.partners_of.targets[slot]
        if partner != without and has(chosen, partner):
            saving = max(saving, _saving(graph, part, slot))
    return saving


@kernel
def write_errors(
    graph: PartGraph,
    corrections: np.ndarray,
    reweights: Reweights,
    pairing: Pairing,
    place_errors: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Fills each shot's set of errors: a tie for each pair, and the part itself for the rest."""
    for shot in range(len(corrections)):
        use_weights(graph, reweights, shot)
        weigh(graph, corrections[shot], pairing)
        for part in pairing.members[: list_members(corrections[shot], pairing.members)]:
            single = pairing.mates[part] == SINGLE
            place = part if single else len(graph.weights) + pairing.ties[part]
            include(errors[shot], place_errors[place])


def weights_of_sets(graph: PartGraph, sets: np.ndarray) -> np.ndarray:
    weights = np.zeros(len(sets), np.int64)
    _weigh_each(graph, sets, new_pairing(graph), weights)
    return weights


@kernel
def _weigh_each(graph: PartGraph, sets: np.ndarray, pairing: Pairing, weights: np.ndarray) -> None:
    for shot in range(len(sets)):
        weights[shot] = weigh(graph, sets[shot], pairing)
