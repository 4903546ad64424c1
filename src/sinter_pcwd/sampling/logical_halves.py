"""Errors on just under half of a short logical operator, which random shots all but never hold.

The operators are drawn without the engine's strings, so that bent and branched ones occur.
"""

import numpy as np
import scipy.sparse as sp
from ldpc import BpOsdDecoder

from sinter_pcwd.codes.lattices import ColourCode
from sinter_pcwd.model.structure import Structure

WALKERS = 512
# The odds of a step that adds one qubit. Longer operators connect the shortest ones.
STEP_ODDS = 0.3


def shortest_logicals(code: ColourCode, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, distance) qubits, from Metropolis walks that multiply by one check a step."""
    checks = code.check_matrix.toarray().astype(bool)
    shortest = code.logicals[code.logicals.sum(axis=1) == code.distance]
    walkers = rng.choice(shortest, WALKERS).astype(bool)
    colours = [sp.csr_matrix(checks[code.colours == colour], dtype=np.int8) for colour in range(3)]
    found: list[np.ndarray] = []
    _walk(walkers, colours, STEP_ODDS, 4 * code.distance**2, rng)
    while sum(map(len, found)) < count:
        _walk(walkers, colours, STEP_ODDS, code.distance, rng)
        _walk(walkers, colours, STEP_ODDS**3, code.distance, rng)
        found.append(walkers[walkers.sum(axis=1) == code.distance])
    return np.nonzero(np.vstack(found)[:count])[1].reshape(count, code.distance)


def _walk(
    walkers: np.ndarray,
    colours: list[sp.csr_matrix],
    odds: float,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """The checks of one colour share no qubit, so they can all be tried at once."""
    columns = np.ascontiguousarray(walkers.T).view(np.int8)
    largest = max(np.diff(checks.indptr).max() for checks in colours)
    chances = np.minimum(1, odds ** np.arange(largest + 1.0))
    teams = [(checks, checks.T.tocsr(), np.diff(checks.indptr)[:, None]) for checks in colours]
    for checks, supports, sizes in teams * sweeps:
        shared = checks @ columns
        tried, steps = np.flatnonzero(shared > 0), np.zeros(shared.shape, np.int8)
        growth = (sizes.astype(np.int8) - 2 * shared).take(tried)
        # Lazily, or two operators of one weight would only swap back and forth.
        steps.put(tried, 2 * rng.random(len(tried)) < chances[growth.clip(0)])
        columns ^= supports @ steps
    walkers[:] = columns.T


def pauli_halves(code: ColourCode, count: int, rng: np.random.Generator) -> np.ndarray:
    """Errors as `PauliChannel` takes them, in turn of X alone, Y alone, Z alone and mixed."""
    weight = (code.distance - 1) // 2
    qubits = rng.permuted(shortest_logicals(code, count, rng), axis=1)[:, :weight]
    paulis = rng.integers(1, 4, (count, weight), np.uint8)
    paulis[0::4], paulis[1::4], paulis[2::4] = 1, 3, 2
    errors = np.zeros((count, code.num_qubits), np.uint8)
    np.put_along_axis(errors, qubits, paulis, axis=1)
    return errors


def fault_paths(structure: Structure, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Short sets of components that flip an observable and no detector: BP-OSD under random
    priors."""
    components, paths = structure.components, []
    for observable in np.unique(components.observables.indices):
        flips = components.observables[:, observable]
        for sector in structure.sectors:
            if flips[sector.components].nnz:
                matrix = sp.hstack([sector.matrix, flips[sector.components]]).T.tocsr()
                decoder = BpOsdDecoder(
                    matrix, error_rate=0.01, max_iter=5, osd_method="OSD_CS", osd_order=8
                )
                syndrome = np.eye(1, matrix.shape[0], matrix.shape[0] - 1, np.uint8)[0]
                for _ in range(count):
                    decoder.update_channel_probs(10 ** rng.uniform(-3, -1.5, matrix.shape[1]))
                    path = decoder.decode(syndrome)
                    if (matrix @ path % 2 == syndrome).all():
                        paths.append(sector.components[np.flatnonzero(path)])
    shortest = min(map(len, paths))
    return [path for path in paths if len(path) <= shortest + 2]


def fault_halves(
    structure: Structure, paths: list[np.ndarray], count: int, rng: np.random.Generator
) -> sp.csr_matrix:
    """(count, merged errors): each holds just under half of one of the paths."""
    halves = [
        rng.permutation(paths[index])[: (len(paths[index]) - 1) // 2]
        for index in rng.integers(len(paths), size=count)
    ]
    rows = np.repeat(np.arange(count), list(map(len, halves)))
    entries = (
        np.ones(len(rows), np.uint8),
        (rows, structure.component_errors[np.concatenate(halves)]),
    )
    return sp.csr_matrix(entries, shape=(count, len(structure.model.sources)))
