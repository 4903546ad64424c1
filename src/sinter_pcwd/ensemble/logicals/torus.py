"""Lattices whose strings are cycles, as on a torus. They have no boundary to start from.

Each independent way round gets a copy of the lattice, which is opened along a line of nodes, the
*cut*. Walks start from both sides of the cut, and meet on the far side of the torus.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from sinter_pcwd.ensemble.logicals.lattice import BOUNDARY, Links, connected_labels, grow_tree


class Copy(NamedTuple):
    links: np.ndarray
    odd: np.ndarray  # By link: 1 if it counts toward this way round, else 0.
    cut: np.ndarray  # Nodes,
    sides: np.ndarray  # and for each, 0 or 1.


def cyclic_copies(links: Links, count: int) -> Iterator[Copy]:
    """Cycles matter where they are shorter than a string by way of the boundary."""
    steps, inner = links._replace(weights=np.ones(len(links.ends))), links.is_inner_edge
    from_boundary = grow_tree(steps, count, np.array([BOUNDARY]))
    depths, (classes, lengths) = from_boundary.depths, from_boundary.closings(steps)
    numbers, edges = np.flatnonzero(inner), steps.take(inner)
    lattices, deepest_first = (
        connected_labels(edges.ends[:, 1:], count),
        np.argsort(-depths, stable=True),
    )
    roots = deepest_first[np.unique(lattices[deepest_first], return_index=True)[1]]
    bounds, tree = 2 * depths[roots], grow_tree(edges, count, roots)
    np.minimum.at(bounds, lattices[links.ends[classes != 0, 2]], lengths[classes != 0])
    (classes, lengths), owners = tree.closings(edges), lattices[edges.ends[:, 2]]
    for lattice in np.unique(owners[(classes != 0) & (lengths < bounds[owners])]):
        own = np.flatnonzero(owners == lattice)
        for mask in _ways_round(classes[own], lengths[own]):
            odd, seam = _parities(edges.keys[own], mask), _parities(classes[own], mask) > 0
            yield Copy(numbers[own], odd, *_cut(edges.ends[own, 1:], odd, seam))


def _parities(keys: np.ndarray, mask: int) -> np.ndarray:
    return np.bitwise_count(keys.view(np.uint64) & np.uint64(mask)).astype(np.int64) & 1


def _ways_round(classes: np.ndarray, lengths: np.ndarray) -> list[int]:
    """Masks of the keys. On a hexagonal torus the sum of two ways is as short, and counts too."""
    order = np.flatnonzero(classes)[np.argsort(lengths[classes != 0], kind="stable")]
    first = order[np.sort(np.unique(classes[order], return_index=True)[1])]
    masks = _dual_masks(classes[first].view(np.uint64).tolist())
    if len(masks) == 2 and len(first) == 3 and lengths[first[2]] == lengths[first[0]]:
        masks.append(masks[0] ^ masks[1])
    return masks


def _dual_masks(keys: list[int]) -> list[int]:
    """One for each of the first independent classes. It is odd on that one, and on no other."""
    masks: list[int] = []
    basis: list[int] = []
    for key in keys:
        rest = key
        for mask, own in zip(masks, basis, strict=True):
            rest ^= own * ((key & mask).bit_count() & 1)
        if rest:
            new = bit = rest & -rest
            for mask, own in zip(masks, basis, strict=True):
                new ^= mask * bool(own & bit)
            masks = [*(mask ^ new * ((key & mask).bit_count() & 1) for mask in masks), new]
            basis.append(key)
    return masks


def _cut(pairs: np.ndarray, odd: np.ndarray, seam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of the seam at which the shortest walks from a root meet with unlike parity.

    Their sides are chosen to agree across the seam, so that an odd walk has to go round.
    """
    nodes = np.unique(pairs[seam])
    near = np.flatnonzero(np.isin(pairs, nodes).all(axis=1))
    near = near[np.argsort(~seam[near], kind="stable")]
    near = near[np.sort(np.unique(pairs[near], axis=0, return_index=True)[1])]
    own, shape = np.searchsorted(nodes, pairs[near]), (len(nodes), len(nodes))
    ranks = sp.csr_matrix((np.arange(1.0, len(near) + 1), tuple(own.T)), shape=shape)
    forest = csgraph.minimum_spanning_tree(ranks).data.astype(int) - 1
    even = 2 * own[forest] + np.outer(odd[near[forest]], [0, 1])
    sides = connected_labels(np.vstack([even, even ^ 1]), 2 * len(nodes))
    return nodes, sides.reshape(-1, 2).argmin(axis=1)
