"""The links of which strings are made. They need no colours.

An *edge* is a component, or two components that share a node, with at most two nodes in all. Pairs
make the shrunk lattices of a colour code; for a surface code this is the matching graph. A
*junction* is a component with three nodes, at which a string branches.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from sinter_pcwd.model.error_model import rows_of_size

BOUNDARY = 0  # The node. Column c of the rows is node c + 1.
MAX_PAIRED_NODES = 6
MAX_PAIRS_PER_COMPONENT = 2000  # Beyond this a model is no lattice, and listing its pairs is slow.
COMPONENTS_AT_ONCE = 8192  # Most of their pairs are dropped, so this bounds the memory.


class Links(NamedTuple):
    ends: np.ndarray  # (links, 3) nodes, in order. An edge starts with the boundary.
    keys: np.ndarray  # Of the observables that it flips.
    weights: np.ndarray

    def take(self, kept: np.ndarray) -> "Links":
        return Links(self.ends[kept], self.keys[kept], self.weights[kept])

    @property
    def is_edge(self) -> np.ndarray:
        return self.ends[:, 0] == BOUNDARY

    @property
    def is_inner_edge(self) -> np.ndarray:
        return self.is_edge & (self.ends[:, 1] != BOUNDARY)


class Lattice(NamedTuple):
    links: Links
    # (ways, 2) components that make a link. The number of components stands for none.
    ways: np.ndarray
    way_links: np.ndarray
    num_nodes: int


class Tree(NamedTuple):
    """The lightest walks from some sources. One entry a node."""

    depths: np.ndarray
    parents: np.ndarray  # A source is its own, and so is a node that none reaches.
    keys: np.ndarray

    def closings(self, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """By link: the class and the weight of the string that it closes. 0 for no class."""
        weights = links.weights + self.depths[links.ends].sum(axis=1)
        keys = links.keys ^ np.bitwise_xor.reduce(self.keys[links.ends], axis=1)
        return np.where(np.isfinite(weights), keys, 0), weights

    def walk(self, ends: np.ndarray) -> np.ndarray:
        """The nodes between these and their sources."""
        nodes = []
        for node in ends[ends != BOUNDARY]:
            nodes.append(node)
            while (parent := self.parents[nodes[-1]]) not in (BOUNDARY, nodes[-1]):
                nodes.append(parent)
        return np.unique(nodes)


def lattice_of(rows: sp.csr_matrix, keys: np.ndarray, weights: np.ndarray) -> Lattice:
    """From each component's nodes, class key and weight. A component without nodes is left out."""
    ways = _ways(rows) if keys.any() else np.zeros((0, 2), int)
    padded = sp.vstack([rows, sp.csr_matrix((1, rows.shape[1]), dtype=rows.dtype)], "csr")
    sums, ends = padded[ways[:, 0]] != padded[ways[:, 1]], np.full((len(ways), 3), BOUNDARY)
    sums.sort_indices()
    for size in (1, 2, 3):
        own, columns = rows_of_size(sums, size)
        ends[own, 3 - size :] = columns + 1
    way_keys = np.bitwise_xor.reduce(np.r_[keys, 0][ways], axis=1)
    count = rows.shape[1] + 1
    codes = ((ends[:, 0] * count + ends[:, 1]) * count + ends[:, 2]) ^ way_keys
    _, first, way_links = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(first)  # In the order of the model, to stay in cache.
    first, way_links = first[order], np.argsort(order)[way_links]
    lightest = np.full(len(first), np.inf)
    np.minimum.at(lightest, way_links, np.r_[weights.clip(1), 0][ways].sum(axis=1).astype(float))
    return Lattice(Links(ends[first], way_keys[first], lightest), ways, way_links, count)


def _ways(rows: sp.csr_matrix) -> np.ndarray:
    sizes = np.diff(rows.indptr)
    small = np.flatnonzero(sizes <= MAX_PAIRED_NODES)
    matrix = rows[small]
    if (np.bincount(matrix.indices) ** 2).sum() > MAX_PAIRS_PER_COMPONENT * len(sizes):
        return np.zeros((0, 2), int)
    pairs, by_node = [np.zeros((0, 2), int)], matrix.T.tocsr()
    for first in range(0, len(small), COMPONENTS_AT_ONCE):
        shared = sp.triu(matrix[first : first + COMPONENTS_AT_ONCE] @ by_node, first + 1).tocoo()
        one, other = small[first + shared.row], small[shared.col]
        # Two components that are edges themselves already form a walk.
        kept = np.maximum(sizes[one], sizes[other]) > 2
        kept &= sizes[one] + sizes[other] - 2 * shared.data <= 2
        pairs.append(np.c_[one[kept], other[kept]])
    singles = np.flatnonzero((sizes > 0) & (sizes <= 3))
    ways = np.vstack([np.c_[singles, np.full(len(singles), len(sizes))], *pairs])
    return ways[np.lexsort(ways.T[::-1])]


def connected_labels(pairs: np.ndarray, count: int) -> np.ndarray:
    graph = sp.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def grow_tree(
    links: Links, count: int, sources: np.ndarray, source_keys: np.ndarray | int = 0
) -> Tree:
    """Along the edges. Of equal walks it takes the first, so equal rounds get equal trees."""
    edges = links.take(np.flatnonzero(links.is_edge))
    pairs = edges.ends[:, 1:]
    order = np.argsort(edges.weights, kind="stable")
    single = order[np.unique((pairs[:, 0] * count + pairs[:, 1])[order], return_index=True)[1]]
    graph = sp.csr_matrix((edges.weights[single], tuple(pairs[single].T)), shape=(count, count))
    sources = np.r_[sources]
    depths = csgraph.dijkstra(graph, False, sources, min_only=True)
    nodes, others = pairs.ravel(), pairs[:, ::-1].ravel()
    tight = depths[others] + np.repeat(edges.weights, 2) == depths[nodes]
    tight = np.flatnonzero(tight & np.isfinite(depths[nodes]))
    reached, first = np.unique(nodes[tight], return_index=True)
    parents, keys, starts = np.arange(count), np.zeros(count, np.int64), np.zeros(count, np.int64)
    parents[reached], keys[reached] = others[tight[first]], edges.keys[tight[first] // 2]
    starts[sources], above = source_keys, parents
    while (above != above[above]).any():
        keys, above = keys ^ keys[above], above[above]
    return Tree(depths, parents, keys ^ starts[above])
