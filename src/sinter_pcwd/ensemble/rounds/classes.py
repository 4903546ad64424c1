"""The lightest correction found in each logical class, and the verdict between the classes."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel

MAX_CLASSES = 8
MAX_SEEN = 128  # So many distinct corrections count toward the probability of their classes.
VACANT = 2**62
FINGERPRINT, CLASS, WEIGHT = range(3)


class BestByClass(NamedTuple):
    """One row for each class, lightest first."""

    chosen: np.ndarray
    weights: np.ndarray  # VACANT for a free row.
    classes: np.ndarray
    seen: np.ndarray  # One row for each distinct correction that a BP run proposed.
    num_seen: np.ndarray


def new_best(jobs: int, words: int) -> BestByClass:
    """Those of many jobs, stacked."""
    return BestByClass(
        chosen=np.zeros((jobs, MAX_CLASSES, words), np.int64),
        weights=np.full((jobs, MAX_CLASSES), VACANT),
        classes=np.zeros((jobs, MAX_CLASSES), np.int64),
        seen=np.empty((jobs, MAX_SEEN, 3), np.int64),
        num_seen=np.zeros((jobs, 1), np.int64),
    )


@inline_kernel
def best_of(stack: BestByClass, job: int) -> BestByClass:
    chosen, weights, classes = stack.chosen[job], stack.weights[job], stack.classes[job]
    return BestByClass(chosen, weights, classes, stack.seen[job], stack.num_seen[job])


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
        entry = best.seen[best.num_seen[0]]
        entry[FINGERPRINT], entry[CLASS], entry[WEIGHT] = fingerprint, key, weight
        best.num_seen[0] += 1


@inline_kernel
def row_for(best: BestByClass, key: int) -> int:
    """The row of this class, or else the first free one, or else the last."""
    for row in range(MAX_CLASSES):
        if best.weights[row] == VACANT or best.classes[row] == key:
            return row
    return MAX_CLASSES - 1


@inline_kernel
def promote(best: BestByClass, row: int) -> None:
    while row and best.weights[row] < best.weights[row - 1]:
        _swap(best.weights, row)
        _swap(best.classes, row)
        for word in range(best.chosen.shape[1]):
            _swap(best.chosen[:, word], row)
        row -= 1


@inline_kernel
def _swap(values: np.ndarray, row: int) -> None:
    values[row - 1], values[row] = values[row], values[row - 1]


@inner_kernel
def likeliest_class(best: BestByClass, distance: int) -> tuple[int, float]:
    """The row of the likeliest class, and its log odds against all others that were found.

    To keep the full distance, an answer that weighs less than `distance` yields to none heavier.
    """
    if best.weights[1] == VACANT:
        return 0, math.inf
    winner, most, others, lightest = 0, 0.0, 0.0, best.weights[0]
    for row in range(MAX_CLASSES):
        if best.weights[row] != VACANT:
            mass = _probability_mass(best, row)
            eligible = best.weights[row] == lightest or lightest >= distance
            if eligible and mass > most * (1 + 1e-9):  # Rounding must not decide a draw.
                winner, most, mass = row, mass, most
            others += mass
    if others == 0:  # Too small for a float.
        return 0, (best.weights[1] - best.weights[0]) / WEIGHT_UNIT
    return winner, math.log(most) - math.log(others)


@inline_kernel
def _probability_mass(best: BestByClass, row: int) -> float:
    """Sums over the class's distinct corrections, relative to the lightest of all."""
    lightest = best.weights[0]
    mass = math.exp((lightest - best.weights[row]) / WEIGHT_UNIT)
    own = fingerprint_of(best.chosen[row])
    for index in range(best.num_seen[0]):
        entry = best.seen[index]
        if entry[CLASS] == best.classes[row] and entry[FINGERPRINT] != own:
            mass += math.exp((lightest - entry[WEIGHT]) / WEIGHT_UNIT)
    return mass
