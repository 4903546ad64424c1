"""What a wrong result flips, and an error of the envelope, by one pass from the circuit's end."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.model.error_model import Errors, parity_matrix
from sinter_pcwd.readout.operations import (
    Detector,
    Feedback,
    Gate,
    Loss,
    Measurement,
    Observable,
    Operation,
    Randomization,
    Reset,
    Rotation,
    X,
    Y,
    Z,
    anticommute,
    conjugates,
    num_results,
)

# Detectors by their numbers, and observables by the complements of theirs, which are negative.
Effect = frozenset[int]
NOTHING: Effect = frozenset()
Factors = list[tuple[int, int]]


class Effects(NamedTuple):
    """Each distinct effect has a number, and number 0 flips nothing."""

    errors: Errors  # By number, with priors of 0.
    # By the position of each `Loss` and `Randomization`, then by qubit: those of X, Z and Y.
    of_paulis: dict[int, list[tuple[int, int, int]]]
    # By result: that of a wrong result, which feedback acts on,
    of_results: np.ndarray
    of_records: np.ndarray  # and of a value that was changed afterwards.


def find_effects(
    operations: list[Operation], num_qubits: int, num_detectors: int, num_observables: int
) -> Effects:
    walk = _BackwardWalk(num_qubits, sum(map(num_results, operations)), num_detectors)
    numbers: dict[tuple[int, ...], int] = {(): 0}

    def number_of(effect: Effect) -> int:
        return numbers.setdefault(tuple(sorted(effect)), len(numbers))

    of_paulis = {}
    for position in reversed(range(len(operations))):
        if isinstance(operation := operations[position], Loss | Randomization):
            of_paulis[position] = [
                (number_of(x), number_of(z), number_of(x ^ z))
                for x, z in map(walk.of_qubits.__getitem__, operation.qubits.ravel().tolist())
            ]
        else:
            walk.undo(operation)
    of_results = [
        number_of(own ^ fed) for own, fed in zip(walk.of_records, walk.of_feedback, strict=True)
    ]
    of_records = [number_of(own) for own in walk.of_records]
    errors = _as_errors(list(numbers), num_detectors, num_observables)
    return Effects(errors, of_paulis, np.array(of_results, int), np.array(of_records, int))


class _BackwardWalk:
    def __init__(self, num_qubits: int, num_results: int, num_detectors: int) -> None:
        self.of_qubits = [(NOTHING, NOTHING)] * num_qubits  # Of an X error here, and of a Z error.
        self.of_records, self.of_feedback = [NOTHING] * num_results, [NOTHING] * num_results
        self._results, self._detectors = num_results, num_detectors

    def undo(self, operation: Operation) -> None:
        """Moves from just after the operation to just before it."""
        self._results -= num_results(operation)
        match operation:
            case Gate(name, qubits):
                self._undo_gate(name, qubits.tolist())
            case Rotation(product):
                (factors,) = product.factors()
                self._add_to_anticommuting(factors, self._of_product(factors))
            case Reset(products):
                for qubit in products.qubits.tolist():
                    self.of_qubits[qubit] = NOTHING, NOTHING
            case Measurement(products):
                for result, factors in enumerate(products.factors(), self._results):
                    effect = self.of_records[result] ^ self.of_feedback[result]
                    self._add_to_anticommuting(factors, effect)
            case Feedback(lookbacks, products):
                for lookback, factors in zip(lookbacks.tolist(), products.factors(), strict=True):
                    self.of_feedback[self._results - lookback] ^= self._of_product(factors)
            case Detector(lookbacks):
                self._detectors -= 1
                for lookback in lookbacks:
                    self.of_records[self._results - lookback] ^= {self._detectors}
            case Observable(number, lookbacks, product):
                for lookback in lookbacks:
                    self.of_records[self._results - lookback] ^= {~number}
                self._add_to_anticommuting(product.factors()[0], frozenset([~number]))

    def _undo_gate(self, name: str, rows: list[list[int]]) -> None:
        images = conjugates(name)[:, :-1].tolist()
        for qubits in rows:
            before = [self._of_product(list(zip(qubits, own, strict=True))) for own in images]
            for side, qubit in enumerate(qubits):
                self.of_qubits[qubit] = before[2 * side], before[2 * side + 1]

    def _of_product(self, factors: Factors) -> Effect:
        effect = NOTHING
        for qubit, pauli in factors:
            if pauli:
                x, z = self.of_qubits[qubit]
                own = x ^ z if pauli == Y else x if pauli == X else z
                effect = effect ^ own if effect else own
        return effect

    def _add_to_anticommuting(self, factors: Factors, effect: Effect) -> None:
        for qubit, pauli in factors:
            x, z = self.of_qubits[qubit]
            self.of_qubits[qubit] = (
                x ^ effect if anticommute(pauli, X) else x,
                z ^ effect if anticommute(pauli, Z) else z,
            )


def _as_errors(effects: list[tuple[int, ...]], num_detectors: int, num_observables: int) -> Errors:
    members = np.fromiter((member for effect in effects for member in effect), np.int64)
    rows, count = np.repeat(np.arange(len(effects)), list(map(len, effects))), len(effects)
    is_detector = members >= 0
    return Errors(
        np.zeros(count),
        parity_matrix(rows[is_detector], members[is_detector], (count, num_detectors)),
        parity_matrix(rows[~is_detector], ~members[~is_detector], (count, num_observables)),
    )
