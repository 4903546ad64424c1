"""Circuits with noise that `gen` does not write. The tests use them too."""

import itertools

import numpy as np
import stim

from sinter_pcwd import memory_circuit, superdense_circuit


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


def uneven(circuit, rng, sigma=1):
    """Each gate's noise times a log-normal factor of its own."""
    result = stim.Circuit()
    for step in circuit.flattened():
        if stim.gate_data(step.name).is_noisy_gate and step.gate_args_copy():
            for targets in step.target_groups():
                p = min(step.gate_args_copy()[0] * rng.lognormal(0, sigma), 0.4)
                result.append(step.name, targets, p)
        else:
            result.append(step)
    return result


def scaled(circuit, factor):
    result = stim.Circuit()
    for step in circuit.flattened():
        own = factor if stim.gate_data(step.name).is_noisy_gate else 1
        result.append(step.name, step.targets_copy(), [own * p for p in step.gate_args_copy()])
    return result


def erased_circuit(distance, *, rounds, p, erasure):
    """A superdense memory in which each qubit may also be erased once a round."""
    source, result = (
        superdense_circuit(distance, p=p, noise="uniform", rounds=rounds),
        stim.Circuit(),
    )
    qubits, times, fresh = range(source.num_qubits), [], False
    for step in source.flattened():
        if step.name == "CX" and fresh:
            for qubit in qubits:
                result.append("HERALDED_ERASE", [qubit], erasure)
                result.append("DETECTOR", [stim.target_rec(-1)], [qubit, 0, len(times), -1])
        fresh = step.name == "R" or (fresh and step.name != "CX")
        targets = step.targets_copy()
        if step.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):  # Heralds have joined the record.
            targets = [stim.target_rec(times[t.value] - result.num_measurements) for t in targets]
        elif step.name in ("M", "MX"):
            times += range(result.num_measurements, result.num_measurements + len(targets))
        result.append(step.name, targets, step.gate_args_copy())
    return result


def surface_strip(width, length, *, along, across):
    """A rotated surface code at code capacity, with both observables. Z errors run along it, and
    X and Y errors across."""
    count, products = width * length, []
    for row, column in itertools.product(range(-1, width), range(-1, length)):
        corners = itertools.product((row, row + 1), (column, column + 1))
        qubits = [r * length + c for r, c in corners if 0 <= r < width and 0 <= c < length]
        pauli, at_edge = "XZ"[(row + column) % 2], "X" if row in (-1, width - 1) else "Z"
        if len(qubits) == 4 or (len(qubits) == 2 and pauli == at_edge):
            products.append((pauli, qubits))
    products += [("X", [*range(0, count, length), count]), ("Z", [*range(length), count])]
    measure = "MPP " + " ".join("*".join(f"{p}{q}" for q in qubits) for p, qubits in products)
    noise = f"PAULI_CHANNEL_1({across}, {across}, {along}) " + " ".join(map(str, range(count)))
    size = len(products)
    names = ["DETECTOR"] * (size - 2) + ["OBSERVABLE_INCLUDE(0)", "OBSERVABLE_INCLUDE(1)"]
    checks = [f"{name} rec[{i - size}] rec[{i - 2 * size}]" for i, name in enumerate(names)]
    return stim.Circuit("\n".join([measure, noise, measure, *checks]))
