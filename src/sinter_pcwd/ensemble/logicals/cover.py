"""The part of a lattice that logical strings can pass, with the copies that its cycles need.

A walk carries a 16-bit *hash* of the observables that it has flipped. A link at which the hashes
of the walks do not cancel closes a logical operator. So one cover serves any number of observables.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.logicals.lattice import (
    BOUNDARY,
    Lattice,
    Links,
    Tree,
    connected_labels,
    grow_tree,
)
from sinter_pcwd.ensemble.logicals.torus import cyclic_copies

HASH_BITS = 16
CYCLIC_HASH_BITS = 12  # Beside cuts, the other bits tell from which anchor a walk comes.


class Cover(NamedTuple):
    lattice: Lattice
    arcs: Links  # Links between its own nodes. Their keys are hashes.
    arc_links: np.ndarray
    origins: np.ndarray  # By node: that of the lattice.
    copies: np.ndarray  # By node: 0, or the number of its copy.
    cut: np.ndarray  # Nodes,
    cut_hashes: np.ndarray  # and the hash with which walks leave each.

    def tree(self, weights: np.ndarray) -> Tree:
        sources, hashes = np.r_[BOUNDARY, self.cut], np.r_[0, self.cut_hashes]
        return grow_tree(self.arcs._replace(weights=weights), len(self.origins), sources, hashes)

    def lightest_string(self, weights: np.ndarray) -> float:
        """Its weight under these weights of the components, or infinity if there is none."""
        lattice, by_link = self.lattice, np.full(len(self.lattice.links.ends), np.inf)
        np.minimum.at(by_link, lattice.way_links, np.r_[weights, 0][lattice.ways].sum(axis=1))
        by_arc = by_link[self.arc_links]
        classes, lengths = self.tree(by_arc).closings(self.arcs._replace(weights=by_arc))
        return float(lengths[classes != 0].min(initial=np.inf))

    def coverage(self, rows: sp.csr_matrix, priors: np.ndarray) -> float:
        """Of the errors near it, the share that lie on one of its edges."""
        near = rows @ np.isin(np.arange(1, self.lattice.num_nodes), self.origins).astype(int) > 0
        used = np.isin(self.lattice.way_links, self.arc_links[self.arcs.is_edge])
        covered = np.isin(np.arange(len(near)), self.lattice.ways[used])
        return float(priors[covered].sum() / priors[near].sum()) if near.any() else 0


def cover_of(lattice: Lattice) -> Cover:
    """Numbers the nodes of each connected lattice together, so that it is searched on its own."""
    links, count = lattice.links, lattice.num_nodes
    copies, (bounded, classes) = list(cyclic_copies(links, count)), _bounded(links, count)
    hashes = [_hashes(links.keys[bounded], classes, CYCLIC_HASH_BITS if copies else HASH_BITS)]
    numbers, names, cut = [bounded], [links.ends[bounded]], [np.zeros((0, 2), np.int64)]
    for number, copy in enumerate(copies, 1):
        own_hash, ends = 1 + number % (2**CYCLIC_HASH_BITS - 1), links.ends[copy.links]
        numbers.append(copy.links)
        hashes.append(own_hash * copy.odd)
        names.append(ends + number * count * (ends != BOUNDARY))
        cut.append(np.c_[copy.cut + number * count, own_hash * copy.sides])
    arc_links, (cut_names, cut_hashes) = np.concatenate(numbers), np.vstack(cut).T
    nodes = np.union1d(np.vstack(names), [BOUNDARY])
    ends = np.searchsorted(nodes, np.vstack(names))
    arcs = Links(ends, np.concatenate(hashes), links.weights[arc_links])
    order = np.argsort(connected_labels(ends[arcs.is_inner_edge, 1:], len(nodes)), kind="stable")
    ranks = np.argsort(order)
    return Cover(
        lattice,
        arcs._replace(ends=np.sort(ranks[ends], axis=1)),
        arc_links,
        origins=nodes[order] % count,
        copies=nodes[order] // count,
        cut=ranks[np.searchsorted(nodes, cut_names)],
        cut_hashes=cut_hashes,
    )


def _bounded(links: Links, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The links of the lattices in which walks from the boundary close, and those classes."""
    classes, _ = grow_tree(links, count, np.array([BOUNDARY])).closings(links)
    lattices = connected_labels(links.ends[links.is_inner_edge, 1:], count)
    useful = np.isin(lattices, lattices[links.ends[classes != 0]])
    useful[BOUNDARY] = True
    return np.flatnonzero(useful[links.ends].all(axis=1)), np.unique(classes[classes != 0])


def _hashes(keys: np.ndarray, classes: np.ndarray, width: int) -> np.ndarray:
    """The bits of the keys in which the fewest of these classes vanish."""
    mask = 2**width - 1
    shift = min(range(64 - width), key=lambda shift: (classes >> shift & mask == 0).sum())
    return keys >> shift & mask
