"""Codes without strings, or with poor ones, under bit flips. The tests use them too."""

import itertools

import numpy as np
import stim
from ldpc import mod2


def bit_flip_memory(checks, stabilizers, p):
    """`stabilizers` are the errors that do no harm. Both are dense, with a column a qubit."""
    count = checks.shape[1]
    both = np.vstack([checks, mod2.nullspace(stabilizers).toarray()]).astype(np.uint8)
    logicals = both[[row for row in mod2.pivot_rows(both) if row >= len(checks)]]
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
    """The [[72,12,6]] or the [[144,12,12]] code of arXiv:2308.07915."""
    sizes = qubits // 12, 6

    def shifts(*powers):
        rolled = [
            [np.roll(np.eye(n, dtype=np.uint8), k, 1) for n, k in zip(sizes, power, strict=True)]
            for power in powers
        ]
        return sum(np.kron(*pair) for pair in rolled)

    a, b = shifts((3, 0), (0, 1), (0, 2)), shifts((0, 3), (1, 0), (2, 0))
    return bit_flip_memory(np.hstack([b.T, a.T]), np.hstack([a, b]), p)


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
