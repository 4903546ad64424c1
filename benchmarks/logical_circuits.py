"""Random computations with known outcomes. The tests use them too."""

import warnings

import numpy as np
import stim

from sinter_pcwd import transversal_circuit

GATES = {"idle": (["I"], []), "cx": (["I"], ["CX"]), "clifford": (["I", "H", "S"], ["CX"])}
GATES["cz"] = (["H", "S", "S_DAG", "X"], ["CX", "CZ"])


def mirror(kind, qubits, layers, seed=0):
    """A layer is a gate on each qubit, then on random pairs. The second half undoes the first."""
    (singles, doubles), rng, half = GATES[kind], np.random.default_rng(seed), stim.Circuit()
    for _ in range(layers // 2):
        for qubit in range(qubits):
            if (gate := rng.choice(singles)) != "I":
                half.append(gate, [qubit])
        for pair in (
            rng.permutation(qubits)[: qubits - qubits % 2].reshape(-1, 2) if doubles else []
        ):
            half.append(rng.choice(doubles), pair.tolist())
        half.append("TICK")
    everyone = " ".join(map(str, range(qubits)))
    results = "\n".join(f"OBSERVABLE_INCLUDE({q}) rec[{q - qubits}]" for q in range(qubits))
    start, end = stim.Circuit(f"R {everyone}\nTICK"), stim.Circuit(f"TICK\nM {everyone}\n{results}")
    return start + half + half.inverse()[1:] + end


def mirror_circuit(kind, qubits, layers, distance, p, seed=0, noise="uniform", **options):
    logical = mirror(kind, qubits, layers, seed)
    # From d=5 on, the S gates of the first and last layers cost distance. A decoder must cope.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return transversal_circuit(logical, distance=distance, p=p, noise=noise, **options)
