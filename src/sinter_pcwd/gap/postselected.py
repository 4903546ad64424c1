"""Gaps on the condition that some postselected observables were predicted correctly.

Failure modes that flip one of those are then ruled out, unless several cancel on them. In
distillation only such combinations are left. So the probability of each sum of the shot's failure
modes is tracked, one mode after another.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.jit import allocating_kernel
from sinter_pcwd.model.error_model import column_keys

# A *state* is a linear hash of some flips: the postselected ones in the upper half of a word, and
# those of the question in the lower half.
LOWER_HALF = 2**32 - 1
MAX_STATES = 1024  # Up to ten observables need no more.
NEGLIGIBLE = 1e-6  # A state that can add no more than this share to the failures is dropped.


class FailureModes(NamedTuple):
    """Independent ways in which predictions can be wrong, any number for each shot."""

    shots: np.ndarray
    odds: np.ndarray
    flips: np.ndarray  # Sets of observables.

    @classmethod
    def joined(cls, lists: list["FailureModes"]) -> "FailureModes":
        return cls(*map(np.concatenate, zip(*lists, strict=True)))


def postselected_gaps(
    modes: FailureModes, shots: int, questions: sp.csr_matrix, postselected: np.ndarray
) -> np.ndarray:
    """(shots, questions). `postselected` is a mask of the observables."""
    gaps, (owners, observables) = np.empty((shots, questions.shape[0])), bits.entries(modes.flips)
    hashes = column_keys(len(postselected)).view(np.int64)
    odds = modes.odds.clip(max=1)  # A gap is never negative.
    for number, asked in enumerate(questions.toarray()):
        own = hashes & np.where(postselected, ~LOWER_HALF, asked * LOWER_HALF)
        keys = np.zeros(len(odds), np.int64)
        np.bitwise_xor.at(keys, owners, own[observables])
        order = np.lexsort((keys, -odds, modes.shots))  # The likeliest come first.
        order = order[(keys[order] != 0) & (odds[order] > 0)]
        starts = modes.shots[order].searchsorted(np.arange(shots + 1))
        gaps[:, number] = _gaps(starts, keys[order], (odds / (1 + odds))[order])
    return gaps


@allocating_kernel
def _gaps(starts: np.ndarray, keys: np.ndarray, chances: np.ndarray) -> np.ndarray:
    gaps = np.empty(len(starts) - 1)
    for shot in range(len(gaps)):
        own = slice(starts[shot], starts[shot + 1])
        gaps[shot] = _gap(keys[own], chances[own])
    return gaps


@allocating_kernel
def _gap(keys: np.ndarray, chances: np.ndarray) -> float:
    """Whatever a dropped state could have added to the failures is counted as a failure."""
    masses, dropped = {0: 1.0}, 0.0
    for mode in range(len(keys)):
        masses = _with_mode(masses, keys[mode], chances[mode])
        # A state that postselection rejects needs a further mode to pass.
        dropped += _prune(masses, min(chances[mode + 1 :].sum(), 1.0))
    return np.log(masses[0]) - np.log(_failure_probability(masses) + dropped)


@allocating_kernel
def _with_mode(masses: dict[int, float], key: int, chance: float) -> dict[int, float]:
    after = {0: 0.0}
    for state, mass in masses.items():
        after[state] = after.get(state, 0.0) + mass * (1 - chance)
        after[state ^ key] = after.get(state ^ key, 0.0) + mass * chance
    return after


@allocating_kernel
def _prune(masses: dict[int, float], further: float) -> float:
    """Returns a bound on what the dropped states would have added to the failures."""
    bounds = [(m * (further if s & ~LOWER_HALF else 1.0), s) for s, m in masses.items() if s]
    least, dropped = NEGLIGIBLE * _failure_probability(masses), 0.0
    if len(bounds) > MAX_STATES:
        least = max(least, np.sort(np.array([bound for bound, _ in bounds]))[-MAX_STATES - 1])
    for bound, state in bounds:
        if bound <= least:
            dropped += bound
            del masses[state]
    return dropped


@allocating_kernel
def _failure_probability(masses: dict[int, float]) -> float:
    """The probability of passing with a wrong answer."""
    total = 0.0
    for state, mass in masses.items():
        if 0 < state <= LOWER_HALF:
            total += mass
    return total
