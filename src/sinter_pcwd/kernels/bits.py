"""Sets of detectors or components as rows of 64-bit words, lowest bit first."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sinter_pcwd.kernels.jit import inline_kernel


def empty_sets(count: int, size: int) -> np.ndarray:
    # Words are signed, because Numba turns a mix of int64 and uint64 into floats.
    return np.zeros((count, -(-size // 64)), np.int64)


def from_bytes(packed: np.ndarray) -> np.ndarray:
    sets = empty_sets(len(packed), 8 * packed.shape[1])
    sets.view(np.uint8)[:, : packed.shape[1]] = packed
    return sets


def pack(bits: np.ndarray) -> np.ndarray:
    return from_bytes(np.packbits(bits, axis=1, bitorder="little"))


def unpack(sets: np.ndarray, size: int) -> np.ndarray:
    return np.unpackbits(sets.view(np.uint8), axis=1, count=size, bitorder="little")


@intrinsic
def lowest_bit(_: Any, word: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@intrinsic
def _leading_zeros(_: Any, word: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@intrinsic
def _ones(_: Any, word: Any = None) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@inline_kernel
def size_of(bits: np.ndarray) -> int:
    count = 0
    for word in bits:
        count += _ones(word)
    return count


@inline_kernel
def highest_bit(word: int) -> int:
    return 63 - _leading_zeros(word)


@inline_kernel
def has(bits: np.ndarray, index: int) -> bool:
    return (bits[np.uint64(index >> 6)] >> (index & 63)) & 1 != 0


@inline_kernel
def flip(bits: np.ndarray, index: int) -> None:
    bits[np.uint64(index >> 6)] ^= 1 << (index & 63)


@inline_kernel
def include(bits: np.ndarray, index: int) -> None:
    bits[np.uint64(index >> 6)] |= 1 << (index & 63)


@inline_kernel
def clear(bits: np.ndarray) -> None:
    for word in range(len(bits)):
        bits[word] = 0


@inline_kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@inline_kernel
def equal(first: np.ndarray, second: np.ndarray) -> bool:
    difference = 0
    for word in range(len(first)):
        difference |= first[word] ^ second[word]
    return difference == 0


@inline_kernel
def differences(first: np.ndarray, second: np.ndarray) -> int:
    count = 0
    for index in range(len(first)):
        word = first[index] ^ second[index]
        while word:
            word, count = word & (word - 1), count + 1
    return count


@inline_kernel
def is_empty(bits: np.ndarray) -> bool:
    union = 0
    for word in bits:
        union |= word
    return union == 0


@inline_kernel
def list_members(bits: np.ndarray, members: np.ndarray) -> int:
    """Writes the set's members in order, and returns their number."""
    count = 0
    for index in range(len(bits)):
        word = bits[index]
        while word:
            members[count] = 64 * index + lowest_bit(word)
            word &= word - 1
            count += 1
    return count


@inline_kernel
def flip_all(bits: np.ndarray, indices: np.ndarray) -> None:
    for index in indices:
        flip(bits, index)


def sizes(sets: np.ndarray) -> np.ndarray:
    return np.bitwise_count(sets.view(np.uint64)).sum(axis=-1, dtype=np.int64)


def entries(sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the number of each member, in order."""
    rows, words = np.nonzero(sets)
    which, places = np.nonzero(unpack(sets[rows, words][:, None], 64))
    return rows[which], 64 * words[which] + places


def flip_entries(sets: np.ndarray, rows: np.ndarray, members: np.ndarray) -> None:
    members = members.astype(np.int64)
    np.bitwise_xor.at(sets, (rows, members >> 6), 1 << (members & 63))


def has_entries(sets: np.ndarray, rows: np.ndarray, members: np.ndarray) -> np.ndarray:
    return sets[rows, members >> 6] >> (members & 63) & 1 == 1
