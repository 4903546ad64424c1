"""Replaces two errors of a correction by their sum, where that is one lighter error.

Message passing often settles on two common errors in place of a rare one. The class stays, but a
rival is then priced against a better answer.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import flip, list_members
from sinter_pcwd.kernels.graph import PartGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.pairing import SINGLE, Pairing
from sinter_pcwd.kernels.table import ABSENT, look_up, table_of
from sinter_pcwd.model.error_model import Errors, row_keys

MERGED = -2  # As a mate: it has been replaced.


class Sums(NamedTuple):
    """The errors are the parts, and then the ties."""

    keys: np.ndarray  # Of its detectors and its class.
    table: np.ndarray
    ties: np.ndarray  # Rows of a part and its slot of `partners_of`.


def sums_of(parts: Errors, class_keys: np.ndarray, graph: PartGraph) -> Sums:
    keys, (starts, partners) = (
        row_keys(parts.detectors).view(np.int64) ^ class_keys,
        graph.partners_of,
    )
    owners = np.repeat(np.arange(len(keys)), np.diff(starts))
    own = np.flatnonzero(owners < partners)
    keys = np.r_[keys, keys[owners[own]] ^ keys[partners[own]]]
    return Sums(keys, table_of(keys), np.c_[owners[own], own].astype(np.int32))


@inner_kernel
def merge_neighbours(
    graph: PartGraph,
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
    for number, part in enumerate(members):
        if number:  # The halves of a broad error need not touch, but are seldom far apart.
            merged |= _try_sum(
                graph, sums, int64(members[number - 1]), int64(part), pairing, changes
            )
        for slot in slots(graph.detectors_of, part):
            detector = graph.detectors_of.targets[slot]
            if holders[detector] != SINGLE:
                merged |= _try_sum(
                    graph, sums, int64(holders[detector]), int64(part), pairing, changes
                )
            holders[detector] = part
    for part in members:
        for slot in slots(graph.detectors_of, part):
            holders[graph.detectors_of.targets[slot]] = SINGLE
    return merged


@inline_kernel
def _try_sum(
    graph: PartGraph, sums: Sums, one: int, other: int, pairing: Pairing, changes: np.ndarray
) -> bool:
    """Of the errors to which these two parts belong."""
    if MERGED in (pairing.mates[one], pairing.mates[other]) or pairing.mates[one] == other:
        return False
    first, second = _error_of(graph, sums, one, pairing), _error_of(graph, sums, other, pairing)
    error, count = look_up(sums.table, sums.keys, first[0] ^ second[0]), len(graph.weights)
    if error == ABSENT:
        return False
    weight = (
        graph.weights[error] if error < count else graph.tie_weights[sums.ties[error - count, 1]]
    )
    if weight >= first[1] + second[1]:
        return False
    for part in (one, other, int64(pairing.mates[one]), int64(pairing.mates[other])):
        if part != SINGLE:
            flip(changes, part)
            pairing.mates[part] = MERGED
    flip(changes, error if error < count else sums.ties[error - count, 0])
    if error >= count:
        flip(changes, graph.partners_of.targets[sums.ties[error - count, 1]])
    return True


@inline_kernel
def _error_of(graph: PartGraph, sums: Sums, part: int, pairing: Pairing) -> tuple[int, int]:
    """Its key and its weight."""
    mate = pairing.mates[part]
    if mate == SINGLE:
        return sums.keys[part], graph.weights[part]
    return sums.keys[part] ^ sums.keys[mate], graph.tie_weights[pairing.ties[part]]
