"""Circuits with noise that `gen` does not write. The tests use them too."""

import numpy as np
import stim

from sinter_pcwd import memory_circuit, triangular_code


def with_noise(code, noise):
    """A code-capacity memory whose noise is these lines of Stim. `{all}` stands for all qubits."""
    noise = noise.format(all=" ".join(map(str, range(code.num_qubits))))
    lines = str(memory_circuit(code, p=0.1)).splitlines()
    return stim.Circuit("\n".join(noise if "DEPOLARIZE1" in line else line for line in lines))


def deformed(code, dominant, other, paulis=None):
    """Qubit q has a dominant Z, Y or X error, by `paulis[q]` or else by q mod 3."""
    paulis = np.arange(code.num_qubits) % 3 if paulis is None else paulis
    rates = np.where(np.eye(3, dtype=bool)[2 - paulis], dominant, other).tolist()
    return with_noise(code, "\n".join(f"PAULI_CHANNEL_1{(*r,)} {q}" for q, r in enumerate(rates)))


def erased_and_depolarized(code, erasure, p):
    qubits = " ".join(map(str, range(code.num_qubits)))
    text = str(memory_circuit(code, p=erasure, noise="erasure"))
    return stim.Circuit(text.replace("HERALDED", f"DEPOLARIZE1({p}) {qubits}\nHERALDED"))


def syndrome_circuit(distance, *, rounds, p, erasure=0):
    """A Z memory of the triangular code: an ancilla for each check, and noise on every step."""
    code = triangular_code(distance)
    supports = code.check_matrix.tolil().rows
    data, count = list(range(code.num_qubits)), len(supports)
    ancillas = [code.num_qubits + check for check in range(count)]
    circuit, last = stim.Circuit(), {}

    def detect(records, coordinates):
        targets = [stim.target_rec(record - circuit.num_measurements) for record in records]
        circuit.append("DETECTOR", targets, coordinates)

    def place(check, time, basis):
        return [*code.positions[check], time, 3 * (basis == "Z") + code.colours[check]]

    circuit.append("R", data)
    for time in range(rounds):
        circuit.append("DEPOLARIZE1", data, p)
        for qubit in data if erasure else []:
            circuit.append("HERALDED_ERASE", [qubit], erasure)
            detect([circuit.num_measurements - 1], [qubit, 0, time, -1])
        for basis in "XZ":
            circuit.append(f"R{basis}", ancillas)
            for ancilla, support in zip(ancillas, supports, strict=True):
                for qubit in support:
                    pair = [ancilla, qubit] if basis == "X" else [qubit, ancilla]
                    circuit.append("CX", pair)
                    circuit.append("DEPOLARIZE2", pair, p)
            circuit.append(f"M{basis}", ancillas, p)
            for check, record in enumerate(range(circuit.num_measurements)[-count:]):
                if time or basis == "Z":
                    detect([record, *last.get((basis, check), [])], place(check, time, basis))
                last[basis, check] = [record]
    circuit.append("M", data, p)
    first = circuit.num_measurements - len(data)
    for check, support in enumerate(supports):
        detect([first + q for q in support] + last["Z", check], place(check, rounds, "Z"))
    logical = [stim.target_rec(int(q) - len(data)) for q in np.flatnonzero(code.logicals[0])]
    circuit.append("OBSERVABLE_INCLUDE", logical, 0)
    return circuit
