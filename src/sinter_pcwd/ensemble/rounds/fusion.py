"""Fusion of valid corrections into the lightest one found for each logical class.

Two valid corrections differ by cycles. Each connected piece of the difference can be taken or
left on its own, so one correction gains wherever another did better.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.logicals.complement import Scoring, class_of
from sinter_pcwd.ensemble.rounds.classes import (
    MAX_CLASSES,
    VACANT,
    BestByClass,
    fingerprint_of,
    promote,
    record,
    row_for,
    was_seen,
)
from sinter_pcwd.kernels.bits import copy, empty_sets, flip_all, has, list_members, lowest_bit
from sinter_pcwd.kernels.graph import ComponentGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64
from sinter_pcwd.kernels.pairing import Pairing, flip_and_price, new_pairing, weigh
from sinter_pcwd.kernels.pieces import take_piece


class Fusion(NamedTuple):
    """Scratch space."""

    pairing: Pairing
    sets: np.ndarray  # A difference, a trial, a complement and the logical pieces.
    components: np.ndarray  # The pieces of a difference, and a logical one.


def new_fusion(graph: ComponentGraph) -> Fusion:
    count = len(graph.weights)
    return Fusion(new_pairing(graph), empty_sets(4, count), np.empty((2, count), np.uint32))


@inner_kernel
def fuse(scoring: Scoring, candidate: np.ndarray, best: BestByClass, fusion: Fusion) -> None:
    """Lets the best corrections learn from one more valid correction."""
    fingerprint = fingerprint_of(candidate)
    if was_seen(best, fingerprint):
        return
    key, weight = class_and_weight(scoring, candidate, fusion)
    record(best, fingerprint, key, weight)
    if best.weights[0] != VACANT:
        logical_pieces = _improve(scoring, int64(0), candidate, best, fusion)
        if logical_pieces == 0 and weight >= best.weights[0]:
            return
        _try_logical_pieces(scoring, candidate, best, fusion)
    _offer(scoring, candidate, key, weight, best, fusion)


@inner_kernel
def class_and_weight(scoring: Scoring, correction: np.ndarray, fusion: Fusion) -> tuple[int, int]:
    count = list_members(correction, fusion.components[0])
    key = class_of(fusion.components[0][:count], scoring.class_keys)
    return key, weigh(scoring.graph, correction, fusion.pairing)


@inline_kernel
def _try_logical_pieces(
    scoring: Scoring, candidate: np.ndarray, best: BestByClass, fusion: Fusion
) -> None:
    """Adds each class-changing piece, alone, to the best correction, and offers the result."""
    complement, logical = fusion.sets[2], fusion.sets[3]
    _write_difference(candidate, best.chosen[0], logical)
    for index in range(len(logical)):
        while logical[index]:
            seed = 64 * index + lowest_bit(logical[index])
            end = take_piece(scoring.graph, logical, seed, fusion.components[1], int64(0))
            piece = fusion.components[1][:end]
            change = class_of(piece, scoring.class_keys)
            if change:
                copy(best.chosen[0], complement)
                flip_all(complement, piece)
                weight = weigh(scoring.graph, complement, fusion.pairing)
                _offer(scoring, complement, best.classes[0] ^ change, weight, best, fusion)
                _try_on_runners_up(scoring, piece, change, best, fusion)


@inline_kernel
def _try_on_runners_up(
    scoring: Scoring, piece: np.ndarray, change: int, best: BestByClass, fusion: Fusion
) -> None:
    """The two halves of a Y logical pay only together, and may come from different BP runs."""
    complement = fusion.sets[2]
    for row in range(1, MAX_CLASSES):
        if best.weights[row] != VACANT and best.classes[row] ^ change != best.classes[0]:
            copy(best.chosen[row], complement)
            if _flip_if_lighter(scoring.graph, complement, piece):
                weight = weigh(scoring.graph, complement, fusion.pairing)
                _offer(scoring, complement, best.classes[row] ^ change, weight, best, fusion)


@inner_kernel
def _offer(
    scoring: Scoring,
    candidate: np.ndarray,
    key: int,
    weight: int,
    best: BestByClass,
    fusion: Fusion,
) -> None:
    """Fuses the candidate into the best correction of its class, or else enters it as one."""
    row = row_for(best, key)
    if best.weights[row] != VACANT and best.classes[row] == key:
        _improve(scoring, row, candidate, best, fusion)
    if weight < best.weights[row]:
        copy(candidate, best.chosen[row])
        best.weights[row], best.classes[row] = weight, key
    promote(best, row)


@inner_kernel
def _improve(
    scoring: Scoring, row: int, candidate: np.ndarray, best: BestByClass, fusion: Fusion
) -> int:
    """Gives a best correction each lighter piece that keeps its class. Counts those that do not."""
    difference, trial = fusion.sets[0], fusion.sets[1]
    copy(best.chosen[row], trial)
    _write_difference(candidate, trial, difference)
    taken = logical = 0
    for index in range(len(difference)):
        while difference[index]:
            seed = 64 * index + lowest_bit(difference[index])
            counts = _try_correlated_pieces(scoring, seed, difference, trial, fusion)
            taken, logical = taken + counts[0], logical + counts[1]
    # Pieces are judged by an estimate, so check the sum.
    weight = weigh(scoring.graph, trial, fusion.pairing) if taken else VACANT
    if weight < best.weights[row]:
        copy(trial, best.chosen[row])
        best.weights[row] = weight
    return logical


@inline_kernel
def _try_correlated_pieces(
    scoring: Scoring, seed: int, difference: np.ndarray, trial: np.ndarray, fusion: Fusion
) -> tuple[int, int]:
    """Tries the seed's piece and those correlated to it: each alone, then all the refused together.

    Returns how many were taken, and how many were logical.
    """
    graph, components = scoring.graph, fusion.components[0]
    taken = logical = refused = 0
    kept = scanned = int64(0)
    while seed >= 0:
        end = take_piece(graph, difference, seed, components, kept)
        if class_of(components[kept:end], scoring.class_keys):
            logical += 1
        elif _flip_if_lighter(graph, trial, components[kept:end]):
            taken += 1
        else:
            kept, refused = end, refused + 1
        seed = -1
        while scanned < kept and seed < 0:
            seed = _partner_within(graph, components[scanned], difference)
            scanned += seed < 0
    if refused > 1:
        taken += _flip_if_lighter(graph, trial, components[:kept])
    return taken, logical


@inline_kernel
def _partner_within(graph: ComponentGraph, component: int, components: np.ndarray) -> int:
    for slot in slots(graph.partners_of, component):
        if has(components, graph.partners_of.targets[slot]):
            return int(graph.partners_of.targets[slot])
    return -1


@inline_kernel
def _flip_if_lighter(graph: ComponentGraph, chosen: np.ndarray, piece: np.ndarray) -> bool:
    cost = flip_and_price(graph, chosen, piece)
    if cost >= 0:
        flip_all(chosen, piece)
    return cost < 0


@inline_kernel
def _write_difference(first: np.ndarray, second: np.ndarray, difference: np.ndarray) -> None:
    for word in range(len(first)):
        difference[word] = first[word] ^ second[word]
