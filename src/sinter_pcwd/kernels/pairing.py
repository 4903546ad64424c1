"""The weight of a set of components, given that two correlated components cost less than their
sum."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import flip, has, include, list_members
from sinter_pcwd.kernels.graph import ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel
from sinter_pcwd.kernels.reweights import Reweights, use_weights

SINGLE = -1


class Pairing(NamedTuple):
    members: np.ndarray
    mates: np.ndarray  # By component: the component that it is paired with, or SINGLE.
    y_errors: np.ndarray  # By paired component: the slot of its Y error.


def new_pairing(graph: ComponentGraph) -> Pairing:
    return Pairing(*np.zeros((3, len(graph.weights)), np.int32))


@inner_kernel
def weigh(graph: ComponentGraph, chosen: np.ndarray, pairing: Pairing) -> int:
    """Pairs the chosen components greedily, and returns the weight of the errors that result."""
    count = list_members(chosen, pairing.members)
    weight = 0
    for component in pairing.members[:count]:
        pairing.mates[component] = SINGLE
        weight += graph.weights[component]
    for component in pairing.members[:count]:
        seeker = component if pairing.mates[component] == SINGLE else SINGLE
        while seeker != SINGLE:
            gain, seeker = _take_best_partner(graph, chosen, pairing, seeker)
            weight -= gain
    return weight


@inline_kernel
def _take_best_partner(
    graph: ComponentGraph, chosen: np.ndarray, pairing: Pairing, component: int
) -> tuple[int, int]:
    """Returns the weight saved, and the component that lost its mate, if any."""
    best_gain, best_slot = 0, int64(0)
    for slot in slots(graph.partners_of, component):
        partner = graph.partners_of.targets[slot]
        if has(chosen, partner):
            gain = _saving(graph, component, slot)
            if pairing.mates[partner] != SINGLE:
                gain -= _saving(graph, partner, pairing.y_errors[partner])
            if gain > best_gain:
                best_gain, best_slot = gain, int64(slot)
    if best_gain == 0:
        return 0, SINGLE
    partner = graph.partners_of.targets[best_slot]
    displaced = pairing.mates[partner]
    if displaced != SINGLE:
        pairing.mates[displaced] = SINGLE
    pairing.mates[component], pairing.mates[partner] = partner, component
    pairing.y_errors[component] = best_slot
    for slot in slots(graph.partners_of, partner):
        if graph.partners_of.targets[slot] == component:
            pairing.y_errors[partner] = slot
    return best_gain, displaced


@inline_kernel
def _saving(graph: ComponentGraph, component: int, slot: int) -> int:
    """How much lighter a Y error is than both its components."""
    partner = graph.partners_of.targets[slot]
    return graph.weights[component] + graph.weights[partner] - graph.y_weights[slot]


@inline_kernel
def flip_cost(graph: ComponentGraph, chosen: np.ndarray, component: int) -> int:
    """The change in weight from adding or removing one component. It looks two Y errors deep."""
    saving = 0
    for slot in slots(graph.partners_of, component):
        partner = graph.partners_of.targets[slot]
        if has(chosen, partner):
            forgone = _best_saving(graph, chosen, partner, component)
            saving = max(saving, _saving(graph, component, slot) - forgone)
    cost = graph.weights[component] - saving
    return -cost if has(chosen, component) else cost


@inner_kernel
def flip_and_price(graph: ComponentGraph, chosen: np.ndarray, components: np.ndarray) -> int:
    """Flips the components, and returns the change in weight as `flip_cost` estimates it."""
    cost = 0
    for component in components:
        cost += flip_cost(graph, chosen, component)
        flip(chosen, component)
    return cost


@inline_kernel
def _best_saving(graph: ComponentGraph, chosen: np.ndarray, component: int, without: int) -> int:
    saving = 0
    for slot in slots(graph.partners_of, component):
        partner = graph.partners_of.targets[slot]
        if partner != without and has(chosen, partner):
            saving = max(saving, _saving(graph, component, slot))
    return saving


@kernel
def write_errors(
    graph: ComponentGraph,
    corrections: np.ndarray,
    reweights: Reweights,
    pairing: Pairing,
    place_errors: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Fills each shot's set of errors: a Y error for each pair, and the component itself for the
    rest."""
    for shot in range(len(corrections)):
        use_weights(graph, reweights, shot)
        weigh(graph, corrections[shot], pairing)
        for component in pairing.members[: list_members(corrections[shot], pairing.members)]:
            single = pairing.mates[component] == SINGLE
            place = component if single else len(graph.weights) + pairing.y_errors[component]
            include(errors[shot], place_errors[place])


def weights_of_sets(graph: ComponentGraph, sets: np.ndarray) -> np.ndarray:
    weights = np.zeros(len(sets), np.int64)
    _weigh_each(graph, sets, new_pairing(graph), weights)
    return weights


@kernel
def _weigh_each(
    graph: ComponentGraph, sets: np.ndarray, pairing: Pairing, weights: np.ndarray
) -> None:
    for shot in range(len(sets)):
        weights[shot] = weigh(graph, sets[shot], pairing)
