"""The *envelope* of a loss: Pauli errors in the lossless circuit that can do all that it does.

A controlled gate does nothing to its partner if the lost qubit is in the +1 state of its role,
such as |0> for a control. So taking the gates out is like resetting that qubit to such a state,
at the loss and again whenever its role changes. A random Pauli error covers each reset. See
arXiv:2603.04156.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import stim

from sinter_pcwd.readout.operations import (
    PAULIS,
    Feedback,
    Gate,
    Loss,
    LossCheck,
    Measurement,
    Observable,
    Operation,
    Randomization,
    Rotation,
    roles,
)

NEGATIVE = 4  # Added to a Pauli operator.
NO_STATE = 0


def with_depolarized_partners(operations: list[Operation]) -> list[Operation]:
    """With the errors that a leaked qubit gives to the other qubits of its gates."""
    if not any(isinstance(own, Loss) and own.is_leakage for own in operations):
        return operations
    result: list[Operation] = []
    for operation in operations:
        result.append(operation)
        for qubits in _interacting(operation):
            result += _of_each_other(qubits, only_if_leaked=True)
    return result


def with_envelope(operations: list[Operation], num_qubits: int) -> list[Operation]:
    """With the envelope's errors, apart from those at the loss itself and of lost results."""
    if not any(isinstance(own, Loss) for own in operations):
        return operations
    # By qubit: the signed operator in whose +1 state it is taken to be, if it is lost.
    states = np.full(num_qubits, NO_STATE)
    return [own for operation in operations for own in _covered(operation, states)]


def _covered(operation: Operation, states: np.ndarray) -> Iterator[Operation]:
    match operation:
        case Gate(name, qubits) if qubits.shape[1] == 1:
            states[qubits] = _turned(name)[states[qubits]]
            yield operation
        case Gate(name, qubits) if needed := roles(name):
            yield from _of_themselves(qubits[states[qubits] != needed])
            states[qubits] = needed
            yield operation
        case Gate() | Rotation():
            # No state makes these do nothing. The error that undoes one can be on all its qubits.
            yield operation
            for qubits in _interacting(operation):
                yield from _of_themselves(qubits.ravel())
                yield from _of_each_other(qubits, only_if_leaked=False)
                states[qubits] = NO_STATE
        case Measurement(products):
            is_joint = np.repeat(np.diff(products.starts) > 1, np.diff(products.starts))
            yield from _of_themselves(products.qubits[is_joint])
            states[products.qubits] = NO_STATE
            yield operation
        case Feedback(_, products):
            is_turned = states[products.qubits] % NEGATIVE != products.paulis
            states[products.qubits[is_turned]] = NO_STATE
            yield operation
        case LossCheck(qubits):
            yield from _of_themselves(qubits)
            yield operation
        case Observable(product=product):
            yield from _of_themselves(product.qubits)
            states[product.qubits] = NO_STATE
            yield operation
        case _:
            yield operation


def _interacting(operation: Operation) -> list[np.ndarray]:
    """Rows of the qubits that one gate acts on, unless it acts on single qubits."""
    match operation:
        case Gate(_, qubits) if qubits.shape[1] > 1:
            return [qubits]
        case Rotation(product):
            return [product.qubits[None]]
    return []


def _of_themselves(qubits: np.ndarray) -> list[Randomization]:
    return [Randomization(qubits, qubits, False)] if len(qubits) else []


def _of_each_other(rows: np.ndarray, *, only_if_leaked: bool) -> list[Randomization]:
    shifted = (np.roll(rows, shift, axis=1).ravel() for shift in range(1, rows.shape[1]))
    return [Randomization(rows.ravel(), causes, only_if_leaked) for causes in shifted]


@cache
def _turned(name: str) -> np.ndarray:
    """By state: the one that a gate on one qubit makes of it."""
    table, tableau = np.full(2 * NEGATIVE, NO_STATE), stim.gate_data(name).tableau
    for letter in "XYZ":
        image = str(tableau(stim.PauliString(letter)))
        table[PAULIS[letter]] = PAULIS[image[1]] + NEGATIVE * (image[0] == "-")
        table[PAULIS[letter] + NEGATIVE] = table[PAULIS[letter]] ^ NEGATIVE
    return table
