"""The working memory of a sweep."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.jit import inline_kernel, unsigned
from sinter_pcwd.likelihood.trellis import Trellis

TABLE_BITS = 8  # The guesses of so many detectors share a table.
RANKS = 2048  # Of the values, when the best states are chosen.


class Scratch(NamedTuple):
    """States that differ by an effect of the step form a *coset*, of four *candidates*."""

    states: np.ndarray  # (states, words)
    values: np.ndarray
    cosets: np.ndarray  # (states, words): the member of each in which the pivots are 0.
    candidates: np.ndarray  # Their values.
    candidate_bits: np.ndarray  # The same memory, as integers.
    parents: np.ndarray  # By candidate: the state that it was before the step.
    table: np.ndarray  # A hash table of the cosets.
    histogram: np.ndarray
    chances: np.ndarray  # (steps, 4): of each effect.
    guesses: np.ndarray  # By entry of `Trellis.detectors`: its factor after that step.
    factors: np.ndarray  # (tables, 2, patterns): 1 / guess before the step, and guess after it.
    patterns: np.ndarray  # (tables, 4): the detectors that each effect flips.
    opened: np.ndarray  # The slots of the fired detectors that open at the step.
    # One entry if a state is one word, and else two. Numba knows the length when it compiles, so
    # it makes a second kernel without loops over words, which is nearly twice as fast.
    word_marks: tuple[int, ...]
    least_guess: float  # So that the product over the detectors of one step is still a float.


def new_scratch(trellis: Trellis, states: int) -> Scratch:
    words, size = trellis.masks.shape[2], states + 2  # The anchor is extra, and so is a last write.
    touched, candidates = np.diff(trellis.touch_starts).max(initial=1), np.empty(4 * size)
    tables = -(-touched // TABLE_BITS)
    return Scratch(
        np.empty((size, words), np.int64),
        np.empty(size),
        np.empty((size, words), np.int64),
        candidates,
        candidates.view(np.int64),
        np.zeros(4 * size, np.int32),
        np.empty(8 << size.bit_length(), np.int32),
        np.empty(RANKS, np.int32),
        np.empty((trellis.num_steps, 4)),
        np.empty(len(trellis.detectors)),
        np.empty((tables, 2, 2**TABLE_BITS)),
        np.empty((tables, 4), np.int64),
        np.empty(words, np.int64),
        (0,) * min(words, 2),
        float(1e-200 ** (1 / touched)),
    )


@inline_kernel
def num_words(scratch: Scratch) -> int:
    return 1 if len(scratch.word_marks) == 1 else scratch.states.shape[1]


@inline_kernel
def coset_has(scratch: Scratch, coset: int, slot: int) -> int:
    word = 0 if len(scratch.word_marks) == 1 else slot >> 6
    return scratch.cosets[unsigned(coset), unsigned(word)] >> (slot & 63) & 1


@inline_kernel
def cosets_differ(scratch: Scratch, coset: int, other: int) -> bool:
    difference = 0
    for word in range(num_words(scratch)):
        difference |= scratch.cosets[unsigned(coset), word] ^ scratch.cosets[unsigned(other), word]
    return difference != 0
