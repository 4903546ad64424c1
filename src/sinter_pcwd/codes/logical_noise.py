"""Pauli noise on logical qubits, as chains of correlated errors on their patches."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import stim

FIRST, CHAINED = "E", "ELSE_CORRELATED_ERROR"
FLIPS = {"X_ERROR": "X", "Y_ERROR": "Y", "Z_ERROR": "Z"}
DEPOLARIZING = "DEPOLARIZE1", "DEPOLARIZE2"
CHANNELS = *FLIPS, *DEPOLARIZING, "PAULI_CHANNEL_1", "PAULI_CHANNEL_2", FIRST, CHAINED


class LogicalError(NamedTuple):
    name: str  # FIRST, or CHAINED if it happens only where no earlier one of its chain has.
    probability: float
    paulis: tuple[tuple[str, int], ...]  # Each with its logical qubit.
    tag: str

    def line(self, data_qubits: Callable[[int], Sequence[int]]) -> str:
        """A logical Pauli operator is that operator on every data qubit of the patch."""
        targets = (f"{pauli}{q}" for pauli, qubit in self.paulis for q in data_qubits(qubit))
        return f"{self.name}{self.tag}({self.probability!r}) {' '.join(targets)}"


def logical_errors(
    name: str, chances: list[float], targets: list[stim.GateTarget], tag: str
) -> Iterator[LogicalError]:
    """Of one application of a channel."""
    if name in (FIRST, CHAINED):
        yield LogicalError(name, chances[0], tuple((t.pauli_type, t.value) for t in targets), tag)
        return
    qubits = [target.value for target in targets]
    words = [FLIPS[name]] if name in FLIPS else list(product("IXYZ", repeat=len(qubits)))[1:]
    outcomes = [tuple(f for f in zip(word, qubits, strict=True) if f[0] != "I") for word in words]
    if name in DEPOLARIZING:
        # Independent errors give just this channel, and Stim's model then needs no approximation.
        bias = 1 - chances[0] * (len(words) + 1) / len(words)
        if bias >= 0:
            each = (1 - bias ** (2 / (len(words) + 1))) / 2
            yield from (LogicalError(FIRST, each, paulis, tag) for paulis in outcomes if each)
            return
        chances = [chances[0] / len(words)] * len(words)
    link, left = FIRST, 1.0
    for chance, paulis in zip(chances, outcomes, strict=True):
        if chance:
            yield LogicalError(link, chance / max(left, chance), paulis, tag)
            link, left = CHAINED, left - chance
