"""The values of X and Z on each qubit of a Clifford circuit, as sums of symbols.

A symbol below 0 is a random bit, and any other is a result. Signs are left out. Transversal gates
act alike on a patch's logical operators, on the two checks of each face, and on each data qubit, so
this follows any of the three.
"""

from collections.abc import Container
from itertools import count

OTHER = {"X": "Z", "Z": "X"}


class Values:
    def __init__(self, *, random: bool = True) -> None:
        """Qubits start in |0>. Without `random` nothing is left to chance, as in a Pauli frame."""
        self._sums: dict[tuple[int, str], set[int]] = {}
        self._bits = count(-1, -1) if random else None

    def reset(self, qubit: int, basis: str) -> None:
        self._sums[qubit, basis] = set()
        self.forget(qubit, OTHER[basis])

    def forget(self, qubit: int, basis: str) -> None:
        self._sums[qubit, basis] = set() if self._bits is None else {next(self._bits)}

    def keep(self, qubits: Container[int]) -> None:
        """Drops the others, whose next use must be a reset. That keeps `compare` quick."""
        self._sums = {key: symbols for key, symbols in self._sums.items() if key[0] in qubits}

    def add(self, qubit: int, basis: str, symbols: set[int]) -> None:
        self._sums[qubit, basis] = self.of(qubit, basis) ^ symbols

    def apply(self, gate: str, qubits: tuple[int, ...]) -> None:
        first, last = qubits[0], qubits[-1]
        if gate == "H":
            x, z = self.of(first, "X"), self.of(first, "Z")
            self._sums[first, "X"], self._sums[first, "Z"] = z, x
        elif gate in ("S", "S_DAG"):
            self.add(first, "X", self.of(first, "Z"))
        elif gate in ("SQRT_X", "SQRT_X_DAG"):
            self.add(first, "Z", self.of(first, "X"))
        elif gate == "CX":
            self.add(first, "X", self.of(last, "X"))
            self.add(last, "Z", self.of(first, "Z"))
        elif gate == "CZ":
            self.add(first, "X", self.of(last, "Z"))
            self.add(last, "X", self.of(first, "Z"))

    def compare(self, qubit: int, basis: str, result: int) -> set[int] | None:
        """Notes a result, and returns those that must sum to 0 with it; None if it was random."""
        parity = self.of(qubit, basis) ^ {result}
        if (bit := min(parity)) < 0:
            for key, symbols in self._sums.items():
                if bit in symbols:
                    self._sums[key] = symbols ^ parity
        self._sums[qubit, basis] = {result}
        return None if bit < 0 else parity

    def of(self, qubit: int, basis: str) -> set[int]:
        if (qubit, basis) not in self._sums:
            self.reset(qubit, "Z")
        return self._sums[qubit, basis]
