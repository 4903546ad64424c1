"""The lightest correction found in each logical class, and the verdict between the classes."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel

MAX_CLASSES = 8
VACANT = 2**62
FINGERPRINT, CLASS, WEIGHT = range(3)


class Champions(NamedTuple):
    """One row a class, lightest first."""

    chosen: np.ndarray
    weights: np.ndarray  # VACANT for a free place.
    classes: np.ndarray
    seen: np.ndarray  # One row for each distinct correction that a member proposed.
    num_seen: np.ndarray


def new_champions(shots: int, words: int, max_seen: int) -> Champions:
    """Those of many shots, stacked."""
    return Champions(
        chosen=np.zeros((shots, MAX_CLASSES, words), np.int64),
        weights=np.full((shots, MAX_CLASSES), VACANT),
        classes=np.zeros((shots, MAX_CLASSES), np.int64),
        seen=np.empty((shots, max_seen, 3), np.int64),
        num_seen=np.zeros((shots, 1), np.int64),
    )


@inline_kernel
def champions_of(stack: Champions, shot: int) -> Champions:
    chosen, weights, classes, seen, num_seen = stack
    return Champions(chosen[shot], weights[shot], classes[shot], seen[shot], num_seen[shot])


@inline_kernel
def fingerprint_of(chosen: np.ndarray) -> int:
    state = 0
    for word in chosen:
        state = (state ^ word) * 0x2545F4914F6CDD1D + 1
        state ^= (state >> 32) & 0xFFFFFFFF
    return state


@inline_kernel
def was_seen(champions: Champions, fingerprint: int) -> bool:
    return fingerprint in champions.seen[: champions.num_seen[0], FINGERPRINT]


@inline_kernel
def record(champions: Champions, fingerprint: int, key: int, weight: int) -> None:
    if champions.num_seen[0] < len(champions.seen):
        row = champions.seen[champions.num_seen[0]]
        row[FINGERPRINT], row[CLASS], row[WEIGHT] = fingerprint, key, weight
        champions.num_seen[0] += 1


@inline_kernel
def place_for(champions: Champions, key: int) -> int:
    """The place of this class, or else the first free one, or else the last."""
    for place in range(MAX_CLASSES):
        if champions.weights[place] == VACANT or champions.classes[place] == key:
            return place
    return MAX_CLASSES - 1


@inline_kernel
def promote(champions: Champions, place: int) -> None:
    while place and champions.weights[place] < champions.weights[place - 1]:
        _swap(champions.weights, place)
        _swap(champions.classes, place)
        for word in range(champions.chosen.shape[1]):
            _swap(champions.chosen[:, word], place)
        place -= 1


@inline_kernel
def _swap(values: np.ndarray, place: int) -> None:
    values[place - 1], values[place] = values[place], values[place - 1]


@inner_kernel
def verdict(champions: Champions, distance: int) -> tuple[int, float]:
    """The place of the likeliest class, and its log odds against all others that were found.

    To keep the full distance, an answer that weighs less than `distance` yields to none heavier.
    """
    if champions.weights[1] == VACANT:
        return 0, math.inf
    winner, most, others, lightest = 0, 0.0, 0.0, champions.weights[0]
    for place in range(MAX_CLASSES):
        if champions.weights[place] != VACANT:
            mass = _probability_mass(champions, place)
            eligible = champions.weights[place] == lightest or lightest >= distance
            if eligible and mass > most * (1 + 1e-9):  # Rounding must not decide a draw.
                winner, most, mass = place, mass, most
            others += mass
    if others == 0:  # Too small for a float.
        return 0, (champions.weights[1] - champions.weights[0]) / WEIGHT_UNIT
    return winner, math.log(most) - math.log(others)


@inline_kernel
def _probability_mass(champions: Champions, place: int) -> float:
    """Sums over the class's distinct corrections, relative to the lightest of all."""
    lightest = champions.weights[0]
    mass = math.exp((lightest - champions.weights[place]) / WEIGHT_UNIT)
    own = fingerprint_of(champions.chosen[place])
    for index in range(champions.num_seen[0]):
        row = champions.seen[index]
        if row[CLASS] == champions.classes[place] and row[FINGERPRINT] != own:
            mass += math.exp((lightest - row[WEIGHT]) / WEIGHT_UNIT)
    return mass
