"""A hash table that finds the number of a 64-bit fingerprint."""

import numpy as np

from sinter_pcwd.kernels.jit import inline_kernel, kernel

ABSENT = -1


def table_of(keys: np.ndarray) -> np.ndarray:
    table = np.full(4 << len(keys).bit_length(), ABSENT, np.int32)
    _fill(table, keys)
    return table


@kernel
def _fill(table: np.ndarray, keys: np.ndarray) -> None:
    for number, key in enumerate(keys):
        table[_slot_of(table, keys, key)] = number


@inline_kernel
def look_up(table: np.ndarray, keys: np.ndarray, key: int) -> int:
    return table[_slot_of(table, keys, key)]


@inline_kernel
def _slot_of(table: np.ndarray, keys: np.ndarray, key: int) -> int:
    slot = key & (len(table) - 1)
    while table[slot] != ABSENT and keys[table[slot]] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot
