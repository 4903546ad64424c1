"""The graph whose odd closed walks are logical strings. It is built once, and needs no colours.

An *edge* is a part, or two parts that share a detector, with at most two detectors in all. Pairs
make the shrunk lattices of a colour code; for a surface code this is the matching graph. Each
observable has its own copy of the detectors that its strings can pass. Node n has two *states*,
2n and 2n + 1, for the parity with which a walk has flipped that observable.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from sinter_pcwd.kernels.graph import Adjacency, grouped
from sinter_pcwd.model.error_model import Errors, row_keys, rows_of_size

BOUNDARY = 0  # The node. Before the copies are made, detector d is node d + 1.
BASES = 2
MAX_PAIRED_DETECTORS = 6
MAX_PAIRS_PER_PART = 2000  # Beyond this a model is no lattice, and listing its pairs is slow.
# Strings stand for all logical operators only if nearly every error lies on an edge.
MIN_COVERAGE = 0.98


class StringGraph(NamedTuple):
    parts: (
        np.ndarray
    )  # Those in use. Below, a part is a place in this list, or its length for none.
    ways: Adjacency  # By edge: pairs of parts, either of which makes it.
    links: Adjacency  # By node: the state that a walk in its even state comes from.
    link_edges: np.ndarray
    # Rows of three states and a part, at which three walks close a string. A string that does not
    # branch closes at a node, with the boundary as the third and no part.
    junctions: np.ndarray
    junction_starts: np.ndarray  # By section, then basis.
    # Without a boundary, walks start from a wall that cuts the torus open. The best of them
    # gives an anchor among the nodes opposite, through which the string is then closed.
    wall: np.ndarray
    opposite: Adjacency  # By connected lattice and section.
    # By slot of `opposite`, in units of 2**-16. They even out the bends of the wall.
    handicaps: np.ndarray


class _Edges(NamedTuple):
    ends: np.ndarray  # (edges, 2) nodes.
    odd: np.ndarray

    def take(self, kept: np.ndarray) -> "_Edges":
        return _Edges(self.ends[kept], self.odd[kept])


class _Copy(NamedTuple):
    """One observable's share of the graph, in the original nodes."""

    edges: np.ndarray
    odd: np.ndarray
    junctions: np.ndarray
    wall: np.ndarray
    lattices: np.ndarray  # By junction: its connected lattice if that has a wall, or else -1.
    hops: np.ndarray  # By junction: the fewest edges from the wall, through it, to the wall.


def string_graph(parts: Errors, bases: np.ndarray, sections: np.ndarray) -> StringGraph:
    """Empty if strings do not describe the logical operators. The arrays are by detector."""
    flipped = np.unique(parts.observables.indices)
    ways = _ways(parts.detectors) if len(flipped) else np.zeros((0, 2), int)
    if len(ways) == 0:
        return _no_strings()
    ends, flips = _ends(_sum_of(parts.detectors, ways)), _sum_of(parts.observables, ways)
    pair_keys = (ends[:, 0] * (len(bases) + 1) + ends[:, 1]).astype(np.uint64)
    _, first, edge_of = np.unique(
        pair_keys ^ row_keys(flips), return_index=True, return_inverse=True
    )
    order = np.argsort(first)  # In the order of the model, to stay in cache.
    first, edge_of = first[order], np.argsort(order)[edge_of]
    ends, flips, part_flips = ends[first], flips[first].tocsc(), parts.observables.tocsc()
    copies: list[_Copy] = []
    for observable in flipped:
        edges = _Edges(ends, flips[:, observable].toarray()[:, 0].astype(int))
        odd_parts = part_flips[:, observable].toarray()[:, 0].astype(int)
        found = _copies(edges, parts.detectors, odd_parts)
        if not found:
            return _no_strings()
        copies += found
    used = np.zeros(len(ends), bool)
    for copy in copies:
        used[copy.edges] = True
    ways, edge_of = ways[used[edge_of]], (np.cumsum(used) - 1)[edge_of[used[edge_of]]]
    if _coverage(parts, ways, ends[used]) < MIN_COVERAGE:
        return _no_strings()
    copies = [copy._replace(edges=(np.cumsum(used) - 1)[copy.edges]) for copy in copies]
    return _assemble(copies, ends[used], ways, edge_of, len(parts.priors), bases, sections)


def is_narrow(graph: StringGraph) -> bool:
    """Whether the wall fills the torus. Its strings are then rough, and all about as near."""
    return 0 < len(graph.wall) == len(graph.links.starts) - 2


def _no_strings() -> StringGraph:
    none = np.zeros(0, np.uint32)
    lists = Adjacency(np.zeros(1, np.uint32), none)
    nodes = Adjacency(np.zeros(2, np.uint32), none)
    starts = np.zeros(BASES + 1, np.uint32)
    return StringGraph(none, lists, nodes, none, none.reshape(0, 4), starts, none, lists, none)


