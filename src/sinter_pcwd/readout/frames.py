"""Kernels that move the Pauli frames of many shots at once, with one bit a shot in each row."""

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel, unsigned
from sinter_pcwd.readout.operations import X, Z

# The rows that each qubit has. A leaked qubit is absent too.
X_PART, Z_PART, ABSENT, LEAKED = range(4)
ALL_SHOTS = -1


@inline_kernel
def random_word(seed: np.ndarray) -> int:
    """SplitMix64. NumPy's generators take longer to enter a kernel than most of these run."""
    seed[0] += np.uint64(0x9E3779B97F4A7C15)
    word = seed[0]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int64(word ^ (word >> np.uint64(31)))


@inline_kernel
def _uniform(seed: np.ndarray) -> float:
    """Above 0, and at most 1."""
    return ((unsigned(random_word(seed)) >> unsigned(11)) + unsigned(1)) / 2.0**53


@inline_kernel
def _next_hit(place: int, probability: float, seed: np.ndarray) -> int:
    """Skips the trials that miss, so that rare noise costs little."""
    if probability == 0:
        return 2**62
    return place + 1 + int64(min(np.log(_uniform(seed)) / np.log1p(-probability), 2.0**61))


@inline_kernel
def _apply_pauli(state: np.ndarray, qubit: int, pauli: int, word: int, shots: int) -> None:
    state[qubit, X_PART, word] ^= shots & -(pauli & 1)
    state[qubit, Z_PART, word] ^= shots & -(pauli >> 1)


@inline_kernel
def _anticommuting(state: np.ndarray, qubit: int, pauli: int, word: int) -> int:
    x, z = state[qubit, X_PART, word], state[qubit, Z_PART, word]
    return (x & -(pauli >> 1)) ^ (z & -(pauli & 1))


@kernel
def apply_one_qubit_gate(
    state: np.ndarray, qubits: np.ndarray, images: np.ndarray, with_signs: bool
) -> None:
    """Signs are for a gate that maps X and Z to X and Z: it is then I or H, and a Pauli gate."""
    for qubit in qubits[:, 0]:
        for word in range(state.shape[2]):
            x, z = state[qubit, X_PART, word], state[qubit, Z_PART, word]
            state[qubit, X_PART, word] = state[qubit, Z_PART, word] = 0
            _apply_pauli(state, qubit, images[0, 0], word, x ^ -(with_signs * images[1, 1]))
            _apply_pauli(state, qubit, images[1, 0], word, z ^ -(with_signs * images[0, 1]))


@kernel
def apply_two_qubit_gate(
    state: np.ndarray, pairs: np.ndarray, images: np.ndarray, skips_absent: bool
) -> None:
    for row in range(len(pairs)):
        first, second = pairs[row, 0], pairs[row, 1]
        for generator in range(4):
            # The spare qubit collects what each generator adds.
            qubit, part = (first, second)[generator >> 1], generator & 1
            for side in range(2):
                change = images[generator, side] ^ ((1 << part) * (side == generator >> 1))
                for word in range(state.shape[2] * (change != 0)):
                    _apply_pauli(
                        state, len(state) - 1 - side, change, word, state[qubit, part, word]
                    )
        for word in range(state.shape[2]):
            absent = state[first, ABSENT, word] | state[second, ABSENT, word]
            present = ~absent if skips_absent else ALL_SHOTS
            for part in (X_PART, Z_PART):
                state[first, part, word] ^= state[-1, part, word] & present
                state[second, part, word] ^= state[-2, part, word] & present
                state[-1, part, word] = state[-2, part, word] = 0


@kernel
def read_product(
    state: np.ndarray, qubits: np.ndarray, paulis: np.ndarray, row: np.ndarray
) -> None:
    """Toggles the shots whose frame anticommutes with the product."""
    for factor in range(len(qubits)):
        for word in range(len(row)):
            row[word] ^= _anticommuting(state, qubits[factor], paulis[factor], word)


@kernel
def apply_product(
    state: np.ndarray, qubits: np.ndarray, paulis: np.ndarray, shots: np.ndarray
) -> None:
    for factor in range(len(qubits)):
        for word in range(len(shots)):
            _apply_pauli(state, qubits[factor], paulis[factor], word, shots[word])


@kernel
def apply_feedback(
    state: np.ndarray, qubits: np.ndarray, paulis: np.ndarray, flips: np.ndarray, rows: np.ndarray
) -> None:
    for number in range(len(qubits)):
        for word in range(state.shape[2]):
            _apply_pauli(state, qubits[number], paulis[number], word, flips[rows[number], word])


