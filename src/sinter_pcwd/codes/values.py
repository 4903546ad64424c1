"""The values of X and Z on each qubit of a Clifford circuit, as sums of symbols.

A symbol below 0 is a random bit, and any other is a result. Signs are left out. Transversal gates
act alike on a patch's logical operators, on the two checks of each face, and on each data qubit, so
this follows any of the three.
"""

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

    def add(self, qubit: int, basis: str, symbols: set[int]) -> None:
        self._sums[qubit, basis] = self._sum(qubit, basis) ^ symbols

    def apply(self, gate: str, qubits: tuple[int, ...]) -> None:
        first, last = qubits[0], qubits[-1]
        if gate == "H":
            x, z = self._sum(first, "X"), self._sum(first, "Z")
            self._sums[first, "X"], self._sums[first, "Z"] = z, x
        elif gate in ("S", "S_DAG"):
            self.add(first, "X", self._sum(first, "Z"))
        elif gate == "CX":
            self.add(first, "X", self._sum(last, "X"))
            self.add(last, "Z", self._sum(first, "Z"))
        elif gate == "CZ":
            self.add(first, "X", self._sum(last, "Z"))
            self.add(last, "X", self._sum(first, "Z"))

    def read(self, qubit: int, basis: str) -> set[int]:
        """A measurement whose result stays a sum of symbols. It disturbs the other basis."""
        value = self._sum(qubit, basis)
        self.forget(qubit, OTHER[basis])
        return value

    def compare(self, qubit: int, basis: str, result: int) -> set[int] | None:
        """Notes a result, and returns those that must sum to 0 with it; None if it was random."""
        parity = self._sum(qubit, basis) ^ {result}
        if (bit := min(parity)) < 0:
            for key, symbols in self._sums.items():
                if bit in symbols:
                    self._sums[key] = symbols ^ parity
        self._sums[qubit, basis] = {result}
        return None if bit < 0 else parity

    def _sum(self, qubit: int, basis: str) -> set[int]:
        if (qubit, basis) not in self._sums:
            self.reset(qubit, "Z")
        return self._sums[qubit, basis]
