"""Takes the recorded values of lost results out of detection events.

Events do not show which value was recorded. But all events that differ only in such values have
one *reduced* form, which Gaussian elimination finds. So no answer depends on those values.
"""

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, slots
from sinter_pcwd.kernels.jit import allocating_kernel, inline_kernel, int64
from sinter_pcwd.model.heralds import NONE


def reduced(
    detectors_of: Adjacency,
    labels_of: Adjacency,
    lost: np.ndarray,
    syndromes: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Also returns sets of `size`: the sum of the labels of the results whose values it changed.
    Those may be their observables, or their errors."""
    syndromes, labels = syndromes.copy(), bits.empty_sets(len(lost), size)
    _reduce(detectors_of, labels_of, lost, syndromes, labels)
    return syndromes, labels


@allocating_kernel
def _reduce(
    detectors_of: Adjacency,
    labels_of: Adjacency,
    lost: np.ndarray,
    syndromes: np.ndarray,
    labels: np.ndarray,
) -> None:
    """A row of the basis is stored at the place that its lowest detector has in `rows_at`: the
    number of its words from that detector's on, those words, and then its labels."""
    rows_at = np.full(64 * syndromes.shape[1], NONE, np.int64)
    row, row_labels = np.zeros(syndromes.shape[1], np.int64), np.zeros(labels.shape[1], np.int64)
    stored, pivots = np.empty(1024, np.int64), np.empty(lost.shape[1], np.int64)
    for shot in range(len(lost)):
        count = used = int64(0)
        for result in range(lost.shape[1]):
            if not lost[shot, result]:
                continue
            low, high = _load(detectors_of, result, row)
            bits.clear(row_labels)
            _load(labels_of, result, row_labels)
            while low < high:
                pivot = 64 * low + bits.lowest_bit(row[low])
                if row[low] == 0:
                    low += 1
                elif rows_at[pivot] != NONE:
                    high = max(high, _add_row(stored, rows_at[pivot], low, row, row_labels))
                else:
                    while used + 1 + high - low + len(row_labels) > len(stored):
                        stored = np.concatenate((stored, stored))
                    rows_at[pivot], pivots[count], count = used, pivot, count + 1
                    used = _store(stored, used, row[low:high], row_labels)
                    break
        for pivot in np.sort(pivots[:count]):
            if bits.has(syndromes[shot], pivot):
                _add_row(stored, rows_at[pivot], pivot >> 6, syndromes[shot], labels[shot])
            rows_at[pivot] = NONE


@inline_kernel
def _load(lists: Adjacency, owner: int, row: np.ndarray) -> tuple[int, int]:
    """Returns the range of the words that it has set."""
    low, high = len(row), int64(0)
    for slot in slots(lists, owner):
        member = int64(lists.targets[slot])
        bits.flip(row, member)
        low, high = min(low, member >> 6), max(high, (member >> 6) + 1)
    return low, high


@inline_kernel
def _store(stored: np.ndarray, start: int, words: np.ndarray, labels: np.ndarray) -> int:
    """Clears the words, and returns where the row ends."""
    stored[start], middle = len(words), start + 1 + len(words)
    bits.copy(words, stored[start + 1 : middle])
    bits.copy(labels, stored[middle:])
    bits.clear(words)
    return middle + len(labels)


@inline_kernel
def _add_row(stored: np.ndarray, start: int, low: int, row: np.ndarray, labels: np.ndarray) -> int:
    """Returns the end of the words that it has changed."""
    length = stored[start]
    for word in range(length):
        row[low + word] ^= stored[start + 1 + word]
    for word in range(len(labels)):
        labels[word] ^= stored[start + 1 + length + word]
    return low + length
