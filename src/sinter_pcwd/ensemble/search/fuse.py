"""Fusion of valid corrections into the lightest one found for each logical class.

Two valid corrections differ by cycles. Each connected piece of the difference can be taken or
left on its own, so one correction gains from every place where another did better.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.rivals.pricing import Scoring, class_of
from sinter_pcwd.ensemble.search.champions import (
    MAX_CLASSES,
    VACANT,
    Champions,
    fingerprint_of,
    place_for,
    promote,
    record,
    was_seen,
)
from sinter_pcwd.kernels.bits import copy, empty_sets, flip_all, has, list_members, lowest_bit
from sinter_pcwd.kernels.graph import PartGraph, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, spliced_kernel
from sinter_pcwd.kernels.pairing import Pairing, flip_and_price, new_pairing, weigh
from sinter_pcwd.kernels.pieces import take_piece


class Fusion(NamedTuple):
    """Scratch space."""

    pairing: Pairing
    sets: np.ndarray  # A difference, a trial, a rival and the logical pieces.
    parts: np.ndarray  # The pieces of a difference, and a logical one.


def new_fusion(graph: PartGraph) -> Fusion:
    count = len(graph.weights)
    return Fusion(new_pairing(graph), empty_sets(4, count), np.empty((2, count), np.uint32))


@inner_kernel
def fuse(scoring: Scoring, candidate: np.ndarray, champions: Champions, fusion: Fusion) -> None:
    """Lets the champions learn from one more valid correction."""
    fingerprint = fingerprint_of(candidate)
    if was_seen(champions, fingerprint):
        return
    key, weight = assess(scoring, candidate, fusion)
    record(champions, fingerprint, key, weight)
    if champions.weights[0] != VACANT:
        logical_pieces = _improve(scoring, int64(0), candidate, champions, fusion)
        if logical_pieces == 0 and weight >= champions.weights[0]:
            return
        _try_logical_pieces(scoring, candidate, champions, fusion)
    _offer(scoring, candidate, key, weight, champions, fusion)


@inner_kernel
def assess(scoring: Scoring, correction: np.ndarray, fusion: Fusion) -> tuple[int, int]:
    """Its class and its weight."""
    count = list_members(correction, fusion.parts[0])
    key = class_of(fusion.parts[0][:count], scoring)
    return key, weigh(scoring.graph, correction, fusion.pairing)


@spliced_kernel
def _try_logical_pieces(
    scoring: Scoring, candidate: np.ndarray, champions: Champions, fusion: Fusion
) -> None:
    """Adds each class-changing piece, alone, to the best correction, and offers the result."""
    rival, logical = fusion.sets[2], fusion.sets[3]
    _write_difference(candidate, champions.chosen[0], logical)
    for index in range(len(logical)):
        while logical[index]:
            seed = 64 * index + lowest_bit(logical[index])
            end = take_piece(scoring.graph, logical, seed, fusion.parts[1], int64(0))
            piece = fusion.parts[1][:end]
            change = class_of(piece, scoring)
            if change:
                copy(champions.chosen[0], rival)
                flip_all(rival, piece)
                weight = weigh(scoring.graph, rival, fusion.pairing)
                _offer(scoring, rival, champions.classes[0] ^ change, weight, champions, fusion)
                _try_on_runners_up(scoring, piece, change, champions, fusion)


@spliced_kernel
def _try_on_runners_up(
    scoring: Scoring, piece: np.ndarray, change: int, champions: Champions, fusion: Fusion
) -> None:
    """The two halves of a Y logical pay only together, and may come from different members."""
    rival = fusion.sets[2]
    for place in range(1, MAX_CLASSES):
        if (
            champions.weights[place] != VACANT
            and champions.classes[place] ^ change != champions.classes[0]
        ):
            copy(champions.chosen[place], rival)
            if _flip_if_lighter(scoring.graph, rival, piece):
                weight = weigh(scoring.graph, rival, fusion.pairing)
                _offer(scoring, rival, champions.classes[place] ^ change, weight, champions, fusion)


@inner_kernel
def _offer(
    scoring: Scoring,
    candidate: np.ndarray,
    key: int,
    weight: int,
    champions: Champions,
    fusion: Fusion,
) -> None:
    """Fuses the candidate into the champion of its class, or else enters it as one."""
    place = place_for(champions, key)
    if champions.weights[place] != VACANT and champions.classes[place] == key:
        _improve(scoring, place, candidate, champions, fusion)
    if weight < champions.weights[place]:
        copy(candidate, champions.chosen[place])
        champions.weights[place], champions.classes[place] = weight, key
    promote(champions, place)


@inner_kernel
def _improve(
    scoring: Scoring, place: int, candidate: np.ndarray, champions: Champions, fusion: Fusion
) -> int:
    """Gives a champion each lighter piece that keeps its class. Counts those that do not."""
    difference, trial = fusion.sets[0], fusion.sets[1]
    copy(champions.chosen[place], trial)
    _write_difference(candidate, trial, difference)
    taken = logical = 0
    for index in range(len(difference)):
        while difference[index]:
            seed = 64 * index + lowest_bit(difference[index])
            counts = _try_tied_pieces(scoring, seed, difference, trial, fusion)
            taken, logical = taken + counts[0], logical + counts[1]
    # Pieces are judged by an estimate, so check the sum.
    weight = weigh(scoring.graph, trial, fusion.pairing) if taken else VACANT
    if weight < champions.weights[place]:
        copy(trial, champions.chosen[place])
        champions.weights[place] = weight
    return logical


@spliced_kernel
def _try_tied_pieces(
    scoring: Scoring, seed: int, difference: np.ndarray, trial: np.ndarray, fusion: Fusion
) -> tuple[int, int]:
    """Tries the seed's piece and those tied to it: each alone, then all the refused together.

    Returns how many were taken, and how many were logical.
    """
    graph, parts = scoring.graph, fusion.parts[0]
    taken = logical = refused = 0
    kept = scanned = int64(0)
    while seed >= 0:
        end = take_piece(graph, difference, seed, parts, kept)
        if class_of(parts[kept:end], scoring):
            logical += 1
        elif _flip_if_lighter(graph, trial, parts[kept:end]):
            taken += 1
        else:
            kept, refused = end, refused + 1
        seed = -1
        while scanned < kept and seed < 0:
            seed = _partner_within(graph, parts[scanned], difference)
            scanned += seed < 0
    if refused > 1:
        taken += _flip_if_lighter(graph, trial, parts[:kept])
    return taken, logical


@inline_kernel
def _partner_within(graph: PartGraph, part: int, parts: np.ndarray) -> int:
    for slot in slots(graph.partners_of, part):
        if has(parts, graph.partners_of.targets[slot]):
            return int(graph.partners_of.targets[slot])
    return -1


@inline_kernel
def _flip_if_lighter(graph: PartGraph, chosen: np.ndarray, piece: np.ndarray) -> bool:
    cost = flip_and_price(graph, chosen, piece)
    if cost >= 0:
        flip_all(chosen, piece)
    return cost < 0


@inline_kernel
def _write_difference(first: np.ndarray, second: np.ndarray, difference: np.ndarray) -> None:
    for word in range(len(first)):
        difference[word] = first[word] ^ second[word]