def _ways(detectors: sp.csr_matrix) -> np.ndarray:
    sizes = np.diff(detectors.indptr)
    small = np.flatnonzero(sizes <= MAX_PAIRED_DETECTORS)
    matrix = detectors[small]
    if (np.bincount(matrix.indices) ** 2).sum() > MAX_PAIRS_PER_PART * len(sizes):
        return np.zeros((0, 2), int)
    shared = sp.triu(matrix @ matrix.T, 1).tocoo()
    one, other = small[shared.row], small[shared.col]
    # Two parts that are edges themselves already form a walk.
    kept = (sizes[one] + sizes[other] - 2 * shared.data <= 2) & (
        np.maximum(sizes[one], sizes[other]) > 2
    )
    singles = np.flatnonzero(sizes <= 2)
    ways = np.c_[np.r_[singles, one[kept]], np.r_[np.full(len(singles), len(sizes)), other[kept]]]
    return ways[np.argsort(ways[:, 0], kind="stable")]


def _sum_of(matrix: sp.csr_matrix, ways: np.ndarray) -> sp.csr_matrix:
    padded = sp.vstack([matrix, sp.csr_matrix((1, matrix.shape[1]), dtype=matrix.dtype)], "csr")
    return (padded[ways[:, 0]] != padded[ways[:, 1]]).sorted_indices()


def _ends(detectors: sp.csr_matrix) -> np.ndarray:
    ends = np.full((detectors.shape[0], 2), BOUNDARY)
    for size in (1, 2):
        rows, columns = rows_of_size(detectors, size)
        ends[rows, 2 - size :] = columns + 1
    return ends


def _coverage(parts: Errors, ways: np.ndarray, ends: np.ndarray) -> float:
    """Of the errors near the edges, the share that lie on one."""
    reached = np.zeros(parts.detectors.shape[1] + 1, int)
    reached[ends] = 1
    near = parts.detectors @ reached[1:] > 0
    covered = np.isin(np.arange(len(near)), ways)
    return float(parts.priors[covered].sum() / parts.priors[near].sum())


def _graph(ends: np.ndarray, count: int) -> sp.csr_matrix:
    return sp.csr_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))


def _components(ends: np.ndarray, count: int) -> np.ndarray:
    return csgraph.connected_components(_graph(ends, count), directed=False)[1]


def _between_states(edges: _Edges) -> np.ndarray:
    even = 2 * edges.ends + np.outer(edges.odd, [0, 1])
    return np.vstack([even, even ^ 1])


def _hops(edges: _Edges, sources: np.ndarray, count: int) -> np.ndarray:
    """(nodes, 2): the fewest edges from any of these states to each state."""
    graph = _graph(_between_states(edges), 2 * count)
    hops = csgraph.dijkstra(graph, False, sources, unweighted=True, min_only=True)
    return hops.reshape(count, 2)


def _copies(edges: _Edges, detectors: sp.csr_matrix, odd_parts: np.ndarray) -> list[_Copy]:
    """A copy for the strings that end at the boundary and one for cycles, where there are any."""
    count, inner = detectors.shape[1] + 1, edges.ends[:, 0] != BOUNDARY
    hops = _hops(edges, np.array([2 * BOUNDARY]), count)
    lattices = _components(edges.ends[inner], count)
    copies = [
        _bounded_copy(edges, lattices, hops, detectors, odd_parts),
        _cyclic_copy(edges, lattices, hops, len(odd_parts)),
    ]
    return [copy for copy in copies if len(copy.junctions)]


