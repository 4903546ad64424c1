"""The nodes that strings pass: detectors, and sets of them that act as one.

A transversal gate copies the errors before it. One that flipped three checks then flips three
*bundles*, each of one check and its copies. Over those, the round before the gate is an ordinary
lattice again. Bundles are found as pairs that keep occurring together in broad components, and then
as pairs of those.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.error_model import parity_matrix, renumbered, rows_of_size

LATTICE_NODES = 3  # The nodes of a component in a colour code.
BROADEST = 32
# A pair must make up so much of the rate of one of its nodes. Hook errors stay below half of this.
LEAST_SHARE = 0.05
MAX_PASSES = 6
LEAST_NARROW = 0.2  # Of the components that happen. With fewer, a code is broad by itself.


class Nodes(NamedTuple):
    rows: sp.csr_matrix  # (components, nodes): those whose sum is each component.
    detectors: sp.csr_matrix  # (nodes, detectors). The first nodes are the detectors themselves.

    def of_components(
        self, components: np.ndarray, detectors: np.ndarray
    ) -> tuple["Nodes", np.ndarray]:
        """For components that flip only these sorted detectors. Also returns the nodes that
        stay."""
        rows = self.rows[components]
        nodes = np.union1d(detectors, rows.indices)
        return Nodes(renumbered(rows, nodes), renumbered(self.detectors[nodes], detectors)), nodes


class _Pairs(NamedTuple):
    """Every two entries of a row."""

    rows: np.ndarray
    entries: np.ndarray  # (pairs, 2) slots of the matrix.
    kinds: np.ndarray  # Which two nodes they are: a row of `nodes`.
    nodes: np.ndarray


def plain_nodes(detectors: sp.csr_matrix) -> Nodes:
    return Nodes(detectors.sorted_indices(), sp.identity(detectors.shape[1], np.uint8, "csr"))


def find_nodes(detectors: sp.csr_matrix, priors: np.ndarray) -> Nodes:
    rows, members = plain_nodes(detectors)
    is_lattice = priors[np.diff(rows.indptr) <= LATTICE_NODES].sum() >= LEAST_NARROW * priors.sum()
    for _ in range(MAX_PASSES * is_lattice):
        pairs = _pairs_of(rows)
        ranks = _bundle_ranks(rows, pairs, priors)
        if not ranks.any():
            break
        rows, joined = _bundled(rows, pairs, _first_choices(pairs, ranks, rows.nnz))
        members = sp.vstack([members, members[joined[:, 0]] + members[joined[:, 1]]], "csr")
    return Nodes(rows, members).of_components(
        np.arange(len(priors)), np.arange(detectors.shape[1])
    )[0]


def is_broad(rows: sp.csr_matrix, priors: np.ndarray) -> bool:
    """Whether errors are too broad for strings with one junction, as in three dimensions."""
    return bool(priors @ (np.diff(rows.indptr) - (LATTICE_NODES + 0.5)) > 0)


def _pairs_of(rows: sp.csr_matrix) -> _Pairs:
    sizes, listed = np.diff(rows.indptr), [np.zeros((0, 3), np.int64)]
    for size in np.unique(sizes[(sizes > 1) & (sizes <= BROADEST)]):
        own, columns = rows_of_size(rows, size)[0], np.transpose(np.triu_indices(size, 1))
        entries = (rows.indptr[own, None, None] + columns).reshape(-1, 2)
        listed.append(np.c_[np.repeat(own, len(columns)), entries])
    table, count = np.vstack(listed), max(1, rows.shape[1])
    codes = rows.indices[table[:, 1]].astype(np.int64) * count + rows.indices[table[:, 2]]
    codes, kinds = np.unique(codes, return_inverse=True)
    return _Pairs(table[:, 0], table[:, 1:], kinds, np.c_[codes // count, codes % count])


def _bundle_ranks(rows: sp.csr_matrix, pairs: _Pairs, priors: np.ndarray) -> np.ndarray:
    """By kind of pair: the higher, the more often it lies in components that are too broad. It is
    0 if most of those have a better pair for either of its nodes."""
    count, broad = len(pairs.nodes), (priors * (np.diff(rows.indptr) > LATTICE_NODES))[pairs.rows]
    together = np.bincount(pairs.kinds, broad, count)
    appeal = together * np.bincount(pairs.kinds, broad > 0, count)
    ranks = np.empty(count, np.int64)
    ranks[np.argsort(appeal.astype(np.float32), kind="stable")] = np.arange(1, count + 1)
    chosen = np.bincount(pairs.kinds, broad * _first_choices(pairs, ranks, rows.nnz), count)
    rates = (rows.T @ priors)[pairs.nodes].min(axis=1)
    return ranks * (2 * chosen > together) * (together > LEAST_SHARE * rates)


def _first_choices(pairs: _Pairs, ranks: np.ndarray, slots: int) -> np.ndarray:
    """Marks the pairs that rank highest for both of their entries."""
    own, best = ranks[pairs.kinds], np.ones(slots, np.int64)
    for side in pairs.entries.T:
        np.maximum.at(best, side, own)
    return (best[pairs.entries] == own[:, None]).all(axis=1)


def _bundled(
    rows: sp.csr_matrix, pairs: _Pairs, chosen: np.ndarray
) -> tuple[sp.csr_matrix, np.ndarray]:
    """The rows with a new node for each kind of chosen pair, and the two nodes in each."""
    kinds, numbers = np.unique(pairs.kinds[chosen], return_inverse=True)
    entries, kept = rows.tocoo(), np.ones(rows.nnz, bool)
    kept[pairs.entries[chosen]] = False
    owners = np.r_[entries.row[kept], pairs.rows[chosen]]
    nodes = np.r_[entries.col[kept], rows.shape[1] + numbers]
    shape = rows.shape[0], rows.shape[1] + len(kinds)
    return parity_matrix(owners, nodes, shape), pairs.nodes[kinds]
