"""Codes without strings, or with poor ones, and their memories. The tests use them too."""

import itertools

import numpy as np
import stim
from ldpc import mod2


def _logicals(checks, stabilizers):
    """Independent parities that the stabilizers keep, and the checks do not give."""
    both = np.vstack([checks, mod2.nullspace(stabilizers).toarray()]).astype(np.uint8)
    return both[[row for row in mod2.pivot_rows(both) if row >= len(checks)]]


def bit_flip_memory(checks, stabilizers, p):
    """`stabilizers` are the errors that do no harm. Both are dense, with a column a qubit."""
    count, logicals = checks.shape[1], _logicals(checks, stabilizers)
    qubits = " ".join(map(str, range(count)))

    def records(row):
        return " ".join(f"rec[{qubit - count}]" for qubit in np.flatnonzero(row))

    lines = [f"X_ERROR({p}) {qubits}", f"M {qubits}", *(f"DETECTOR {records(r)}" for r in checks)]
    lines += [f"OBSERVABLE_INCLUDE({i}) {records(row)}" for i, row in enumerate(logicals)]
    return stim.Circuit("\n".join(lines))


def chain(length, p):
    """The repetition code."""
    checks = np.eye(length, dtype=np.uint8)[1:] + np.eye(length, dtype=np.uint8)[:-1]
    return bit_flip_memory(checks, 0 * checks[:1], p)


def ring(length, p):
    """The same with one more check, so that it has no boundary."""
    checks = np.eye(length, dtype=np.uint8) + np.roll(np.eye(length, dtype=np.uint8), 1, axis=1)
    return bit_flip_memory(checks, 0 * checks[:1], p)


def bicycle(qubits, p):
    return bit_flip_memory(*bicycle_checks(qubits)[::-1], p)


def bicycle_checks(qubits):
    """The X and Z checks of [[72,12,6]], [[108,8,10]] or [[144,12,12]], from arXiv:2308.07915."""
    sizes = qubits // 12, 6

    def shifts(*powers):
        rolled = [
            [np.roll(np.eye(n, dtype=np.uint8), k, 1) for n, k in zip(sizes, power, strict=True)]
            for power in powers
        ]
        return sum(np.kron(*pair) for pair in rolled)

    a, b = shifts((3, 0), (0, 1), (0, 2)), shifts((0, 3), (1, 0), (2, 0))
    return np.hstack([a, b]), np.hstack([b.T, a.T])


def colour_3d(size, p):
    """On a torus of size³ bcc cells: a qubit is a tetrahedron, and a check is a vertex."""
    steps, tetrahedra = np.eye(3, dtype=int), []
    for corner in itertools.product(range(0, 2 * size, 2), repeat=3):
        for (x, y, z), side in itertools.product(itertools.permutations(steps), (1, -1)):
            offsets = 0 * x, 2 * x, x + side * y + z, x + side * y - z
            tetrahedra.append({tuple((corner + offset) % (2 * size)) for offset in offsets})
    vertices = sorted(set().union(*tetrahedra))
    edges = sorted({pair for t in tetrahedra for pair in itertools.combinations(sorted(t), 2)})
    checks = np.array([[vertex in t for t in tetrahedra] for vertex in vertices], np.uint8)
    faces = np.array([[a in t and b in t for t in tetrahedra] for a, b in edges], np.uint8)
    return bit_flip_memory(checks, faces, p)


def hamming_product_checks(size):
    """The X and Z checks of the hypergraph product of a [2^size - 1, ., 3] Hamming code with a
    repetition code that is one longer than the first has checks."""
    first = (np.arange(1, 2**size) >> np.arange(size)[:, None] & 1).astype(np.uint8)
    second = np.eye(size + 1, dtype=np.uint8)[1:] + np.eye(size + 1, dtype=np.uint8)[:-1]
    (r, n), (s, m) = first.shape, second.shape
    x = np.hstack([np.kron(first, np.eye(m)), np.kron(np.eye(r), second.T)])
    z = np.hstack([np.kron(np.eye(n), second), np.kron(first.T, np.eye(s))])
    return x.astype(np.uint8), z.astype(np.uint8)


def css_memory(x_checks, z_checks, rounds, p):
    """A Z memory in which an ancilla measures each check, with noise on every gate."""
    count, total = z_checks.shape[1], len(x_checks) + len(z_checks)
    data, ancillas = range(count), range(count, count + total)
    x_ancillas, pairs = ancillas[: len(x_checks)], []
    for ancilla, check in zip(ancillas, [*x_checks, *z_checks], strict=True):
        pairs += [
            (ancilla, q) if ancilla in x_ancillas else (q, ancilla) for q in check.nonzero()[0]
        ]
    circuit = stim.Circuit()
    for number in range(rounds):
        circuit.append("DEPOLARIZE1", data, p)
        circuit.append("H", x_ancillas)
        for pair in pairs:
            circuit.append("CX", pair)
            circuit.append("DEPOLARIZE2", pair, p)
        circuit.append("H", x_ancillas)
        circuit.append("MR", ancillas, 2 * p)
        for back in range(-total if number else -len(z_checks), 0):
            circuit.append(
                "DETECTOR", [*map(stim.target_rec, [back, back - total][: 1 + (number > 0)])]
            )
    circuit.append("M", data, p)
    for back, check in enumerate(z_checks, -len(z_checks)):
        records = [*(check.nonzero()[0] - count), back - count]
        circuit.append("DETECTOR", [*map(stim.target_rec, records)])
    for number, row in enumerate(_logicals(z_checks, x_checks)):
        circuit.append(
            "OBSERVABLE_INCLUDE", [*map(stim.target_rec, row.nonzero()[0] - count)], number
        )
    return circuit
