"""Whether Pauli frames simulate a circuit exactly when some of its gates are taken out.

Frames need a *reference*: one outcome of the circuit that is really run. In a CSS circuit without
Pauli gates all results can be 0, whichever gates are left out. Pauli gates can go into the frames.
A qubit may also exchange X with Z, by a Hadamard gate or from its reset on.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.readout.operations import (
    Gate,
    Measurement,
    Observable,
    Operation,
    Products,
    Reset,
    Rotation,
    Y,
    Z,
    conjugates,
)


def is_css(operations: list[Operation], num_qubits: int) -> bool:
    # Node 2n stands for X on a qubit from its reset on, and 2n + 1 for Z. Nodes are linked if
    # their operators must be of one type. X and Z must not be.
    nodes, count = 2 * np.arange(num_qubits), 2 * num_qubits
    links = [np.zeros((2, 0), np.int64)]
    for operation in operations:
        match operation:
            case Rotation():
                return False
            case Gate(name, qubits):
                images = conjugates(name)[:, :-1]
                if (images == Y).any():
                    return False
                if qubits.shape[1] == 1:
                    nodes[qubits] ^= images[0, 0] == Z
                    continue
                for row, column in zip(*np.nonzero(images), strict=True):
                    before = nodes[qubits[:, row // 2]] ^ (row % 2)
                    after = nodes[qubits[:, column]] ^ (images[row, column] == Z)
                    links.append(np.array([before, after]))
            case Reset(products) | Measurement(products) | Observable(product=products):
                if (products.paulis == Y).any():
                    return False
                links.append(_of_one_type(products, nodes))
                if isinstance(operation, Reset):
                    nodes[products.qubits] = count + 2 * np.arange(len(products.qubits))
                    count += 2 * len(products.qubits)
    ends = np.hstack(links)
    ends = np.hstack([ends, ends ^ 1])
    graph = sp.csr_matrix((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    types = connected_components(graph, directed=False)[1]
    return bool((types[::2] != types[1::2]).all())


def _of_one_type(products: Products, nodes: np.ndarray) -> np.ndarray:
    """Links each factor to the first of its product."""
    own = nodes[products.qubits] ^ (products.paulis == Z)
    return np.array([own, own[np.repeat(products.starts[:-1], np.diff(products.starts))]])
