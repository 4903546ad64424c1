"""Replaces two errors of a correction by their sum, where that is one lighter error.

Message passing often settles on two common errors in place of a rare one. The class stays, but a
complement is then priced against a better answer.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import flip, list_members
from sinter_pcwd.kernels.graph import ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.pairing import SINGLE, Pairing
from sinter_pcwd.kernels.table import ABSENT, look_up, table_of
from sinter_pcwd.model.error_model import Errors, row_keys

MERGED = -2  # As a mate: it has been replaced.


class Sums(NamedTuple):
    """The errors are the components, and then the Y errors."""

    keys: np.ndarray  # Of its detectors and its class.
    table: np.ndarray
    y_errors: np.ndarray  # Rows of a component and its slot of `partners_of`.


def sums_of(components: Errors, class_keys: np.ndarray, graph: ComponentGraph) -> Sums:
    keys, (starts, partners) = (
        row_keys(components.detectors).view(np.int64) ^ class_keys,
        graph.partners_of,
    )
    owners = np.repeat(np.arange(len(keys)), np.diff(starts))
    own = np.flatnonzero(owners < partners)
    keys = np.r_[keys, keys[owners[own]] ^ keys[partners[own]]]
    return Sums(keys, table_of(keys), np.c_[owners[own], own].astype(np.int32))


@inner_kernel
def merge_neighbours(
    graph: ComponentGraph,
    sums: Sums,
    chosen: np.ndarray,
    pairing: Pairing,
    holders: np.ndarray,
    changes: np.ndarray,
) -> bool:
    """Flips the set `changes` where `chosen` should change, whose pairing must be current.

    `holders` is scratch space by detector, which is all SINGLE before and after.
    """
    members, merged = pairing.members[: list_members(chosen, pairing.members)], False
    for number, component in enumerate(members):
        if number:  # The halves of a broad error need not touch, but are seldom far apart.
            merged |= _try_sum(
                graph, sums, int64(members[number - 1]), int64(component), pairing, changes
            )
        for slot in slots(graph.detectors_of, component):
            detector = graph.detectors_of.targets[slot]
            if holders[detector] != SINGLE:
                merged |= _try_sum(
                    graph, sums, int64(holders[detector]), int64(component), pairing, changes
                )
            holders[detector] = component
    for component in members:
        for slot in slots(graph.detectors_of, component):
            holders[graph.detectors_of.targets[slot]] = SINGLE
    return merged


@inline_kernel
def _try_sum(
    graph: ComponentGraph, sums: Sums, one: int, other: int, pairing: Pairing, changes: np.ndarray
) -> bool:
    """Of the errors to which these two components belong."""
    if MERGED in (pairing.mates[one], pairing.mates[other]) or pairing.mates[one] == other:
        return False
    first, second = _error_of(graph, sums, one, pairing), _error_of(graph, sums, other, pairing)
    error, count = look_up(sums.table, sums.keys, first[0] ^ second[0]), len(graph.weights)
    if error == ABSENT:
        return False
    weight = (
        graph.weights[error] if error < count else graph.y_weights[sums.y_errors[error - count, 1]]
    )
    if weight >= first[1] + second[1]:
        return False
    for component in (one, other, int64(pairing.mates[one]), int64(pairing.mates[other])):
        if component != SINGLE:
            flip(changes, component)
            pairing.mates[component] = MERGED
    flip(changes, error if error < count else sums.y_errors[error - count, 0])
    if error >= count:
        flip(changes, graph.partners_of.targets[sums.y_errors[error - count, 1]])
    return True


@inline_kernel
def _error_of(
    graph: ComponentGraph, sums: Sums, component: int, pairing: Pairing
) -> tuple[int, int]:
    """Its key and its weight."""
    mate = pairing.mates[component]
    if mate == SINGLE:
        return sums.keys[component], graph.weights[component]
    return sums.keys[component] ^ sums.keys[mate], graph.y_weights[pairing.y_errors[component]]