@kernel
def measure(
    state: np.ndarray,
    starts: np.ndarray,
    qubits: np.ndarray,
    paulis: np.ndarray,
    flips: np.ndarray,
    lost: np.ndarray,
    skips_absent: bool,
    seed: np.ndarray,
) -> None:
    for result in range(len(starts) - 1):
        factors = range(starts[result], starts[result + 1])
        for word in range(state.shape[2]):
            flipped = absent = int64(0)
            for factor in factors:
                flipped ^= _anticommuting(state, qubits[factor], paulis[factor], word)
                absent |= state[qubits[factor], ABSENT, word]
            flips[result, word], lost[result, word] = flipped ^ absent & random_word(seed), absent
            # The state is now an eigenstate, so this changes nothing but later random results.
            shots = random_word(seed) & (~absent if skips_absent else ALL_SHOTS)
            for factor in factors:
                _apply_pauli(state, qubits[factor], paulis[factor], word, shots)


@kernel
def reset(state: np.ndarray, qubits: np.ndarray, paulis: np.ndarray, seed: np.ndarray) -> None:
    for number, qubit in enumerate(qubits):
        for word in range(state.shape[2]):
            for part in range(4):
                state[qubit, part, word] = 0
            _apply_pauli(state, qubit, paulis[number], word, random_word(seed))


@kernel
def randomize(
    state: np.ndarray, qubits: np.ndarray, causes: np.ndarray, condition: int, seed: np.ndarray
) -> None:
    """In the shots in which the cause has that row set."""
    for number, qubit in enumerate(qubits):
        for word, shots in enumerate(state[causes[number], condition]):
            _apply_pauli(state, qubit, X, word, shots & random_word(seed))
            _apply_pauli(state, qubit, Z, word, shots & random_word(seed))


@kernel
def apply_channel(
    state: np.ndarray,
    qubits: np.ndarray,
    outcomes: np.ndarray,
    chances: np.ndarray,
    heralds: np.ndarray,
    seed: np.ndarray,
) -> None:
    """`heralds` has a row for each row of qubits, or none."""
    total, shots = min(chances.sum(), 1.0), 64 * state.shape[2]
    place = _next_hit(int64(-1), total, seed)
    while place < len(qubits) * shots:
        row, shot = divmod(place, shots)
        outcome, left = 0, total * _uniform(seed) - chances[0]
        while left > 0 and outcome + 1 < len(chances):
            outcome += 1
            left -= chances[outcome]
        for side in range(qubits.shape[1]):
            _apply_pauli(
                state, qubits[row, side], outcomes[outcome, side], shot >> 6, 1 << shot % 64
            )
        if len(heralds):
            bits.flip(heralds[row], shot)
        place = _next_hit(place, total, seed)


@kernel
def lose(
    state: np.ndarray, qubits: np.ndarray, probability: float, is_leakage: bool, seed: np.ndarray
) -> None:
    """A leaked qubit can still be lost, but a lost one cannot leak."""
    place, shots = _next_hit(int64(-1), probability, seed), 64 * state.shape[2]
    while place < len(qubits) * shots:
        row, shot = divmod(place, shots)
        word, bit = shot >> 6, 1 << shot % 64
        for qubit in qubits[row]:
            if is_leakage:
                state[qubit, LEAKED, word] |= bit & ~state[qubit, ABSENT, word]
            else:
                state[qubit, LEAKED, word] &= ~bit
            state[qubit, ABSENT, word] |= bit
            _apply_pauli(state, qubit, random_word(seed) & 3, word, bit)
        place = _next_hit(place, probability, seed)


@kernel
def flip_at_random(rows: np.ndarray, probability: float, seed: np.ndarray) -> None:
    place, shots = _next_hit(int64(-1), probability, seed), 64 * rows.shape[1]
    while place < len(rows) * shots:
        bits.flip(rows[place // shots], place % shots)
        place = _next_hit(place, probability, seed)


@kernel
def add_parities(targets_of: Adjacency, rows: np.ndarray, parities: np.ndarray) -> None:
    """Adds each row to the parities that hold it."""
    for row in range(len(rows)):
        for slot in slots(targets_of, row):
            for word in range(rows.shape[1]):
                parities[targets_of.targets[slot], word] ^= rows[row, word]


@kernel
def write_by_shot(rows: np.ndarray, table: np.ndarray) -> None:
    """Into a table of zeros, (shots, rows)."""
    for word in range(rows.shape[1]):
        for row in range(len(rows)):
            left = rows[row, word]
            while left:
                shot = 64 * word + bits.lowest_bit(left)
                if shot < len(table):
                    table[shot, row] = True
                left &= left - 1
