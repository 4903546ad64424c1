"""Pauli errors on the qubits of a code-capacity circuit, and what its detectors make of them.

An error is one byte a qubit: 0 for I, 1 for X, 2 for Z and 3 for Y.
"""

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.validation import require_integer


class PauliChannel:
    """The one layer of depolarizing noise in a circuit."""

    def __init__(self, circuit: stim.Circuit) -> None:
        flat = circuit.flattened()
        noisy = [i for i, instruction in enumerate(flat) if _is_noisy(instruction)]
        if len(noisy) != 1 or flat[noisy[0]].name != "DEPOLARIZE1":
            raise ValueError(
                "Pauli weights need a code-capacity circuit whose only noise is one DEPOLARIZE1 "
                "instruction, as memory_circuit(code, p=...) gives"
            )
        layer = flat[noisy[0]]
        qubits = [target.value for target in layer.targets_copy()]
        self.p: float = layer.gate_args_copy()[0]
        self.num_qubits = len(qubits)
        self._num_detectors = circuit.num_detectors
        self._responses = [_responses(flat, noisy[0], qubits, pauli) for pauli in "XZ"]

    def sample(self, shots: int, rng: np.random.Generator, weight: int | None = None) -> np.ndarray:
        """Errors as the channel makes them, or uniformly from those of one weight."""
        if weight is None:
            hit = rng.random((shots, self.num_qubits)) < self.p
        else:
            require_integer("weight", weight, 0, self.num_qubits)
            hit = rng.permuted(np.tile(np.arange(self.num_qubits) < weight, (shots, 1)), axis=1)
        return hit * rng.integers(1, 4, hit.shape, np.uint8)

    def measure(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Detection events and observable flips, one byte each."""
        flips = ((errors & 1) @ self._responses[0] + (errors >> 1) @ self._responses[1]) & 1
        return flips[:, : self._num_detectors], flips[:, self._num_detectors :]


def _is_noisy(instruction: stim.CircuitInstruction) -> bool:
    return stim.gate_data(instruction.name).is_noisy_gate and any(instruction.gate_args_copy())


def _responses(circuit: stim.Circuit, layer: int, qubits: list[int], pauli: str) -> sp.csr_matrix:
    """(qubits, detectors + observables): the effect of this Pauli on each qubit alone."""
    simulator = stim.FlipSimulator(
        batch_size=len(qubits), num_qubits=circuit.num_qubits, disable_stabilizer_randomization=True
    )
    simulator.do(circuit[:layer])
    for instance, qubit in enumerate(qubits):
        simulator.set_pauli_flip(pauli, qubit_index=qubit, instance_index=instance)
    simulator.do(circuit[layer + 1 :])
    flips = np.vstack([simulator.get_detector_flips(), simulator.get_observable_flips()])
    return sp.csr_matrix(flips.T, dtype=np.uint8)
