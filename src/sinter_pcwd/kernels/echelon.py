"""Gaussian elimination over GF(2), one column at a time, on a growing set of rows.

A *vector* is a (2, words) array: a set of rows, and the set of pivots that were added to it.
A pivot is named by its highest row, so a column with a new row needs no elimination at all.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.bits import flip, highest_bit
from sinter_pcwd.kernels.jit import inline_kernel

ROWS, PIVOTS = 0, 1
SPANNED = -1


class Echelon(NamedTuple):
    vectors: np.ndarray  # By pivot.
    lengths: np.ndarray  # By pivot: the words in use when it was stored. 0 for no pivot.


def new_echelon(words: int) -> Echelon:
    return Echelon(np.empty((64 * words, 2, words), np.int64), np.zeros(64 * words, np.int32))


@inline_kernel
def reduce(echelon: Echelon, vector: np.ndarray, words: int) -> int:
    """Adds pivots to the vector until its highest row has none. Returns that row, or SPANNED."""
    for index in range(words - 1, -1, -1):
        while vector[ROWS, index]:
            row = 64 * index + highest_bit(vector[ROWS, index])
            if echelon.lengths[row] == 0:
                return row
            for word in range(echelon.lengths[row]):
                vector[ROWS, word] ^= echelon.vectors[row, ROWS, word]
                vector[PIVOTS, word] ^= echelon.vectors[row, PIVOTS, word]
    return SPANNED


@inline_kernel
def store_pivot(echelon: Echelon, vector: np.ndarray, words: int, row: int) -> None:
    flip(vector[PIVOTS], row)
    echelon.lengths[row] = words
    for word in range(words):
        echelon.vectors[row, ROWS, word] = vector[ROWS, word]
        echelon.vectors[row, PIVOTS, word] = vector[PIVOTS, word]
