"""The lightest correction found in each logical class, and the verdict between the classes."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel

MAX_CLASSES = 8
VACANT = 2**62
FINGERPRINT, CLASS, WEIGHT = range(3)


class BestByClass(NamedTuple):
    """One row a class, lightest first."""

    chosen: np.ndarray
    weights: np.ndarray  # VACANT for a free rank.
    classes: np.ndarray
    seen: np.ndarray  # One row for each distinct correction that a BP run proposed.
    num_seen: np.ndarray


def new_best(shots: int, words: int, max_seen: int) -> BestByClass:
    """Those of many shots, stacked."""
    return BestByClass(
        chosen=np.zeros((shots, MAX_CLASSES, words), np.int64),
        weights=np.full((shots, MAX_CLASSES), VACANT),
        classes=np.zeros((shots, MAX_CLASSES), np.int64),
        seen=np.empty((shots, max_seen, 3), np.int64),
        num_seen=np.zeros((shots, 1), np.int64),
    )


@inline_kernel
def best_of(stack: BestByClass, shot: int) -> BestByClass:
    chosen, weights, classes, seen, num_seen = stack
    return BestByClass(chosen[shot], weights[shot], classes[shot], seen[shot], num_seen[shot])


@inline_kernel
def fingerprint_of(chosen: np.ndarray) -> int:
    state = 0
    for word in chosen:
        state = (state ^ word) * 0x2545F4914F6CDD1D + 1
        state ^= (state >> 32) & 0xFFFFFFFF
    return state


@inline_kernel
def was_seen(best: BestByClass, fingerprint: int) -> bool:
    return fingerprint in best.seen[: best.num_seen[0], FINGERPRINT]


@inline_kernel
def record(best: BestByClass, fingerprint: int, key: int, weight: int) -> None:
    if best.num_seen[0] < len(best.seen):
        row = best.seen[best.num_seen[0]]
        row[FINGERPRINT], row[CLASS], row[WEIGHT] = fingerprint, key, weight
        best.num_seen[0] += 1


@inline_kernel
def rank_for(best: BestByClass, key: int) -> int:
    """The rank of this class, or else the first free one, or else the last."""
    for rank in range(MAX_CLASSES):
        if best.weights[rank] == VACANT or best.classes[rank] == key:
            return rank
    return MAX_CLASSES - 1


@inline_kernel
def promote(best: BestByClass, rank: int) -> None:
    while rank and best.weights[rank] < best.weights[rank - 1]:
        _swap(best.weights, rank)
        _swap(best.classes, rank)
        for word in range(best.chosen.shape[1]):
            _swap(best.chosen[:, word], rank)
        rank -= 1


@inline_kernel
def _swap(values: np.ndarray, rank: int) -> None:
    values[rank - 1], values[rank] = values[rank], values[rank - 1]


@inner_kernel
def likeliest_class(best: BestByClass, distance: int) -> tuple[int, float]:
    """The rank of the likeliest class, and its log odds against all others that were found.

    To keep the full distance, an answer that weighs less than `distance` yields to none heavier.
    """
    if best.weights[1] == VACANT:
        return 0, math.inf
    winner, most, others, lightest = 0, 0.0, 0.0, best.weights[0]
    for rank in range(MAX_CLASSES):
        if best.weights[rank] != VACANT:
            mass = _probability_mass(best, rank)
            eligible = best.weights[rank] == lightest or lightest >= distance
            if eligible and mass > most * (1 + 1e-9):  # Rounding must not decide a draw.
                winner, most, mass = rank, mass, most
            others += mass
    if others == 0:  # Too small for a float.
        return 0, (best.weights[1] - best.weights[0]) / WEIGHT_UNIT
    return winner, math.log(most) - math.log(others)


@inline_kernel
def _probability_mass(best: BestByClass, rank: int) -> float:
    """Sums over the class's distinct corrections, relative to the lightest of all."""
    lightest = best.weights[0]
    mass = math.exp((lightest - best.weights[rank]) / WEIGHT_UNIT)
    own = fingerprint_of(best.chosen[rank])
    for index in range(best.num_seen[0]):
        row = best.seen[index]
        if row[CLASS] == best.classes[rank] and row[FINGERPRINT] != own:
            mass += math.exp((lightest - row[WEIGHT]) / WEIGHT_UNIT)
    return mass
