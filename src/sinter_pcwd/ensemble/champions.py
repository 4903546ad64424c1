"""The lightest correction found in each logical class, and the verdict between the classes."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import empty_sets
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


def new_champions(num_parts: int, max_members: int) -> Champions:
    return Champions(
        chosen=empty_sets(MAX_CLASSES, num_parts),
        weights=np.zeros(MAX_CLASSES, np.int64),
        classes=np.zeros(MAX_CLASSES, np.int64),
        seen=np.zeros((max_members, 3), np.int64),
        num_seen=np.zeros(1, np.int64),
    )


@inline_kernel
def forget(champions: Champions) -> None:
    champions.num_seen[0] = 0
    for place in range(MAX_CLASSES):
        champions.weights[place] = VACANT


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
def verdict(champions: Champions) -> tuple[int, float]:
    """The place of the likeliest class, and the weight gap from it to the best other, in nats."""
    if champions.weights[1] == VACANT:
        return 0, math.inf
    winner, most = 0, 0.0
    for place in range(MAX_CLASSES):
        if champions.weights[place] != VACANT:
            mass = _probability_mass(champions, place)
            if mass > most * (1 + 1e-9):  # Rounding must not decide a draw.
                winner, most = place, mass
    if winner:
        return winner, 0.0
    return 0, (champions.weights[1] - champions.weights[0]) / WEIGHT_UNIT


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