def _bounded_copy(
    edges: _Edges,
    lattices: np.ndarray,
    hops: np.ndarray,
    detectors: sp.csr_matrix,
    odd_parts: np.ndarray,
) -> _Copy:
    # A lattice reaches both parities only by a walk of its own, not through the boundary.
    inner = edges.ends[:, 0] != BOUNDARY
    joined = _components(_between_states(edges.take(inner)), 2 * len(hops))
    exits = 2 * edges.ends[~inner, 1] + edges.odd[~inner]
    reached = np.isin(joined, joined[exits]).reshape(-1, 2)
    parts, corners = rows_of_size(detectors, 3)
    first, second, third = (reached[nodes + 1] for nodes in corners.T)
    fixed_parity = first[:, 1] ^ second[:, 1] ^ third[:, 1] ^ (odd_parts[parts] == 1)
    closes = reached[corners + 1].any(axis=2).all(axis=1)
    closes &= fixed_parity | reached[corners + 1].all(axis=2).any(axis=1)
    branches = np.c_[2 * (corners + 1) + np.outer(odd_parts[parts], [1, 0, 0]), parts][closes]
    junctions = np.vstack([_at_nodes(np.flatnonzero(reached.all(1)), len(odd_parts)), branches])
    kept = np.flatnonzero(np.isin(lattices[edges.ends[:, 1]], lattices[junctions[:, :3] // 2]))
    unwalled = np.full(len(junctions), -1)
    return _Copy(kept, edges.odd[kept], junctions, kept[:0], unwalled, unwalled)


def _cyclic_copy(edges: _Edges, lattices: np.ndarray, hops: np.ndarray, no_part: int) -> _Copy:
    count, inner = len(lattices), edges.ends[:, 0] != BOUNDARY
    deepest_first = np.argsort(-hops.min(axis=1), kind="stable")
    roots = deepest_first[np.unique(lattices[deepest_first], return_index=True)[1]]
    from_roots = _hops(edges.take(inner), 2 * roots, count)
    # Cycles matter where they are shorter than a string by way of the boundary.
    cyclic = (from_roots[roots, 1] < hops[roots].sum(axis=1))[lattices]
    kept = np.flatnonzero(inner & cyclic[edges.ends[:, 1]])
    if len(kept) == 0:
        return _Copy(kept, kept, np.zeros((0, 4), int), kept, kept, kept)
    wall = _wall(edges.take(kept), from_roots.argmin(axis=1))
    from_wall = _hops(edges.take(kept), wall, count)
    opposite = np.flatnonzero(cyclic)[np.ptp(from_wall[cyclic], axis=1) <= 1]
    junctions, across = _at_nodes(opposite, no_part), from_wall[opposite].sum(axis=1)
    return _Copy(kept, edges.odd[kept], junctions, wall, lattices[opposite], across)


def _wall(edges: _Edges, parities: np.ndarray) -> np.ndarray:
    """States on both banks of the seam at which the shortest walks from a root meet with unlike
    parity. They are chosen to agree across the seam, so that an odd walk has to go round."""
    seam = edges.odd != parities[edges.ends].sum(axis=1) % 2
    nodes = np.unique(edges.ends[seam])
    near = np.flatnonzero(np.isin(edges.ends, nodes).all(axis=1))
    near = near[np.argsort(~seam[near], kind="stable")]
    near = near[np.sort(np.unique(edges.ends[near], axis=0, return_index=True)[1])]
    ranks = np.arange(1.0, len(near) + 1), tuple(edges.ends[near].T)
    tree = csgraph.minimum_spanning_tree(sp.csr_matrix(ranks, shape=(len(parities),) * 2))
    forest = edges.take(near[tree.data.astype(int) - 1])
    sides = _components(_between_states(forest), 2 * len(parities)).reshape(-1, 2)
    return 2 * nodes + sides[nodes].argmin(axis=1)


def _at_nodes(nodes: np.ndarray, no_part: int) -> np.ndarray:
    return np.c_[2 * nodes, 2 * nodes, np.full((len(nodes), 2), [2 * BOUNDARY, no_part])]


def _assemble(
    copies: list[_Copy],
    ends: np.ndarray,
    ways: np.ndarray,
    edge_of: np.ndarray,
    no_part: int,
    bases: np.ndarray,
    sections: np.ndarray,
) -> StringGraph:
    """Numbers the copies' nodes one after the other."""
    count, pieces = 1, []
    for copy in copies:
        nodes = np.setdiff1d(ends[copy.edges], [BOUNDARY])
        states = np.tile([0, 1], len(bases) + 1)
        states.reshape(-1, 2)[nodes] += 2 * np.arange(count, count + len(nodes))[:, None]
        pairs = states[2 * ends[copy.edges]]
        detectors = copy.junctions[:, 0] // 2 - 1
        pieces.append(
            (
                pairs.ravel() // 2,
                (pairs[:, ::-1] + copy.odd[:, None]).ravel(),
                np.repeat(copy.edges, 2),
                np.c_[states[copy.junctions[:, :3]], copy.junctions[:, 3]],
                np.c_[sections[detectors], bases[detectors] == 1, copy.lattices],
                np.full(len(detectors), count),
                states[copy.wall],
                copy.hops.min() / copy.hops,
            )
        )
        count += len(nodes)
    owners, sources, link_edges, junctions, labels, copy_of, wall, handicaps = (
        np.concatenate(arrays) for arrays in zip(*pieces, strict=True)
    )
    inner = owners != BOUNDARY
    links, link_order = grouped(owners[inner], sources[inner], count)
    parts = np.unique(np.r_[ways.ravel(), junctions[:, 3], no_part])
    junctions[:, 3] = np.searchsorted(parts, junctions[:, 3])
    groups = BASES * labels[:, 0] + labels[:, 1]
    by_group, junction_order = grouped(groups, groups, BASES * (sections.max() + 1))
    walled = labels[:, 2] >= 0
    kinds, kind_of = np.unique(np.c_[copy_of, labels][walled], axis=0, return_inverse=True)
    opposite, opposite_order = grouped(kind_of.ravel(), junctions[walled, 0] // 2, len(kinds))
    return StringGraph(
        parts=parts[:-1].astype(np.uint32),
        ways=grouped(np.repeat(edge_of, 2), np.searchsorted(parts, ways).ravel(), len(ends))[0],
        links=links,
        link_edges=link_edges[inner][link_order].astype(np.uint32),
        junctions=junctions[junction_order].astype(np.uint32),
        junction_starts=by_group.starts,
        wall=wall.astype(np.uint32),
        opposite=opposite,
        handicaps=((2**16 - 1) * handicaps[walled][opposite_order]).astype(np.uint32),
    )
