"""The choice of the cheapest generalized paths that cover each defect exactly once."""

from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.kernels.graph import WEIGHT_UNIT, Adjacency, slots
from sinter_pcwd.kernels.jit import allocating_kernel
from sinter_pcwd.two_stage.bound import EXCLUDED, OPEN, TAKEN, settle_by_bound
from sinter_pcwd.two_stage.highs import solve_cover
from sinter_pcwd.two_stage.pool import Pool, subpool

TOLERANCE = 1e-6


def select(
    pool: Pool, syndrome: np.ndarray, *, triangles: bool, diagnostics: Counter[str]
) -> np.ndarray | None:
    """The indices of the chosen paths, or None if no choice was found."""
    status, feasible = _settle_forced(pool.defects_of, syndrome)
    if not feasible:
        return None
    taken, open_paths = np.flatnonzero(status == TAKEN), np.flatnonzero(status == OPEN)
    limits = _triangle_limits(pool, status) if triangles else None
    if limits is not None and (limits[1] < 0).any():
        return None
    if len(open_paths) == 0:
        return taken
    f = _solve(subpool(pool, open_paths), limits, diagnostics, integer=True)
    return None if f is None else np.concatenate([taken, open_paths[f > 0.5]])


def solve_unproved(
    pool: Pool, covers: np.ndarray, num_detectors: int, diagnostics: Counter[str], *, integer: bool
) -> np.ndarray | None:
    """The paper's f, given some valid covers. One LP takes all that the bound leaves open."""
    status = settle_by_bound(pool, covers, num_detectors)
    f, open_paths = (status == TAKEN).astype(float), np.flatnonzero(status == OPEN)
    if len(open_paths):
        solution = _solve(subpool(pool, open_paths), None, diagnostics, integer=integer)
        if solution is None:
            return None
        f[open_paths] = solution
    return f


def is_fractional(f: np.ndarray) -> np.ndarray:
    return np.abs(f - f.round()) > TOLERANCE


def _solve(
    pool: Pool,
    limits: tuple[sp.csr_matrix, np.ndarray] | None,
    diagnostics: Counter[str],
    *,
    integer: bool,
) -> np.ndarray | None:
    """Solves the LP, then the integer LP of just those components that came out fractional."""
    matrix = _incidence(pool.defects_of)
    lower = upper = np.ones(matrix.shape[0])
    if limits is not None:
        matrix = sp.vstack([matrix, limits[0]], format="csc")
        lower, upper = np.append(lower, 0 * limits[1]), np.append(upper, limits[1])
    costs = pool.costs / WEIGHT_UNIT
    diagnostics["lp_calls"] += 1
    f = solve_cover(costs, matrix, lower, upper, integer=False)
    if f is not None and integer and is_fractional(f).any():
        _, components = connected_components(matrix.T @ matrix, directed=False)
        for component in np.unique(components[is_fractional(f)]):
            columns = np.flatnonzero(components == component)
            block = matrix[:, columns]
            rows = np.unique(block.indices)
            diagnostics["milp_calls"] += 1
            whole = solve_cover(costs[columns], block[rows], lower[rows], upper[rows], integer=True)
            if whole is None:
                return None
            f[columns] = whole
    return f


def _incidence(lists: Adjacency) -> sp.csc_matrix:
    """One column a path, and one row for each item that any of them lists."""
    items, rows = np.unique(lists.targets, return_inverse=True)
    shape = len(items), len(lists.starts) - 1
    return sp.csc_matrix((np.ones(len(rows)), rows, lists.starts), shape=shape)


def _triangle_limits(pool: Pool, status: np.ndarray) -> tuple[sp.csr_matrix, np.ndarray]:
    """The paper's third constraint, on the open paths: at most one of three that all overlap."""
    faces = _incidence(pool.components_of)
    later = [set(row) for row in sp.triu(faces.T @ faces, k=1).tolil().rows]
    found = [(i, j, k) for i, ahead in enumerate(later) for j in ahead for k in ahead & later[j]]
    triples = np.array(found, int).reshape(-1, 3)
    room = 1 - (status[triples] == TAKEN).sum(axis=1)
    binding = (status[triples] == OPEN).sum(axis=1) > room
    triples, room = triples[binding], room[binding]
    entries = np.ones(triples.size), triples.ravel(), 3 * np.arange(len(triples) + 1)
    return sp.csr_matrix(entries, shape=(len(triples), len(status)))[:, status == OPEN], room


@allocating_kernel
def _settle_forced(defects_of: Adjacency, syndrome: np.ndarray) -> tuple[np.ndarray, bool]:
    """Takes each path that is some defect's only cover, and excludes those that it overlaps."""
    status = np.full(len(defects_of.starts) - 1, OPEN)
    uncovered = syndrome != 0
    covers = np.zeros(len(syndrome), np.int64)
    for defect in defects_of.targets:
        covers[defect] += 1
    settled_one = True
    while settled_one:
        settled_one = False
        for path in range(len(status)):
            if status[path] != OPEN:
                continue
            forced = blocked = False
            for slot in slots(defects_of, path):
                forced |= covers[defects_of.targets[slot]] == 1
                blocked |= not uncovered[defects_of.targets[slot]]
            if forced or blocked:
                status[path], settled_one = EXCLUDED if blocked else TAKEN, True
                for slot in slots(defects_of, path):
                    covers[defects_of.targets[slot]] -= 1
                    uncovered[defects_of.targets[slot]] &= blocked
    feasible = True
    for defect in range(len(syndrome)):
        feasible &= covers[defect] > 0 or not uncovered[defect]
    return status, feasible
